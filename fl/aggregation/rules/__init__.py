"""The built-in aggregators. None uses anything that a user's own cannot."""
