"""Observers that correct their estimate at all times."""
