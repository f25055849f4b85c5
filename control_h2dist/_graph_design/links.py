"""Sets of links between numbered nodes. The leader is one more node, which comes last."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from control_h2dist._graphs.edges import summed
from control_h2dist._support.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Links:
    """Link k lets node ``second[k]`` hear node ``first[k]``.

    Unless the links are directed, those between agents work both ways. Repeated links add up, so
    that a negative weight takes a link away.
    """

    #: The number of agents, which is also the number of the leader's node.
    size: int
    directed: bool
    first: Indices
    second: Indices
    weights: Array

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, which: Any) -> Links:
        return self.others(self.first[which], self.second[which], self.weights[which])

    def __add__(self, more: Links) -> Links:
        return self.others(
            np.r_[self.first, more.first],
            np.r_[self.second, more.second],
            np.r_[self.weights, more.weights],
        )

    def others(self, first: Indices, second: Indices, weights: Array) -> Links:
        """Other links between the same nodes."""
        return Links(self.size, self.directed, first, second, weights)

    def weighted(self, weights: Array) -> Links:
        """The same links with other weights."""
        return self.others(self.first, self.second, weights)

    @property
    def has_leader(self) -> bool:
        return bool((self.first == self.size).any())

    @property
    def pins(self) -> Array:
        """The weight with which each agent hears the leader."""
        led = self[self.first == self.size]
        return np.bincount(led.second, led.weights, self.size).astype(float)

    @property
    def flow(self) -> sparse.csr_array:
        """Entry (i, j) is the weight with which j hears i. The last row is the leader's."""
        both = self
        if not self.directed:
            back = self[self.first < self.size]
            both += self.others(back.second, back.first, back.weights)
        flow = summed(self.size + 1, both.first, both.second, both.weights)
        flow.eliminate_zeros()
        return flow

    def weights_of(self, pairs: Links) -> Array:
        """The weight that each of the pairs has among these links; zero if it is not linked."""
        return self.flow[pairs.first, pairs.second] if len(pairs) else np.zeros(0)

    @property
    def laplacian(self) -> Array:
        """The dense L of the agents, with the leader's links on its diagonal."""
        heard = self.flow.T.toarray()[:-1]
        return np.diag(heard.sum(axis=1)) - heard[:, :-1]
