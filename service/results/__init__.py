"""What is read from a store: statistics, plots, advice and the report."""
