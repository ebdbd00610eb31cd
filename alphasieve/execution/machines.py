from alphasieve.execution.connecting import dask_client, watched  # noqa: F401  until pipeline/replicate.py moves
