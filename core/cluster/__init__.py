"""Tiles computed on a Dask cluster. Dask is optional, and is imported only on connecting."""

from .client import DaskCluster
from .tiles import TileJob, TileValues
