"""The points at which a margin is sought, and the search among them."""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from control_h2dist._support.errors import PrecisionError

#: The search for a delay tries at least this many points in each sample period, and at most that
#: many. In between, it tries so many for each turn of the agent's fastest lasting oscillation.
_FEWEST_POINTS_PER_PERIOD, _MOST_POINTS_PER_PERIOD, _POINTS_PER_TURN = 4, 128, 16

#: A search moves on by at most this share of where it is. The search for a sample time also takes
#: no more than an eighth of a turn of any oscillation that outlasts the period.
STRIDE = 0.1

#: While samples are much faster than every motion, holding acts like a delay of dt/2, which may
#: help as well as harm. Each root then moves almost in proportion to dt, so these few shares of
#: such a sample time show where it crosses. The first stands for the fastest sampling.
SHORT_SHARES = np.r_[1e-9, 2.0 ** np.arange(-10, 1)]

#: Near an alias a stride is this share of the distance to it. A window that slips through is one
#: where the feedback outweighs the damping by less than about 1%.
_APPROACH = 0.25

#: A motion that loses less than this in a period counts as undamped: it fails at the alias itself.
_LEAST_DAMPING = 1e-6

#: The search tries the alias itself for a motion that loses less than this in a period.
_LIGHT_DAMPING = 0.01

#: After this many time constants a motion is lost in rounding. After `_FADED`, it is below 1%.
_GONE, _FADED = 36, 5

#: A search gives up after this many points, which take some seconds.
MOST_POINTS = 3000

#: The relative accuracy of a margin that is found by bisection.
_ACCURACY = 1e-9

#: The poles of the open loop: stacks with a row for each independent block.
Poles = list[NDArray[Any]]


def points_per_period(blocks: Poles, dt: float) -> int:
    poles = np.concatenate(blocks, axis=None)
    turns = np.abs(poles.imag[-poles.real * dt < _FADED]).max(initial=0) * dt / (2 * math.pi)
    wanted = math.ceil(_POINTS_PER_TURN * turns)
    return min(max(wanted, _FEWEST_POINTS_PER_PERIOD), _MOST_POINTS_PER_PERIOD)


def short_sample_times(short: float, delay: float) -> list[float]:
    """Sample times up to this one, which divide the delay where they can.

    A remainder would add a state that changes wholly in each step. Its rounding would drown the
    change of a slow mode.
    """
    times = (short * SHORT_SHARES).tolist()
    return sorted({delay / math.ceil(delay / dt) if dt < delay else dt for dt in times} | {short})


def longer_sample_times(blocks: Poles, dt: float, delay: float) -> Iterator[float]:
    """Sample times beyond dt, until the agents come to rest within one period.

    The gains may fail in a narrow window near a sample time at which two motions of one block
    alias. That window is about as wide as it is far from the alias, and damping keeps it at a
    distance. So the strides shrink on the way to each alias, down to that distance.
    """
    # For each pair of poles, the real part is their sum, and the imaginary part their beat.
    pairs = np.concatenate(
        [poles[:, :, None] + poles[:, None].conj() for poles in blocks], axis=None
    )
    pairs = np.unique(pairs[pairs.imag > 0])
    all_beats, decays = pairs.imag, -pairs.real / 2
    slowest = -np.concatenate(blocks, axis=None).real.max()
    while dt < delay or slowest * (dt - delay) < _GONE:
        is_alive = decays * dt < _FADED
        beats, lost = all_beats[is_alive], decays[is_alive] * dt
        periods = 2 * math.pi / beats
        aliases = periods * (np.floor(dt * (1 + _ACCURACY) / periods) + 1)
        distances = np.minimum(aliases - dt, dt - (aliases - periods))
        nearest = np.maximum(np.abs(lost), _LEAST_DAMPING) / beats
        strides = np.minimum(_APPROACH * np.maximum(distances, nearest), periods / 4)
        dt = float(np.r_[dt * (1 + STRIDE), dt + strides, aliases[lost < _LIGHT_DAMPING]].min())
        yield dt


def bracket(
    holds: Callable[[float], bool],
    last: float,
    points: Iterator[float],
    what: str,
    most: int = MOST_POINTS,
) -> tuple[float, float]:
    """The last point that holds and the first that fails; both infinite if all hold."""
    for point in islice(points, most):
        if not holds(point):
            return last, point
        last = point
    if next(points, None) is None:
        return math.inf, math.inf
    raise PrecisionError(
        f"The gains synchronise up to {what} of {last:.6g}, where the search gave up. Analyse a "
        "network with the links that you have in mind."
    )


def bisected(holds: Callable[[float], bool], last: float, failing: float) -> float:
    """The end of the range that holds, from the safe side."""
    for _ in range(64):  # More halvings than a double has bits.
        if not failing - last > _ACCURACY * last:
            break
        middle = (last + failing) / 2
        last, failing = (middle, failing) if holds(middle) else (last, middle)
    return last
