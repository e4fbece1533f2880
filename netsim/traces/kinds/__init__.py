"""What a file means. Each reader decides its form, then accounts for its rows and columns."""
