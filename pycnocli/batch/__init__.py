"""Many jobs at once: planning them, and running them in local processes or on a Dask cluster."""
