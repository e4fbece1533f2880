"""Scenarios, runs and studies."""
