"""Where to draw the nodes of a graph."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from control_h2dist._graphs.edges import summed
from control_h2dist._support.arrays import Array, Indices
from control_h2dist._support.inputs import matrix

#: Beyond this many nodes, the distances between all pairs take too long and too much memory.
_MOST_NODES = 5000

#: The points are improved so many times, or fewer if that would visit more pairs than this.
_SWEEPS, _PAIRS = 200, 2e8


def checked_positions(nodes: Sequence[Hashable], positions: Any) -> Array:
    """The user's points, with a row for each node."""
    if hasattr(positions, "columns") and set(nodes) <= set(getattr(positions, "index", ())):
        positions = dict(zip(positions.index, positions.to_numpy(), strict=True))
    if hasattr(positions, "items") and not hasattr(positions, "columns"):
        given = dict(positions.items())
        if missing := [node for node in nodes if node not in given]:
            raise ValueError(f"positions has no point for the node {missing[0]!r}. Give each one.")
        positions = [given[node] for node in nodes]
    return matrix(positions, "positions", len(nodes), 2, why="a point (x, y) for each node")


def placed(size: int, ends: Indices) -> Array:
    """Points whose distances are close to the numbers of hops between the nodes.

    Classical scaling gives the first points. Each sweep then moves every node to the weighted mean
    of the places where the others would have it, and near ones count most.
    """
    if size > _MOST_NODES:
        raise ValueError(
            f"This graph has {size:,} nodes, and only up to {_MOST_NODES:,} are placed "
            "automatically. Pass positions."
        )
    if size < 3:
        return np.c_[np.arange(size, dtype=float), np.zeros(size)]
    linked = summed(size, ends[:, 0], ends[:, 1], np.ones(len(ends)))
    hops = csgraph.shortest_path(linked, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centred = hops**2 - (hops**2).mean(axis=0)
    products = (centred.mean(axis=1, keepdims=True) - centred) / 2
    values, vectors = scipy.linalg.eigh(products, subset_by_index=(size - 2, size - 1))
    points = (vectors * np.sqrt(np.abs(values)))[:, ::-1]
    if values[0] < 1e-9 * values[1]:
        # On a path, a link that skips some nodes would hide behind the others. Bend it into an arc.
        angles = 5.5 * points[:, 0] / size
        return np.c_[np.sin(angles), np.cos(angles)]
    # Nodes with the same neighbours begin at the same point, and must be shaken apart.
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)
    np.fill_diagonal(hops, np.inf)
    weights = hops**-2.0
    for _ in range(min(_SWEEPS, int(_PAIRS / size**2))):
        pushes = 1 / (hops * (cdist(points, points) + 1e-12))
        wanted = (weights - pushes) @ points + pushes.sum(axis=1, keepdims=True) * points
        points = 0.2 * points + 0.8 * wanted / weights.sum(axis=1, keepdims=True)
    return points
