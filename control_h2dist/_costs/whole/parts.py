"""Stability in the mean and in mean square, for one strongly connected component at a time.

What flows in from earlier components only drives a component, so for its stability those links
act like links to a leader. The errors that grow along a chain then play no part, and a chain of
like agents has just one distinct part, of one agent.
"""

import typing
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from control_h2dist._costs.whole.loss import LossMap, undecided
from control_h2dist._costs.whole.moments import DenseNetwork
from control_h2dist._equations import rescaled
from control_h2dist._graphs.flow import balanced
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.wiring import Wiring
from control_h2dist._support.arrays import Array, Indices

#: The relative accuracy of a decay rate.
_ACCURACY = 1e-9

#: The search for a bracket changes its step by this factor, often enough to cross 24 decades.
_FACTOR, _WIDENINGS = 8, 27

#: The squares of units up to e³⁰⁰ leave the agents' own numbers 48 decades before they overflow.
_MOST_LOG = 300

#: A head has a quarter of the agents, and enough of them to show errors that grow along a string.
_HEAD_DIVISOR, _LEAST_HEAD = 4, 15


class Part(typing.Protocol):
    """A network that can say what lost packets do to it."""

    def loss_map(self, protocol: Protocol, rate: float) -> LossMap | None:
        """None if the mean system does not decay faster than `rate`."""


def distinct_parts(wiring: Wiring) -> list[Wiring]:
    """Each kind of component once, by the greatest weight that an agent hears in all."""
    label = np.empty(wiring.size, dtype=int)
    sizes = np.array([len(nodes) for nodes in wiring.components])
    label[np.concatenate(wiring.components)] = np.repeat(np.arange(len(sizes)), sizes)

    def from_outside(adjacency: sparse.csr_array) -> Array:
        links = adjacency.tocoo()
        outside = links.data * (label[links.row] != label[links.col])
        return np.bincount(links.row, outside, wiring.size).astype(float)

    whole = replace(
        wiring,
        pins=wiring.pins + from_outside(wiring.adjacency),
        pin_squares=wiring.pin_squares + from_outside(wiring.adjacency.power(2)),
        tie_pins=wiring.tie_pins + from_outside(wiring.ties),
    )
    of_agents = np.c_[whole.pins, whole.pin_squares, whole.tie_pins, whole.kinds]
    parts: dict[tuple[bool, bytes], Wiring] = {}
    for k, nodes in enumerate(wiring.components):
        numbers = [of_agents[nodes]]
        if len(nodes) > 1:
            for links in (matrix[nodes][:, nodes] for matrix in (wiring.adjacency, wiring.ties)):
                numbers += [links.indptr, links.indices, links.data]
        is_root = k == 0 and wiring.reference is not None
        if (key := (is_root, b"".join(array.tobytes() for array in numbers))) not in parts:
            parts[key] = _among(whole, nodes, is_root)
    return sorted(parts.values(), key=lambda part: (part.adjacency.sum(axis=1) + part.pins).max())


def _among(wiring: Wiring, nodes: Indices, is_root: bool) -> Wiring:
    """The wiring among these nodes. In a root, the first of them is the reference."""
    return Wiring(
        wiring.adjacency[nodes][:, nodes],
        wiring.pins[nodes],
        wiring.pin_squares[nodes],
        wiring.ties[nodes][:, nodes],
        wiring.tie_pins[nodes],
        wiring.kinds[nodes],
        [np.arange(len(nodes))],
        0 if is_root else None,
    )


def heads(wiring: Wiring) -> list[tuple[Wiring, Indices]]:
    """The first agents behind the leader of a long one-way network, and the first half of those.

    The agents further back do not move them.
    """
    count = max(wiring.size // _HEAD_DIVISOR, _LEAST_HEAD)
    is_one_way = len(wiring.components) == wiring.size
    if not is_one_way or wiring.reference is not None or 2 * count > wiring.size:
        return []
    return [
        (replace(_among(wiring, nodes, False), components=list(np.arange(k)[:, None])), nodes)
        for k in (count, count // 2)
        for nodes in [np.concatenate(wiring.components[:k])]
    ]


def balanced_part(part: Wiring) -> tuple[Wiring, Array]:
    """The component, and units in which errors do not grow along it, as far as there are any such.

    That does for a chain whose agents also hear the one behind what splitting does for one whose
    agents do not. The agents are sorted so that a reference, which all feel, has the least unit.
    """
    if part.size == 1:
        return part, np.ones(1)
    logs = balanced(part.adjacency + part.ties)[1]
    order = np.argsort(logs)
    scale = np.exp(np.clip(logs[order] - (logs.min() + logs.max()) / 2, -_MOST_LOG, _MOST_LOG))
    return _among(part, order, part.reference is not None), scale


def with_states(parts: Sequence[DenseNetwork], protocol: Protocol) -> list[DenseNetwork]:
    """A lone root may have no state but the common motion."""
    return [p for p in parts if p.wiring.size > 1 or len(p.assembly.coordinates(protocol).kept)]


def mean_rate(part: DenseNetwork, protocol: Protocol, shift: float = 0) -> tuple[float, float]:
    """The decay rate of a part's mean system, less `shift`, and a bound on its rounding error."""
    loop = part.assembly.loop(protocol, rate=shift)
    if not np.isfinite(loop.A).all():
        raise undecided()
    scale = part.scale[loop.open.coordinates.kept // protocol.order]
    rate, error_bound = protocol.plant.time.decay_rates(rescaled(loop.A, scale))
    return float(rate), float(error_bound)


def is_stable(part: Part, protocol: Protocol, rate: float) -> bool:
    """Whether a part whose mean is known to decay faster than `rate` does so in mean square."""
    if (noise := part.loss_map(protocol, rate)) is None:
        raise undecided()
    return noise.contracts()


def slowest_rate(parts: Sequence[Part], protocol: Protocol, of_the_mean: float) -> float:
    """The rate at which the root of the mean square decays. The mean decays at least as fast.

    It is the shift of the plant at which the first part's spectral radius reaches 1.
    """
    step = 1 / float(protocol.plant.time.dt)
    # A mean that falls by more than 1e-16 in one step is gone, within rounding.
    rate = min(of_the_mean, 37 * step)
    for part in parts:
        rate = _rate_up_to(rate, part, protocol)
    return of_the_mean if rate == 37 * step else rate


def _rate_up_to(most: float, part: Part, protocol: Protocol) -> float:
    """The part's rate, or `most` if that is less.

    Far from the rate, a spectral radius is slow to find and says little about where it reaches 1.
    So the cheaper test of stability first finds the distance from `most` within a factor.
    """

    @lru_cache(maxsize=2)
    def noise(gap: float) -> LossMap | None:
        return part.loss_map(protocol, most - gap)

    def holds(gap: float) -> bool:
        return (found := noise(gap)) is not None and found.contracts()

    @cache
    def room(gap: float) -> float:
        """Positive if stable, and nearly linear where the radius has its pole."""
        return -0.5 if (found := noise(gap)) is None else 1 / (1 + found.radius()) - 0.5

    if room(0) > 0:
        return most
    step = 1 / float(protocol.plant.time.dt)
    gap = 0.1 * min(abs(most), step) or 1e-6 * step
    least, is_wide = _ACCURACY * gap, holds(gap)
    for _ in range(_WIDENINGS):
        before, gap = gap, gap / _FACTOR if is_wide else gap * _FACTOR
        if gap < least:
            return most - gap
        if holds(gap) == is_wide:
            continue
        nearer = min(before, gap, key=lambda end: abs(room(end)))
        if room(before) * room(gap) < 0:
            return most - float(brentq(room, before, gap, xtol=least, rtol=_ACCURACY))
        if abs(room(nearer)) < _ACCURACY:  # The two tests may differ within rounding of the rate.
            return most - nearer
        break
    raise undecided()
