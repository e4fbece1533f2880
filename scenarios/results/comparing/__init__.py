"""Comparing a study's groups of runs, from their stored files."""
