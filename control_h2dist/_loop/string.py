"""A long chain in which each agent hears the one ahead, and what an agent passes on to the next.

With z for the shift by one agent and w for the links' weight, the adjacency matrix acts as ``w·z``
and L as ``w·(1 − z)``. The loop is then ``M(z) = M₀ + z·M₁ + …``, where the powers above the first
come from physics that acts between samples. A steady oscillation at s grows by the factor 1/|z|
from one agent to the next, for the least root z of ``det(sI − M(z))``. Those 1/z are the
eigenvalues of one small transfer matrix, the `Relay`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from control_h2dist._loop.open_network import by_agent
from control_h2dist._loop.plant import Plant
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.relay import Relay
from control_h2dist._loop.sampling import sampled
from control_h2dist._loop.terms import Term
from control_h2dist._support.arrays import Array, padded
from control_h2dist._support.errors import PrecisionError

#: Where speeds agree the growth is exactly 1 at rest. A peak this close to 1 is taken for that:
#: it would add a thousandth to a disturbance over a million agents.
ROUNDING = 1e-9

#: Weights that agree to this share differ by rounding alone.
_SAME_WEIGHT = 1e-12

#: The series in z is tried to these degrees. Its terms fall like ``(‖A_c‖·dt)ᵏ/k!``.
_DEGREES = 4, 12, 36

#: It is cut where its terms are below this share of the largest, on the circle of this radius. So
#: a growth above 1/2 is exact but for rounding, and a smaller one loses digits slowly.
_NEGLIGIBLE, _RADIUS = 1e-14, 2.0


def obstacle_to_string(problem: Problem) -> str | None:
    """Why the network is not a chain of equal links, each from the agent ahead; None if it is."""
    topology, (ties, tie_pins) = problem.topology, problem.tie_weights
    if topology.is_symmetric and topology.size > 1 and topology.links > topology.leader_links:
        return "its links work both ways"
    labels, links = topology.labels, topology.adjacency != 0
    pins = np.zeros(topology.size) if topology.pins is None else topology.pins
    heard, hearers = links.sum(axis=1) + (pins > 0), links.sum(axis=0)
    if (heard > 1).any():
        node = int(heard.argmax())
        return f"node {labels[node]!r} hears {heard[node]} others" + (
            ", the leader included" if pins[node] else ""
        )
    if (hearers > 1).any():
        return f"node {labels[int(hearers.argmax())]!r} is heard by {hearers.max()} others"
    if topology.leader_links > 1:
        return f"the leader is heard by {topology.leader_links} nodes"
    if links.nnz == topology.size:
        return "its links close a ring"
    if not links.nnz == topology.size - 1 == len(topology.components) - 1 or not heard.any():
        return "its links do not join all agents in one line"
    weights = np.r_[topology.adjacency.data, pins]
    least, weight = weights[weights > 0].min(), weights.max()
    if least < weight * (1 - _SAME_WEIGHT):
        leader = ", the leader's included," * bool(pins.any())
        return f"its links' weights{leader} range from {least:.12g} to {weight:.12g}"
    tie = _weights(problem)[1]
    misfits = abs(ties - tie * links).max(), np.abs(tie_pins - tie * (pins > 0)).max()
    if max(misfits) > _SAME_WEIGHT * tie:
        return "its coupling does not tie each agent equally to just the one that it hears"
    return None


def require_string(problem: Problem, subject: str) -> None:
    """Refuse any other network than a chain."""
    if obstacle := obstacle_to_string(problem):
        raise ValueError(
            f"{subject} needs a chain in which each agent hears only the one ahead, with equal "
            f"weights. This network is not one: {obstacle}. Build a chain with platoon, or from a "
            "Graph with directed=True. On other graphs, the cost shows how much errors grow."
        )


def _weights(problem: Problem) -> tuple[float, float]:
    """The weight of a chain's links, and that of its ties."""
    topology, (ties, tie_pins) = problem.topology, problem.tie_weights
    pin = 0 if topology.pins is None else topology.pins.max()
    return float(max(topology.adjacency.max(), pin)), float(max(ties.max(), tie_pins.max()))


class OpenString(NamedTuple):
    """One agent of a chain with the loop open: its state changes by ``Ax + Bu + entry·c_ahead``.

    Through the physics it passes on ``c = shift·c_ahead + from_x·x + from_u·u``. Under sampling, c
    has what the agent does to each of those behind it within one period.
    """

    problem: Problem
    #: The weight of each link, and of each tie.
    weight: float
    tie: float
    A: Array
    B: Array
    entry: Array
    shift: Array
    from_x: Array
    from_u: Array

    @classmethod
    def of(cls, problem: Problem, agent: Plant) -> OpenString:
        """The chain whose agents are all of this kind."""
        (weight, tie), n = _weights(problem), agent.order
        pull = np.zeros((n, n)) if problem.coupling is None else tie * problem.coupling.A
        plant = problem.links.plant(replace(agent, A=agent.A + pull), problem.clocks)
        order, inputs = plant.B.shape
        if problem.links.dt is not None and pull.any():
            series = _sampled_series(problem, agent, pull, order)
        else:
            series = padded(-pull, 0, order + inputs - n)[None]
        tied = np.flatnonzero(series.any(axis=(0, 2)))
        passed = series[:, tied].reshape(-1, order + inputs)
        entry = padded(np.eye(order)[:, tied], 0, len(passed) - len(tied))
        shift = np.eye(len(passed), k=len(tied))
        from_x, from_u = np.hsplit(passed, [order])
        return cls(problem, weight, tie, plant.A, plant.B, entry, shift, from_x, from_u)

    def gains(self, protocol: Protocol) -> tuple[Array, Array]:
        """``u = K₀x + K₁x_ahead``, on average over the losses.

        An observer's error has its own poles, the same for every z, so it changes no root.
        """
        plain = protocol.unobserved
        parts = [np.multiply.outer(self._shares(term), plain.placed(term)) for term in plain.gains]
        own, ahead = np.sum(parts, axis=0)
        return own, ahead

    def gradient(self, protocol: Protocol, in_own: Array, in_ahead: Array) -> Array:
        """A stack of gradients in theta, from those in the two `gains`."""
        parts = []
        for term, mask in protocol.masks.items():
            in_term = np.tensordot(self._shares(term), [in_own, in_ahead], 1)
            parts.append(in_term[..., protocol.inputs(term), : mask.shape[1]][..., mask])
        return np.concatenate(parts, axis=-1)

    def _shares(self, term: Term) -> Array:
        """How much of a term's gain is in K₀ and in K₁: its graph matrix as a polynomial in z."""
        w = self.weight
        shares = {"identity": (1, 0), "laplacian": (w, -w), "adjacency": (0, w)}[term.graph]
        return np.multiply(shares, 1.0 - self.problem.links.loss * term.is_late)

    def relay(self, protocol: Protocol) -> Relay:
        """From what an agent gets to what it passes on: first c, and then the command ``K₁x``."""
        own, ahead = self.gains(protocol)
        return Relay(
            self.A + self.B @ own,
            np.c_[self.entry, self.B],
            np.r_[self.from_x + self.from_u @ own, ahead],
            padded(np.c_[self.shift, self.from_u], len(ahead), 0),
            self.problem.plant.time,
        )


def _sampled_series(problem: Problem, agent: Plant, pull: Array, order: int) -> Array:
    """The coefficients of z, z², … in the rows for x of the sampled ``[A B]``.

    The k-th is what one agent does to the k-th behind it, so they come from sampling a short chain.
    """
    (n, m), dt, clocks = agent.B.shape, problem.plant.time.dt, problem.clocks
    steps, lag = problem.links.timing(agent)
    for degree in _DEGREES:
        size = degree + 1
        A = np.kron(np.eye(size), agent.A + pull) - np.kron(np.eye(size, k=-1), pull)
        B = np.kron(np.eye(size), agent.B).astype(float)
        chain = sampled(Plant(A, B, A[:0], B[:0], B[:, :0]), dt, lag, clocks)
        columns = by_agent(size, [n] + [m] * ((lag > 0) + clocks)).reshape(size, -1)[0]
        series = np.c_[chain.A, chain.B][: size * n, columns].reshape(size, n, -1)
        sizes = np.abs(series) * _RADIUS ** np.arange(size)[:, None, None]
        last = max(np.flatnonzero((sizes > _NEGLIGIBLE * sizes.max(axis=0)).any(axis=(1, 2))))
        if last < degree - 1:
            break
    else:
        raise PrecisionError(
            f"The string gain cannot be computed: within one period of dt = {dt:g}, the coupling "
            f"carries a motion across more than {degree} agents. Sample faster."
        )
    # Whole steps of delay put the oldest command in flight in the place of the late input.
    known, width = order - m * steps, order + m * clocks
    late = known + np.arange(m) if steps else np.arange(width - m, width)
    placed = np.zeros((last, n, width))
    placed[..., np.r_[:known, order : width - m, late]] = series[1 : last + 1]
    return placed


def open_strings(problem: Problem) -> list[OpenString]:
    """A chain of each kind of agent."""
    return [OpenString.of(problem, agent) for agent in problem.agents]


class Peak(NamedTuple):
    """The greatest growth, at which frequency it lies, and in the chain of which kind of agent."""

    gain: float
    frequency: float
    kind: int


def string_peak(strings: list[OpenString], protocol: Protocol) -> Peak:
    """The string gain. It is infinite if an agent behind one at rest is itself unstable."""
    if not protocol.observer_is_stable:
        return Peak(math.inf, math.nan, 0)
    peak = max(Peak(*each.relay(protocol).peak(), kind) for kind, each in enumerate(strings))
    return peak._replace(gain=1.0) if abs(peak.gain - 1) <= ROUNDING else peak
