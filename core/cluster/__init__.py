"""Maps and blocks on a Dask cluster. Dask is optional, and is imported only on connecting."""

from .blocks import predict_on_cluster
from .client import DaskCluster
from .jobs import TileJob, TileValues
