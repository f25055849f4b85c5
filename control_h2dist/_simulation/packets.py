"""What each agent hears from its neighbours at one sample."""

import numpy as np
from scipy import sparse

from control_h2dist._simulation.dynamics import Dynamics
from control_h2dist._support.arrays import Array


class LossyRadio:
    """The late part of u, when each direction of each link may lose its packet.

    One packet carries all that is sent and fed forward, so the two terms are lost together.
    """

    def __init__(self, dynamics: Dynamics, random: np.random.Generator) -> None:
        topology = dynamics.topology
        pins = np.zeros(topology.size) if topology.pins is None else topology.pins
        # The leader speaks as node N.
        links = sparse.hstack([topology.adjacency, sparse.coo_array(pins[:, None])], format="coo")
        self._listeners, self._speakers = links.coords
        self._sum = sparse.csr_array(
            (links.data, (self._listeners, np.arange(links.nnz))), (topology.size + 1, links.nnz)
        )
        self._dynamics = dynamics
        # With a generator of their own, the same packets are lost whatever noise is drawn.
        self._random = np.random.default_rng(random.integers(2**63))

    def __call__(self, x: Array) -> Array:
        """The rows of the late command, from those of x. Each call loses other packets."""
        dynamics = self._dynamics
        sent = x @ dynamics.sent.T
        sent[-1] = 0  # The leader's error is zero.
        terms = sent[self._listeners] - sent[self._speakers]
        if dynamics.feedforward.any():
            true = np.vstack([x[:-1] + dynamics.compared * x[-1], x[-1]])
            terms += (true @ dynamics.feedforward.T)[self._speakers]
        arrives = self._random.random((len(terms), 1)) >= dynamics.links.loss
        return np.asarray(self._sum @ (arrives * terms))
