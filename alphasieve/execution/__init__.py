"""The machinery under the method: threads, Dask, checkpoints, reuse, progress and limits."""
