"""Specs, models, filters and kernels. Nothing here knows of Dask, Zarr or HTTP."""
