"""A network's matrices, as they act on the rows of a `Frame`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from control_h2dist._support.arrays import Array


@dataclass(frozen=True, eq=False)
class Map:
    """A linear map from the deviations δ and the common row c of one signal to those of another.

    Agent i gets ``own_i·δ_i + pull_i·c + Σ block_i·(graph·δ)_i``, and the common row gets
    ``common·c``. All but `common` are stacks, with one matrix for each agent or one for all.
    """

    own: Array
    pull: Array
    common: Array
    #: Pairs of a graph's matrix and a stack of blocks.
    links: tuple[tuple[sparse.csr_array, Array], ...] = ()

    @classmethod
    def over_links(cls, graph: sparse.csr_array, block: Array) -> Map:
        """``graph ⊗ block`` on the deviations. A Laplacian does not see the common row."""
        zero = np.zeros_like(block)
        return cls(zero[None], zero[None], zero, ((graph, block[None]),) if block.any() else ())

    def __call__(self, rows: Array) -> Array:
        result = np.empty((len(rows), len(self.common)))
        result[:-1], result[-1] = _each(self.own, rows[:-1]), self.common @ rows[-1]
        if self.pulls:
            result[:-1] += self.pull @ rows[-1]
        for graph, blocks in self.links:
            result[:-1] += _each(blocks, graph @ rows[:-1])
        return result

    def __add__(self, other: Map) -> Map:
        return Map(
            self.own + other.own,
            self.pull + other.pull,
            self.common + other.common,
            self.links + other.links,
        )

    def __matmul__(self, first: Map) -> Map:
        """This map after another. It must have no links itself."""
        assert not self.links
        return Map(
            self.own @ first.own,
            self.own @ first.pull + self.pull @ first.common,
            self.common @ first.common,
            tuple((graph, self.own @ blocks) for graph, blocks in first.links),
        )

    def changed(self, change: Callable[[Array], Array]) -> Map:
        """The map with the same change made to each of its small matrices."""
        links = tuple((graph, change(blocks)) for graph, blocks in self.links)
        return Map(change(self.own), change(self.pull), change(self.common), links)

    def padded(self, rows: tuple[int, int], columns: tuple[int, int] = (0, 0)) -> Map:
        """The map with this many more outputs and inputs before and after its own."""
        return self.changed(lambda M: np.pad(M, [(0, 0), rows, columns][-M.ndim :]))

    def beside(self, other: Map) -> Map:
        """The map whose inputs are its own, and then the other's."""
        first, second = self.common.shape[1], other.common.shape[1]
        return self.padded((0, 0), (0, second)) + other.padded((0, 0), (first, 0))

    @cached_property
    def pulls(self) -> bool:
        """Whether the common row acts on the deviations."""
        return bool(self.pull.any())

    @property
    def is_uniform(self) -> bool:
        """Whether all agents have the same matrices."""
        return len(self.own) == 1 and all(len(blocks) == 1 for _, blocks in self.links)

    def matrix(self, size: int) -> sparse.csr_array:
        """The sparse matrix that acts on the rows of `size` agents, read one after the other."""
        height, width = self.common.shape
        if not width:
            return sparse.csr_array(((size + 1) * height, 0))

        def spread(graph: sparse.csr_array, blocks: Array) -> sparse.csr_array:
            listeners = np.repeat(np.arange(size), np.diff(graph.indptr))
            data = graph.data[:, None, None] * blocks[listeners if len(blocks) > 1 else [0]]
            shape = size * height, size * width
            return sparse.bsr_array((data, graph.indices, graph.indptr), shape).tocsr()

        terms = (sparse.eye_array(size, format="csr"), self.own), *self.links
        deviations = sum(spread(*term) for term in terms)
        pull = np.broadcast_to(self.pull, (size, height, width)).reshape(-1, width)
        blocks = [[deviations, sparse.csr_array(pull)], [None, sparse.csr_array(self.common)]]
        matrix = sparse.block_array(blocks, format="csr")
        matrix.eliminate_zeros()
        return matrix


def _each(stack: Array, rows: Array) -> Array:
    """Each agent's matrix times its row."""
    return rows @ stack[0].T if len(stack) == 1 else np.einsum("ijk,ik->ij", stack, rows)
