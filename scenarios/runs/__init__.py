"""Running one scenario, from its inputs to its folder."""
