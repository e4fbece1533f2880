"""A run seen from above."""
