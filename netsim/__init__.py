"""The simulated world: a HAPS, its users, their links and their traffic."""
