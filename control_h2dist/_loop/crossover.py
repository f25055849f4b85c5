"""Where a delay moves the roots of a mode across the boundary of stability.

Under the delay τ, the mode λ has a root of frequency ω just when ``λg·exp(−jωτ) = 1``, for an
eigenvalue g of the loop's frequency response ``K(jωI − A)⁻¹B``. So ``|λg| = 1`` fixes the crossover
frequencies, whatever the delay, and the phase of λg then fixes the delays. This is the frequency
sweep of K. Gu, V. Kharitonov and J. Chen, *Stability of Time-Delay Systems*, 2003, chapter 2.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import schur

from control_h2dist._equations import balancing, rescaled
from control_h2dist._loop.protocol import Feedback
from control_h2dist._loop.stability import Interval
from control_h2dist._loop.time import Time
from control_h2dist._support.arrays import EPS, Array, chunks

#: Frequencies in each decade. They resolve the peak of any pole whose damping ratio is above
#: `_LIGHT_DAMPING`. Sharper peaks get frequencies of their own.
_PER_DECADE = 30
_LIGHT_DAMPING = 0.3

#: A gain that is this many times too high, or too low, for the crossover of any mode is cut off
#: there. Further out it would turn into rounding, with peaks and dips that mean nothing.
_REACH = 100

#: Each bisection gains one bit, so this many exhaust double precision.
_BISECTIONS = 56

#: Up to this many modes are tried one by one. Among more, the one that crosses first is sought.
_FEW_MODES = 256

#: That search makes this many rounds, and each narrows the range of λ sixteenfold.
_ROUNDS = 4


class Crossings(NamedTuple):
    """Every crossover of some modes. Each recurs whenever the delay grows by one period of it."""

    #: The mode's λ, the crossover frequency, and the least delay at which a root is there.
    modes: NDArray[Any]
    frequencies: Array
    delays: Array
    #: 1 where a pair of roots becomes unstable, and −1 where one becomes stable again.
    directions: Array

    def passed(self, delay: float) -> Array:
        """How often each crossover has occurred before this delay."""
        return np.maximum(np.ceil((delay - self.delays) * self.frequencies / (2 * math.pi)), 0)

    def after(self, delay: float) -> float:
        """The next delay at which a root is on the boundary."""
        recurrences = self.delays + 2 * math.pi * self.passed(delay) / self.frequencies
        return float(recurrences.min(initial=math.inf))


class DelayedModes:
    """The modes ``A + λBK`` under any further delay, which is whole steps in discrete time.

    Without `eigenvalues`, every λ in the `span` is a mode.
    """

    def __init__(
        self, loop: Feedback, time: Time, span: Interval, eigenvalues: NDArray[Any] | None
    ) -> None:
        self._loop, self._time = loop, time
        self._response = _FrequencyResponse(loop, time, span)
        self._grid, self._gains = self._response.monotone_pieces(_frequencies(loop, time, span))
        self._modes = self._critical_modes(span, eigenvalues)
        self._crossings = self._crossings_of(self._modes)
        # Where the loop's gain is above 1 at the Nyquist frequency, each step of delay adds a root.
        self._roots_per_step = np.sum(np.abs(self._modes)[:, None] * self._gains[-1] > 1)

    def next_crossing(self, delay: float) -> float:
        """The least delay from this one on at which stability may change."""
        return delay if self._roots_per_step else self._crossings.after(delay)

    def are_stable(self, delay: float) -> bool:
        """Count the unstable roots: those without the delay, and those that it moves across."""
        time, crossings = self._time, self._crossings
        poles = np.linalg.eigvals(self._loop.dynamics(self._modes[:, None, None]))
        rounding = time.growth(8 * EPS * np.abs(poles).max(axis=1, keepdims=True))
        undelayed = np.sum(time.growth(poles) >= -rounding)
        crossed = 2 * crossings.directions @ crossings.passed(delay)
        steps = round(delay / time.dt) if time.dt else 0
        return bool(undelayed + crossed + steps * self._roots_per_step == 0)

    def _critical_modes(self, span: Interval, eigenvalues: NDArray[Any] | None) -> NDArray[Any]:
        """All modes, or a sample of very many that is dense around the one that crosses first."""
        if eigenvalues is not None and (
            len(eigenvalues) <= _FEW_MODES or np.iscomplexobj(eigenvalues)
        ):
            return eigenvalues

        def first_to_cross(modes: Array) -> float | None:
            crossings = self._crossings_of(modes)
            return crossings.modes[crossings.delays.argmin()] if len(crossings.delays) else None

        # These modes have their crossovers at the frequencies of the grid.
        wanted = np.r_[span, 1 / self._gains[self._gains > 1 / span[1]]]
        return zoomed(nearest_modes(wanted, span, eigenvalues), first_to_cross, span, eigenvalues)

    def _crossings_of(self, modes: NDArray[Any]) -> Crossings:
        levels = 1 / np.abs(modes)
        is_above = self._gains > levels[:, None, None]
        mode, piece, branch = np.nonzero(is_above[:, :-1] != is_above[:, 1:])
        falls, each = is_above[mode, piece, branch], np.arange(len(mode))
        low, high = self._grid[piece], self._grid[piece + 1]
        for _ in range(_BISECTIONS):
            middle = np.sqrt(low * high)
            g = self._response.eigenvalues(middle)[each, branch]
            is_before = (np.abs(g) > levels[mode]) == falls
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        # Branches of equal gain swap places by rounding, unless they are read at one frequency.
        is_tied = (np.diff(mode) == 0) & (np.diff(piece) == 0)
        for k in np.flatnonzero(is_tied & (np.abs(np.diff(low)) <= 1e-12 * low[1:])):
            low[k + 1] = low[k]
        phases = np.angle(modes[mode] * self._response.eigenvalues(low)[each, branch])
        return Crossings(modes[mode], low, phases % (2 * math.pi) / low, np.where(falls, 1.0, -1.0))


def nearest_modes(wanted: Array, span: Interval, eigenvalues: Array | None) -> Array:
    """The eigenvalues on both sides of each wanted λ; without a list, that λ within the span."""
    if eigenvalues is None:
        return np.unique(np.clip(wanted, *span))
    above = np.searchsorted(eigenvalues, wanted)
    return np.unique(eigenvalues[np.clip(np.r_[above - 1, above], 0, len(eigenvalues) - 1)])


def zoomed(
    modes: Array,
    first_to_cross: Callable[[Array], float | None],
    span: Interval,
    eigenvalues: Array | None,
) -> Array:
    """This sample of the modes, with ever denser ones around the mode that crosses first."""
    trial = modes
    for _ in range(_ROUNDS):
        if (first := first_to_cross(trial)) is None:
            break
        around = np.searchsorted(modes, first) + np.arange(-1, 2)
        left, middle, right = modes[np.clip(around, 0, len(modes) - 1)]
        trial = nearest_modes(np.r_[middle, np.geomspace(left, right, 32)], span, eigenvalues)
        modes = np.union1d(modes, trial)
    return modes


class _FrequencyResponse:
    """From u round to ``Kx``: the response G, found from that of a mode μ, ``H = G(I − μG)⁻¹``.

    Near a pole of the agent one eigenvalue of G is so large that its rounding would drown the
    others. H stays bounded there, and each of its eigenvalues h gives ``g = h/(1 + μh)``. One input
    has nothing to drown, and μ = 0 then keeps the most digits. In the Schur basis of the mode,
    each frequency costs one substitution.
    """

    def __init__(self, loop: Feedback, time: Time, span: Interval) -> None:
        self._mode = math.sqrt(span[0] * span[1]) if len(loop.K) > 1 else 0.0
        self._range = 1 / (_REACH * span[1]), _REACH / span[0]
        A = loop.dynamics(self._mode)
        scale = balancing(A)
        self._T, basis = schur(rescaled(A, scale), output="complex")
        self._B = basis.conj().T @ (loop.B / scale[:, None])
        self._K, self._time = (loop.K * scale) @ basis, time

    def eigenvalues(self, frequencies: Array) -> NDArray[np.complex128]:
        """A row for each frequency, in ascending order of gain."""
        (n, m), T = self._B.shape, self._T
        values = np.empty((len(frequencies), m), complex)
        for part in chunks(len(frequencies), n):
            s = self._time.eigenvalue(1j * frequencies[part])[:, None]
            X = np.empty((n, len(s), m), complex)
            with np.errstate(all="ignore"):
                for k in reversed(range(n)):
                    later = T[k, k + 1 :] @ X[k + 1 :].reshape(n - k - 1, len(s) * m)
                    X[k] = (self._B[k] + later.reshape(-1, m)) / (s - T[k, k])
                # At a pole itself the response is infinite, and any huge number stands for that.
                response = np.nan_to_num(self._K @ X.swapaxes(0, 1), False, 1e100, 1e100, 1e100)
            values[part] = response[:, 0] if m == 1 else np.linalg.eigvals(response)
        sensitivities = 1 + self._mode * values
        values /= np.where(sensitivities == 0, EPS, sensitivities)
        return np.take_along_axis(values, np.abs(values).argsort(axis=1), axis=1)

    def gains(self, frequencies: Array) -> Array:
        """The moduli of the eigenvalues, as far as they can matter to any mode."""
        return np.clip(np.abs(self.eigenvalues(frequencies)), *self._range)

    def monotone_pieces(self, grid: Array) -> tuple[Array, Array]:
        """The grid with the peaks and dips of the gains added to it, and the gains on it."""
        gains = self.gains(grid)
        # The gain is flat at a peak, so half of the bits of its frequency give all of its height.
        for _ in range(_BISECTIONS // 2):
            changes = np.diff(gains, axis=0)
            slopes = np.sign(changes) * (np.abs(changes) > 1e-10 * gains[1:])
            turns = np.flatnonzero((slopes[:-1] * slopes[1:] < 0).any(axis=1))
            if not len(turns) or len(turns) > len(grid) / 4:  # So many turns are only rounding.
                break
            pieces = np.union1d(turns, turns + 1)
            middles = np.sqrt(grid[pieces] * grid[pieces + 1])
            grid = np.insert(grid, pieces + 1, middles)
            gains = np.insert(gains, pieces + 1, self.gains(middles), axis=0)
        return grid, gains


def _exponents(loop: Feedback, time: Time, span: Interval) -> NDArray[np.complex128]:
    """The s of each motion ``exp(st)``: of the agent alone, and of a mode in each decade of λ."""
    modes = np.r_[0, np.geomspace(*span, 2 + int(math.log10(span[1] / span[0])))]
    poles = np.linalg.eigvals(loop.dynamics(modes[:, None, None])).ravel()
    exponents = time.exponent(poles.astype(complex))
    return exponents[np.isfinite(exponents)]


def _frequencies(loop: Feedback, time: Time, span: Interval) -> Array:
    """A grid that resolves the response. Its dips lie near the poles of the modes of high gain."""
    exponents = _exponents(loop, time, span)
    speeds = np.abs(exponents[exponents != 0]) if exponents.any() else np.ones(1)
    # Three decades beyond all poles the gain follows its asymptote. Samples end at Nyquist's limit.
    top = math.pi / time.dt if time.dt else 1e3 * speeds.max()
    bottom = np.clip(1e-3 * speeds.min(), EPS**2 * top, 1e-3 * top)
    count = int(_PER_DECADE * math.log10(top / bottom))
    parts = [np.r_[EPS * bottom, np.geomspace(bottom, top, count)]]
    for s in exponents[np.abs(exponents.real) < _LIGHT_DAMPING * exponents.imag]:
        width = max(abs(s.real) / 4, 4 * EPS * s.imag)
        offsets = width * 2.0 ** np.arange(math.log2(_LIGHT_DAMPING * s.imag / width))
        parts += [s.imag - offsets, s.imag + offsets]
    return np.unique(np.minimum(np.concatenate(parts), top))
