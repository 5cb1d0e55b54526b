"""Measurements: how a spec names them, and how a kernel gets them."""
