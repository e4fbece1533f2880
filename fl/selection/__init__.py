"""Client selection: what a policy sees, the policies, and the selector that runs one."""
