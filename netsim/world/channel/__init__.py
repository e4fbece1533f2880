"""The path between each user and each platform, and the cell that serves it."""
