"""A network's links and ties as plain numbers, and its graph's matrices in any arithmetic."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from control_h2dist._graphs.flow import Flow
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import Arithmetic, Matrices
from control_h2dist._loop.terms import Term
from control_h2dist._support.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Wiring:
    """Who hears whom, who is tied to whom, and which kind each agent is."""

    adjacency: sparse.csr_array
    #: The weight of each agent's link to the leader; all zero without one.
    pins: Array
    #: The sum of the squares, where each pin stands for several links that fail independently.
    pin_squares: Array
    #: The same as `adjacency` and `pins`, for the physical coupling.
    ties: sparse.csr_array
    tie_pins: Array
    kinds: Indices
    #: The strongly connected components, by links and ties. Influence flows only to later ones.
    components: Sequence[Indices]
    #: Without a leader, the first agent that reaches all others. It carries the common motion.
    reference: int | None

    @classmethod
    def of(cls, problem: Problem) -> Wiring:
        topology, (ties, tie_pins) = problem.topology, problem.tie_weights
        if problem.coupling is None or problem.coupling.graph is None:
            components = topology.components
        else:
            components = Flow(topology.adjacency + ties).ordered()
        pins = np.zeros(topology.size) if topology.pins is None else topology.pins
        reference = int(components[0].min()) if topology.pins is None else None
        return cls(
            topology.adjacency, pins, pins**2, ties, tie_pins, problem.kinds, components, reference
        )

    @property
    def size(self) -> int:
        return len(self.pins)


class GraphMatrices:
    """The matrices of a wiring. No eigenvalue enters, and no division.

    So an exact arithmetic gives them exactly. The measure ``I − 11ᵀ/N`` is multiplied by N for
    that purpose: `M` is `divisor` times the true weight.
    """

    def __init__(self, wiring: Wiring, loss: float, power: int, kind: Arithmetic) -> None:
        self.wiring, self.kind, self.loss = wiring, kind, loss
        of, size, weights = kind.of, wiring.size, wiring.adjacency.toarray()
        self.divisor = 1 if power or wiring.reference is None else size
        if power:
            self.M = self._laplacian(np.maximum(weights, weights.T), wiring.pins)
        else:
            self.M = of(np.eye(size) if wiring.reference is None else size * np.eye(size) - 1)
        self._matrices = {
            "identity": of(np.eye(size)),
            "laplacian": self._laplacian(weights, wiring.pins),
            "adjacency": of(weights),
        }
        self._arrival = of(1.0) - of(loss)
        if loss:
            spread, pins = self._arrival * of(loss), wiring.pins[:, None]
            is_single = np.array_equal(wiring.pin_squares, wiring.pins**2)
            squares = of(pins) * of(pins) if is_single else of(wiring.pin_squares[:, None])
            #: The variance of each link's weight; and each agent's sum, with its leader's link.
            self.variances = spread * (of(weights) * of(weights))
            self.total_variances = self.variances @ of(np.ones((size, 1))) + spread * squares

    def of_term(self, term: Term) -> Matrices:
        """A term's graph matrix, on average over the losses."""
        matrix = self._matrices[term.graph]
        return self._arrival * matrix if term.is_late and self.loss else matrix

    @property
    def ties(self) -> Matrices:
        """The Laplacian of the physical coupling."""
        return self._laplacian(self.wiring.ties.toarray(), self.wiring.tie_pins)

    def _laplacian(self, weights: Array, pins: Array) -> Matrices:
        of, size = self.kind.of, len(pins)
        degrees = of(weights) @ of(np.ones((size, 1))) + of(pins[:, None])
        return degrees * of(np.eye(size)) - of(weights)

    def block_diagonal(self, blocks: Matrices, rows: int, cols: int) -> Matrices:
        """The matrix with one block of this shape for each agent."""
        size = self.wiring.size
        spread = self._matrices["identity"][:, None, :, None] * blocks.reshape(size, rows, 1, cols)
        return spread.reshape(size * rows, size * cols)

    def over_links(self, R: Matrices, m: int, width: int) -> Matrices:
        """The weight on all agents' v that stands for ``Σ variance_ij·|p_i − q_j|²``.

        Each square is weighted by the m × m matrix R_i. An agent's v has `width` entries, of which
        p is the first m and q the last m.
        """
        size, p, q = self.wiring.size, np.eye(m, width), np.eye(m, width, width - m)

        def between(left: Array, right: Array) -> Matrices:
            block = R if width == m else self.kind.of(left.T) @ R @ self.kind.of(right)
            return block.reshape(size, width * width)

        own = self.total_variances * between(p, p) + self.variances.mT @ between(q, q)
        links = self.variances[:, None, :, None] * between(p, q).reshape(size, width, 1, width)
        links = links.reshape(size * width, size * width)
        return self.block_diagonal(own, width, width) - (links + links.mT)

    def link_sums(self, covariance: Array, m: int) -> Array:
        """``Σ_j variance_ij·cov(p_i − q_j)`` for each agent i: the adjoint of `over_links`."""
        size = self.wiring.size
        blocks = covariance.reshape(size, len(covariance) // size, size, -1)
        own = np.einsum("iaib->iab", blocks)
        shared = np.einsum("ij,iajb->iab", self.variances, blocks[:, :m, :, -m:])
        heard = (self.variances @ own[:, -m:, -m:].reshape(size, -1)).reshape(shared.shape)
        return self.total_variances[:, :, None] * own[:, :m, :m] + heard - (shared + shared.mT)


def kron(outer: Matrices, inner: Matrices, rows: int) -> Matrices:
    """The Kronecker product, which has so many rows, in any arithmetic."""
    return (outer[:, None, :, None] * inner[None, :, None, :]).reshape(rows, -1)
