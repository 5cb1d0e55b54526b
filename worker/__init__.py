"""The Dask task, and the layout of the store that it writes."""
