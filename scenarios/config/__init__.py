"""What a scenario is: its keys, its files and its limits."""
