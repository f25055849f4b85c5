"""For which λ a mode is stable, and how fast the modes decay."""

import math
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from control_h2dist._loop.poles import Interval as Interval
from control_h2dist._loop.poles import anchors, cost_poles
from control_h2dist._loop.protocol import Protocol
from control_h2dist._support.arrays import Array, Mask, chunks
from control_h2dist._support.errors import PrecisionError

#: Each search for a slower mode comes much closer to the slowest; a few are usually enough.
_LEVELS = 20


def mode_rates(protocol: Protocol, eigenvalues: NDArray[Any]) -> tuple[Array, Array]:
    """The decay rate of each mode, and a bound on its rounding error."""
    parts = chunks(len(eigenvalues), protocol.order)
    rates, error_bound = np.hstack(
        [protocol.plant.time.decay_rates(protocol.state_matrices(eigenvalues[p])) for p in parts]
    )
    return rates, error_bound


def each_stable(protocol: Protocol, eigenvalues: NDArray[Any]) -> Mask:
    """Which modes are stable by more than rounding, tested one by one."""
    return np.greater(*mode_rates(protocol, eigenvalues))


def stable_modes(protocol: Protocol, eigenvalues: Array) -> Mask:
    """Which of the ascending eigenvalues give a stable mode: one by one, unless they are many."""
    region = None
    if not _few(protocol, eigenvalues):
        with suppress(PrecisionError):
            region = stable_region(protocol, (eigenvalues[0], eigenvalues[-1]))
    if region is None:
        return each_stable(protocol, eigenvalues)
    stable = np.zeros(len(eigenvalues), dtype=bool)
    for start, stop in region:
        stable |= (start < eigenvalues) & (eigenvalues < stop)
    # The ends of each stable run may lie on the boundary, up to rounding.
    ends = np.flatnonzero(stable & ~(np.r_[False, stable[:-1]] & np.r_[stable[1:], False]))
    if len(ends):
        stable[ends] = each_stable(protocol, eigenvalues[ends])
    return stable


def _few(protocol: Protocol, eigenvalues: Array) -> bool:
    """Whether a look at every mode costs less than the eigenvalue problem for the region."""
    m, n = len(protocol.K), protocol.order
    return (
        len(eigenvalues) <= (n**5 if protocol.plant.varies else 0) + 2000 // n + 10 * m * n + m**3
    )


def stable_region(protocol: Protocol, span: Interval) -> list[Interval]:
    """The open intervals of λ > 0 on which the mode is stable; most accurate around `span`.

    Stability can change only at a real pole, so one test between each two decides the region.
    A test that rounding leaves open is dropped: it lies at a pole that rounding has split. If
    the plant varies with λ, the intervals are right only within the span.
    """
    known, poles = anchors(span), cost_poles(protocol, span)
    # Rounding may have moved a real pole off the axis.
    crossings = poles[(np.abs(poles.imag) <= 0.01 * np.abs(poles)) & (poles.real > 0)].real
    marks = np.unique(np.r_[known, crossings])
    tests = np.sort(np.r_[marks[0] / 2, np.sqrt(marks[:-1] * marks[1:]), 2 * marks[-1], known])
    rates, error_bound = mode_rates(protocol, tests)
    clear = np.abs(rates) > 4 * error_bound
    tests, stable = tests[clear], rates[clear] > 0
    if not stable.any():
        return []

    def rate(lam: float) -> float:
        # The arctangent keeps the infinite rate of a deadbeat mode finite.
        return math.atan(mode_rates(protocol, np.array([lam]))[0][0])

    changes = [
        brentq(rate, tests[k], tests[k + 1], xtol=1e-300, maxiter=500, disp=False)
        for k in np.flatnonzero(np.diff(stable))
    ]
    return list(pairwise([0.0, *changes, math.inf]))[int(not stable[0]) :: 2]


def unstable_points(protocol: Protocol, span: Interval) -> Array:
    """One λ from each stretch of the closed `span` on which the mode is not stable."""
    edges = np.clip(np.ravel(stable_region(protocol, span)), *span)
    gaps = np.r_[span[0], edges, span[1]].reshape(-1, 2)
    points = np.r_[span, np.sqrt(gaps.prod(axis=1))]
    return np.unique(points[~each_stable(protocol, points)])


def slowest_rate(protocol: Protocol, span: Interval, eigenvalues: Array | None) -> float:
    """The least decay rate over these ascending eigenvalues, or else over the whole span.

    With many modes, a sample gives a first rate, and the region for that rate shows slower ones.
    """
    if eigenvalues is not None and _few(protocol, eigenvalues):
        return float(mode_rates(protocol, eigenvalues)[0].min())
    rate, points = math.inf, np.geomspace(*span, 50)
    for _ in range(_LEVELS):
        if eigenvalues is not None:
            above = np.searchsorted(eigenvalues, points)
            points = eigenvalues[np.clip(np.r_[above - 1, above], 0, len(eigenvalues) - 1)]
        slower = float(mode_rates(protocol, points)[0].min())
        if slower >= rate:
            break
        rate = slower
        try:
            points = unstable_points(protocol.shifted(rate - 1e-6 * abs(rate)), span)
        except PrecisionError:
            if eigenvalues is None:
                raise
            points = eigenvalues
        if not len(points):
            break
    return rate
