"""The life of experiments: the ledger, planning blocks, feeding Dask, and statistics."""
