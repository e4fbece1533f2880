"""From finished studies to the figures and tables of docs/results.md; see `make results`."""
