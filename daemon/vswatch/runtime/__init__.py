"""The running process: sites, intake, threads, workers, Dask and reloads."""
