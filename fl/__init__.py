"""Federated learning over a simulated network."""
