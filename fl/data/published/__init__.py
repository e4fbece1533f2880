"""The built-in data sets: published ones and their download, and the generated one."""
