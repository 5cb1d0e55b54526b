"""The layout of a Zarr store, and reading and writing it."""
