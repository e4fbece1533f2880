"""Writing a run into its folder as it is played."""
