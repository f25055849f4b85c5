"""Where a delay moves roots across the boundary of stability, if not all of the loop is late.

Under the delay τ the state changes by ``prompt·x(t) + late·x(t − τ)``. That has a root of frequency
ω just when ``prompt + exp(−jθ)·late`` has an eigenvalue of that frequency on the boundary, for
``θ = ωτ``. So one sweep over the phase θ finds every crossing, whatever the delay. The eigenvalues
move smoothly with θ, even where a resonance is sharp.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from control_h2dist._loop.time import Time
from control_h2dist._support.arrays import EPS, Array, Indices, Mask, chunks
from control_h2dist._support.progress import progress

#: The sweep starts with this many cells, and halves each at least once.
_CELLS = 12

#: A cell in which a root may graze the boundary is halved at most so often, to 10⁻⁵ radians. A root
#: that crosses and returns within that is one whose loop gain exceeds 1 by about 10⁻¹⁰.
_HALVINGS = 15

#: The relative accuracy of a delay, and enough halvings to reach it even for a tiny phase.
_ACCURACY, _BISECTIONS = 1e-12, 80


class Blocks(NamedTuple):
    """Stacks of independent loops. With a complex one, its conjugate is among them too."""

    prompt: NDArray[Any]
    late: NDArray[Any]


class _Cells(NamedTuple):
    """Ranges of θ, each for one block. The second axis is that of their two ends."""

    blocks: Indices
    phases: Array
    #: For each root, in ascending order: how far it is beyond the boundary, and its frequency.
    excess: Array
    frequencies: Array

    def where(self, chosen: Mask) -> "_Cells":
        return _Cells._make(field[chosen] for field in self)

    def joined(self, other: "_Cells") -> "_Cells":
        return _Cells._make(map(np.concatenate, zip(self, other, strict=True)))

    @property
    def crosses(self) -> Mask:
        """For each cell, which of its roots cross the boundary."""
        return np.asarray((self.excess[:, 0] >= 0) != (self.excess[:, 1] >= 0))

    @property
    def has_crossing(self) -> Mask:
        return np.asarray(self.crosses.any(axis=1))

    def recurrences(self, delay: float) -> tuple[Array, Array]:
        """How often each root has crossed before this delay, and the delay at which it next does.

        The first axis pairs each end's phase with each end's frequency, which brackets the truth.
        """
        phases = self.phases.T[[0, 0, 1, 1], :, None]
        frequencies = self.frequencies.swapaxes(0, 1)[[0, 1, 0, 1]]
        # A negative frequency is the mirror image of a positive one, in the other half of the turn.
        phases, speeds = np.where(frequencies > 0, phases, 2 * math.pi - phases), abs(frequencies)
        passed = np.maximum(np.ceil((delay * speeds - phases) / (2 * math.pi)), 0)
        with np.errstate(divide="ignore", over="ignore"):
            return passed, (phases + 2 * math.pi * passed) / speeds


class PhaseSweep:
    """The blocks under any further delay, which is whole steps in discrete time.

    Each crossing is first only bracketed, and is narrowed when an answer depends on it.
    """

    def __init__(self, time: Time, blocks: Blocks) -> None:
        self._time, (self._prompt, self._late) = time, blocks
        count, order = self._prompt.shape[:2]
        grid = np.linspace(0, math.pi, _CELLS + 1)
        which, phases = np.repeat(np.arange(count), len(grid)), np.tile(grid, count)
        extremes = np.linalg.eigvals([self._prompt + self._late, self._prompt - self._late])
        self._rounding = 8 * EPS * np.abs(extremes).max(axis=(0, 2))
        excess, frequencies = self._roots(which, phases)
        ends = np.add.outer(np.flatnonzero(phases < math.pi), np.arange(2))
        self._undelayed = np.count_nonzero(excess[phases == 0] >= 0)
        self._cells = self._resolved(
            _Cells(which[ends[:, 0]], phases[ends], excess[ends], frequencies[ends])
        )
        # Where the loop's gain is above 1 at the Nyquist frequency, each step of delay adds a root.
        self._roots_per_step = 0
        if time.dt:
            nyquist = -2 * (1 + _ACCURACY) * np.eye(order)  # A pole may be at −2 itself.
            gains = np.linalg.eigvals(np.linalg.solve(nyquist - self._prompt, self._late))
            self._roots_per_step = int(np.count_nonzero(np.abs(gains) > 1))

    def next_crossing(self, delay: float) -> float:
        """The least delay from this one on at which stability may change."""
        return delay if self._roots_per_step else self.first_crossing(delay)[0]

    def first_crossing(self, delay: float = 0) -> tuple[float, int]:
        """The least delay from this one on that puts a root on the boundary, and its block."""
        for remaining in reversed(range(_BISECTIONS)):
            cells = self._cells
            passed, delays = cells.recurrences(delay)
            earliest = np.where(np.ptp(passed, axis=0) > 0, delay, delays.min(axis=0))
            earliest, latest = (
                np.where(cells.crosses, bound, math.inf).min(axis=1)
                for bound in (earliest, delays.max(axis=0))
            )
            is_open = earliest < (1 - _ACCURACY) * latest.min(initial=math.inf)
            if not (remaining and self._narrow(is_open)):
                break
        if not len(earliest):
            return math.inf, 0
        return float(earliest.min()), int(cells.blocks[earliest.argmin()])

    def are_stable(self, delay: float) -> bool:
        """Count the unstable roots: those without the delay, and those that it moves across."""
        steps = round(delay / self._time.dt) if self._time.dt else 0
        for _ in range(_BISECTIONS):
            cells = self._cells
            # A root that moves out as θ grows does so as the delay grows, if its ω is positive.
            signs = np.sign(cells.frequencies.swapaxes(0, 1)[[0, 1, 0, 1]])
            directions = cells.crosses * np.where(cells.excess[:, 1] >= 0, signs, -signs)
            moved = 2 * directions * cells.recurrences(delay)[0]
            if self._undelayed + moved.min(axis=0).sum() + steps * self._roots_per_step > 0:
                return False
            if not (is_open := np.ptp(moved, axis=0).any(axis=1)).any():
                return True
            if not self._narrow(is_open):
                break
        return False

    def _resolved(self, cells: _Cells) -> _Cells:
        """The cells with a crossing, halved until no root bends enough to hide one."""
        found = cells.where(np.zeros(len(cells.blocks), bool))
        for remaining in reversed(range(_HALVINGS)):
            first, second = self._halves(cells)
            excess = np.stack([cells.excess[:, 0], first.excess[:, 1], cells.excess[:, 1]])
            bend = np.abs(excess[0] + excess[2] - 2 * excess[1])
            room = np.where(
                cells.crosses, np.abs(excess[2] - excess[0]) / 4, np.abs(excess).min(axis=0)
            )
            is_bent = (bend > room + self._rounding[cells.blocks, None]).any(axis=1)
            halves, is_bent = first.joined(second), np.tile(is_bent & (remaining > 0), 2)
            found = found.joined(halves.where(~is_bent & halves.has_crossing))
            if not len((cells := halves.where(is_bent)).blocks):
                break
        return found

    def _narrow(self, chosen: Mask) -> bool:
        """Halve these cells. False if double precision can halve none of them."""
        phases = self._cells.phases
        chosen = chosen & (phases[:, 1] - phases[:, 0] > 4 * EPS * phases[:, 1])
        if not chosen.any():
            return False
        halves = _Cells.joined(*self._halves(self._cells.where(chosen)))
        self._cells = self._cells.where(~chosen).joined(halves.where(halves.has_crossing))
        return True

    def _halves(self, cells: _Cells) -> tuple[_Cells, _Cells]:
        phases = cells.phases.mean(axis=1)
        middles = phases, *self._roots(cells.blocks, phases)
        pairs = list(zip(cells[1:], middles, strict=True))
        return (
            _Cells(cells.blocks, *(np.stack([ends[:, 0], middle], 1) for ends, middle in pairs)),
            _Cells(cells.blocks, *(np.stack([middle, ends[:, 1]], 1) for ends, middle in pairs)),
        )

    def _roots(self, blocks: Indices, phases: Array) -> tuple[Array, Array]:
        """The roots' excess, which counts their rounding error in, and their frequencies."""
        roots = np.empty((len(blocks), self._prompt.shape[1]), complex)
        with progress("Sweeping the delay's phase", "points", len(blocks)) as bar:
            for part in chunks(*roots.shape):
                turned = np.exp(-1j * phases[part, None, None]) * self._late[blocks[part]]
                roots[part] = np.linalg.eigvals(self._prompt[blocks[part]] + turned)
                bar.update(len(turned))
        rounding = self._rounding[blocks, None]
        # In discrete time this is (|z|² − 1)/2, which unlike the growth stays smooth at z = 0.
        excess = roots.real + bool(self._time.dt) * np.abs(roots) ** 2 / 2 + rounding
        # A root that only touches the origin, at half a turn, would take an infinite delay.
        excess -= 2 * rounding * ((phases[:, None] == math.pi) & (np.abs(roots) <= rounding))
        order = excess.argsort(axis=1)
        frequencies = self._time.exponent(np.take_along_axis(roots, order, axis=1)).imag
        return np.take_along_axis(excess, order, axis=1), frequencies
