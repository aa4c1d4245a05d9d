"""The processes in which trials and calls run, on this machine or on a Dask cluster."""
