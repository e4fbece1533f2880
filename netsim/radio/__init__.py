"""Radio physics, as small functions on arrays. Nothing here knows of users or of the clock."""
