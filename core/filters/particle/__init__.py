"""The particle filter and its smoother."""
