"""Stored runs and studies: writing them safely, reading them and summing them up."""
