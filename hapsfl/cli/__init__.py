"""The `hapsfl` command."""
