"""`planner`: a model of time, a model of progress, and the search that joins them."""
