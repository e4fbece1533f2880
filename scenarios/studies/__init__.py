"""Studies: a sweep of scenario keys over seeds, from its file to its paired statistics."""
