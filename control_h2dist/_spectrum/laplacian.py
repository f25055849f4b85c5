"""The Laplacian of a graph, with the links to a leader if there is one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from control_h2dist._support.arrays import Array, Indices, ReadOnlyArrays
from control_h2dist._support.errors import PrecisionError


@dataclass(frozen=True, eq=False)
class Laplacian(ReadOnlyArrays):
    """``L + diag(pins)``, kept as edges: differences along them suffer no cancellation."""

    size: int
    first: Indices
    second: Indices
    weights: Array
    #: The weight of each node's link to the leader, or None without a leader.
    pins: Array | None = None
    #: The number that each node had before the graph was `reordered`.
    origins: Indices | None = None

    @property
    def is_singular(self) -> bool:
        """Whether the constant vector, the consensus mode, has eigenvalue zero."""
        return self.pins is None

    @cached_property
    def matrix(self) -> sparse.csr_array:
        i, j, weights = self.first, self.second, self.weights
        degrees = np.bincount(j, weights, self.size) + np.bincount(i, weights, self.size)
        values = np.concatenate(
            [-weights, degrees + (0 if self.pins is None else self.pins), -weights]
        )
        # In this order, sorted edges give sorted rows.
        nodes = np.arange(self.size, dtype=i.dtype)
        places = np.concatenate([j, nodes, i]), np.concatenate([i, nodes, j])
        return sparse.csr_array((values, places), (self.size, self.size), dtype=float)

    def incidence(self) -> sparse.csr_array:
        """The paper's R: one column for each edge, with +1 at its later node."""
        count = len(self.weights)
        ends = np.concatenate([self.first, self.second]), np.tile(np.arange(count), 2)
        return sparse.csr_array((np.repeat([-1.0, 1.0], count), ends), (self.size, count))

    @cached_property
    def root(self) -> sparse.csr_array:
        """``W^½ Rᵀ``, followed by a row for each leader link, so that ``rootᵀ root = matrix``."""
        rows = [sparse.diags_array(np.sqrt(self.weights)) @ self.incidence().T]
        if self.pins is not None:
            rows.append(sparse.diags_array(np.sqrt(self.pins)).tocsr()[np.flatnonzero(self.pins)])
        return sparse.vstack(rows, format="csr")

    def deviation(self, values: Array) -> Array:
        """Values at the nodes (along the first axis) without their consensus part."""
        return values - values.mean(axis=0) if self.is_singular else values

    def reordered(self, order: Indices) -> "Laplacian":
        """The same graph, in which node ``order[k]`` has become node k."""
        position = np.empty(self.size, dtype=self.first.dtype)
        position[order] = np.arange(self.size)
        i, j = position[self.first], position[self.second]
        pins = None if self.pins is None else self.pins[order]
        origins = order if self.origins is None else self.origins[order]
        return Laplacian(self.size, np.minimum(i, j), np.maximum(i, j), self.weights, pins, origins)


def too_weakly_connected() -> PrecisionError:
    return PrecisionError(
        "The graph is so weakly connected that its smallest nonzero eigenvalue cannot be told "
        "from zero in double precision. Strengthen its weakest links, or treat the parts that "
        "they join as separate networks."
    )
