"""Running jobs side by side: on this computer, or on a Dask cluster."""
