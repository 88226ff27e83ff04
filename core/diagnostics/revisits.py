"""Plots at one place, such as several visits in one layer. They are not independent draws."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints

# One place reaches as far as plots at random would come in this share of inventories.
_CHANCE = 0.005
# In metres, it reaches at least over the rounding of coordinates, and never so far that two
# plots would hold other trees.
_REACH = 1e-3, 1.0


def clusters_by_place(xy: Floats, clusters: Ints | None = None) -> tuple[Ints | None, Bools]:
    """The `clusters` (−1: alone), joined where they share a place, and the points that join them.

    If there is nothing to join, the clusters are returned as they were given.
    """
    count = len(xy)
    reach = np.clip(np.sqrt(2 * _CHANCE * np.ptp(xy, axis=0).prod() / np.pi) / count, *_REACH)
    places, place = np.unique(xy[:, 0] + 1j * xy[:, 1], return_inverse=True)
    tree = cKDTree(np.column_stack([places.real, places.imag]))
    first, second = tree.query_pairs(reach, output_type="ndarray").T
    place = _components(first, second, len(places))[place]
    given = np.full(count, -1) if clusters is None else clusters
    cluster = np.unique(np.where(given < 0, -1 - np.arange(count), given), return_inverse=True)[1]
    clusters_there = np.bincount(np.unique(place * count + cluster) // count)
    joining = clusters_there[place] > 1
    if not joining.any():
        return clusters, joining
    return _components(cluster, count + place, 2 * count)[cluster], joining


def _components(starts: Ints, ends: Ints, nodes: int) -> Ints:
    """Label the connected components of a graph, given its links."""
    links = sparse.coo_matrix((np.ones(len(starts)), (starts, ends)), (nodes, nodes))
    return connected_components(links, directed=False)[1].astype(np.intp)
