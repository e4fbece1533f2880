"""The round engine, with the rules of a round and its records."""
