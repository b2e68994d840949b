"""Processes only: sites, intake, threads, workers, Dask and reloads."""
