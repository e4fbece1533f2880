"""The policies that the paper's and our own are compared with."""
