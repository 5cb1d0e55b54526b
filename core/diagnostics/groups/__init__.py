"""What needs no truth, for each group of observations."""
