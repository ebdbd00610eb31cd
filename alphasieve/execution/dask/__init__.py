"""Work on a Dask cluster. Only these modules need Dask to be installed."""
