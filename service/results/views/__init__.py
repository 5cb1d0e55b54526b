"""What the page and the report show beside the plots: tables, what can be chosen, and the frames of a map."""
