"""Tiles computed on a Dask cluster. Dask is optional, and is imported only on connecting."""
