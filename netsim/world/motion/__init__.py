"""Where users and platforms are."""
