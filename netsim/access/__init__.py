"""What users compete for."""
