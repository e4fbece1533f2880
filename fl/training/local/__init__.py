"""Local training as a part: what it is told, and the built-in ones."""
