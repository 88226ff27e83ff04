"""Maps and blocks on a Dask cluster. Dask is optional, and is imported only on connecting."""

from .blocks import estimate_blocks
from .client import DaskCluster
from .jobs import BlocksJob, TileJob, TileValues
