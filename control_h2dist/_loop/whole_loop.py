"""The loop of a whole network, for one that does not split into modes.

Packet loss leaves the mean system, in which the late terms are ``1 − loss`` times as strong, and
adds noise at each agent's late input. A packet from j to i carries ``a_ij (p_i − q_j)``, where
``p = sent·x`` and ``q = (sent − feedforward)·x``. So that link adds ``variance_ij·cov(p_i − q_j)``.
The noise is part of u, so it is paid for both at once and through the motion that it causes.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from control_h2dist._equations import Extended
from control_h2dist._loop.open_network import (
    Coordinates,
    OpenNetwork,
    disagreement_matrix,
    is_joint,
    joint_plant,
    open_network,
)
from control_h2dist._loop.plant import Plant
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import Arithmetic, Floats, Matrices, Protocol
from control_h2dist._loop.terms import FEEDFORWARD, SENT, Term
from control_h2dist._loop.wiring import GraphMatrices, Wiring, kron
from control_h2dist._support.arrays import Array, Indices, outer

#: Tuning comes back to these arithmetics. The matrices of a proof are large, and serve only once.
_KEPT = Floats, Extended

#: Sparse products pay from this order on, if no more than this share of the entries is nonzero.
_SPARSE_ORDER, _SPARSE_SHARE = 250, 0.03


class _Sparse(sparse.csr_array):
    """A sparse matrix that can stand in the equations of any arithmetic."""

    @property
    def mT(self) -> Any:
        return self.T


@dataclass(frozen=True, eq=False)
class Assembly:
    """A problem's agents on a wiring, with the matrices that do not depend on the gains.

    The wiring is that of the whole network, or of a part. A part has no cost of its own, so every
    one of its states is excited and seen: its cost then grows as it nears instability.
    """

    problem: Problem
    wiring: Wiring
    is_part: bool = False
    #: The problem's agents that the wiring has, if it is a shortened network with a cost.
    nodes: Indices | None = None
    #: For each arithmetic the latest open network, with what it was built for.
    _built: dict[Arithmetic, tuple[Any, GraphMatrices, OpenNetwork]] = field(default_factory=dict)

    @classmethod
    def of(cls, problem: Problem) -> Assembly:
        return cls(problem, Wiring.of(problem))

    def coordinates(self, protocol: Protocol) -> Coordinates:
        return Coordinates(self.problem, self.wiring, protocol)

    def loop(self, protocol: Protocol, kind: Arithmetic = Floats, rate: float = 0) -> WholeLoop:
        """The closed loop; with a `rate`, one that is stable just when that decays faster."""
        return WholeLoop(*self.opened(protocol, kind), protocol, rate)

    def opened(self, protocol: Protocol, kind: Arithmetic) -> tuple[GraphMatrices, OpenNetwork]:
        """The open loop. Of the gains, it depends only on G and on the common motion."""
        problem, common = self.problem, self.coordinates(protocol).common
        G = None if protocol.G is None else protocol.G.tobytes()
        key = G, common.basis.tobytes(), common.states.tobytes()
        built = self._built.get(kind)
        if built is None or built[0] != key:
            graph = GraphMatrices(self.wiring, problem.links.loss, problem.power, kind)
            network = open_network(problem, graph, protocol, self._joint)
            if self.is_part:
                network = network.fully_weighted(protocol.plant, kind)
            built = key, graph, network
            if kind in _KEPT:
                self._built[kind] = built
        return built[1:]

    @cached_property
    def _joint(self) -> Plant | None:
        if not is_joint(self.problem):
            return None
        root = None if self.is_part else disagreement_matrix(self.problem)
        if root is not None and self.nodes is not None:
            root = root[:, self.nodes]
        return joint_plant(self.problem, self.wiring, root)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_built": {}}

    def for_a_proof(self) -> Assembly:
        """The same network without the matrices that tuning keeps at hand."""
        light = replace(self, _built={})
        vars(light)["_joint"] = self._joint
        return light


class WholeLoop:
    """The mean system ``ṡ = As + noise`` with the cost ``sᵀQs/divisor``, in any arithmetic."""

    def __init__(
        self, graph: GraphMatrices, network: OpenNetwork, protocol: Protocol, rate: float = 0
    ) -> None:
        self.graph, self.open, self.protocol = graph, network, protocol
        self.noise, self.divisor, self.has_loss = network.noise, network.divisor, graph.loss > 0
        of, size, kept = graph.kind.of, graph.wiring.size, network.coordinates.kept
        self.order, self._time = len(kept), protocol.plant.time
        self._m, inputs = protocol.plant.gain_shape[0], protocol.plant.B.shape[1]
        #: From the coordinates to all inputs, and from those to the change of the coordinates.
        self.F = reduce(
            add,
            (kron(graph.of_term(t), of(protocol.placed(t)), size * inputs) for t in protocol.gains),
        )[:, kept]
        self.A, self.B = network.A + network.B @ self.F, network.B
        if rate:
            offset, factor = map(of, self._time.shift(rate))
            self.A, self.B = factor * (self.A + offset * of(np.eye(self.order))), factor * self.B
        if self.has_loss:
            late = np.arange(size * inputs).reshape(size, inputs)[:, -self._m :]
            sent, feedforward = (of(protocol.placed(t)[-self._m :]) for t in (SENT, FEEDFORWARD))
            packet = [[sent], [sent - feedforward]] if FEEDFORWARD in protocol.gains else [[sent]]
            self._width = self._m * len(packet)
            #: From the noise at every late input to the state, and from the state to all p and q.
            self.noise_input = self.B[:, late.ravel()]
            self.packets = kron(of(np.eye(size)), graph.kind.block(packet), size * self._width)
            self.packets = self.packets[:, kept]
            #: What each agent's input noise costs at once.
            self.direct_prices = network.input_weight[late[:, :, None], late[:, None, :]]

    @cached_property
    def Q(self) -> Matrices:
        network = self.open
        cross = network.cross_weight @ self.F
        effort = self.F.mT @ (network.input_weight @ self.F)
        return network.state_weight + effort + (cross + cross.mT)

    @cached_property
    def whole_weight(self) -> Array:
        """For floats: the weight on the state, with what lost packets cost at once."""
        direct = self.price_of_loss(self.direct_prices) if self.has_loss else 0
        return np.asarray((self.Q + direct) / self.divisor)

    def for_products(self) -> WholeLoop:
        """For floats: the same loop, with sparse factors if they are faster."""
        if self.order < _SPARSE_ORDER or np.count_nonzero(self.A) > _SPARSE_SHARE * self.A.size:
            return self
        thin = copy(self)
        for name in ["A", "B", "F"] + ["noise_input", "packets"] * self.has_loss:
            setattr(thin, name, _Sparse(getattr(self, name)))
        return thin

    def in_units(self, units: Array) -> WholeLoop:
        """For extended precision: a copy whose `residual` and `noise` are those of ``units·s``."""
        scaled = copy(self)
        scaled.A, scaled.Q = self.A.scaled(units[:, None] / units), self.Q.scaled(1 / outer(units))
        scaled.noise = self.noise.scaled(outer(units))
        if self.has_loss:
            scaled.noise_input = self.noise_input.scaled(units[:, None])
            scaled.packets = self.packets.scaled(1 / units)
        return scaled

    def residual(self, P: Matrices) -> Matrices:
        """The expected change of ``sᵀPs``, plus the cost of s; all times the `divisor`.

        It is zero for the cost to go, and negative definite for a certificate.
        """
        P = self.graph.kind.of(float(self.divisor)) * P
        mean = self._time.change(P, self.A) + self.Q
        if not self.has_loss:
            return mean
        return mean + self.price_of_loss(self.later_prices(P) + self.direct_prices)

    def later_prices(self, P: Matrices) -> Matrices:
        """What each agent's input noise costs through the motion, if P is the cost to go."""
        return self.own_blocks(self.noise_input.mT @ P @ self.noise_input)

    def packet_weight(self, prices: Matrices) -> Matrices:
        """The weight on all p and q that stands for these prices of the agents' input noise."""
        return self.graph.over_links(prices, self._m, self._width)

    def price_of_loss(self, prices: Matrices) -> Matrices:
        """The same weight, on the state."""
        return self.packets.mT @ self.packet_weight(prices) @ self.packets

    def input_noise(self, covariance: Array) -> Array:
        """The covariance of each agent's input noise, from that of all p and q."""
        return self.graph.link_sums(covariance, self._m)

    def own_blocks(self, matrix: Matrices) -> Matrices:
        """Each agent's diagonal block of a matrix over all late inputs."""
        size, m = self.graph.wiring.size, self._m
        return matrix.reshape(size, m, size, m)[np.arange(size), :, np.arange(size), :]

    def sensitivity(self, term: Term) -> Array:
        """From a term's gain times each agent's state to all inputs, and then to all p and q."""
        protocol, m = self.protocol, self._m
        driven = np.eye(protocol.plant.B.shape[1])[:, protocol.inputs(term)]
        to_inputs = np.kron(self.graph.of_term(term), driven)
        if not self.has_loss:
            return np.asarray(to_inputs)
        signs = {SENT: [[1], [1]], FEEDFORWARD: [[0], [-1]]}.get(term, [[0], [0]])
        packet = np.kron(signs, np.eye(m))[: self._width]
        return np.asarray(np.r_[to_inputs, np.kron(np.eye(self.graph.wiring.size), packet)])
