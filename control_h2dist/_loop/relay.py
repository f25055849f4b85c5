"""A square transfer matrix G, the spectral radius of which is the growth along a string.

Its peak over frequency is found by level sets, as an H∞ norm is. The eigenvalues of ``G ⊗ conj(G)``
include the squared moduli of those of G. So each frequency at which the growth crosses a level γ is
a zero of ``γ²I − G ⊗ conj(G)``, and one eigenvalue problem gives them all. Between two of them the
growth stays on one side of γ, and one sample tells which. No peak is too narrow for that.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from control_h2dist._loop.time import Time
from control_h2dist._support.arrays import EPS, Array, chunks
from control_h2dist._support.errors import PrecisionError

Complex: TypeAlias = NDArray[np.complex128]

#: The peak is known when no frequency reaches a level that is higher by this share.
_TOLERANCE = 1e-10

#: Each level is a local maximum, so two or three are usually enough.
_MOST_LEVELS = 50

#: A bracket is sampled at this many points, and narrows to the two gaps around the best. That is
#: repeated so often, which leaves 10⁻¹² of it.
_SAMPLES, _NARROWINGS = 9, 20

#: A series is summed by doubling. So many doublings cover a ratio within rounding of 1.
_DOUBLINGS = 60


class Relay(NamedTuple):
    """``G = D + C(sI − A)⁻¹B``, where A gives the change of the state, as in a `Plant`."""

    A: Array
    B: Array
    C: Array
    D: Array
    time: Time

    @property
    def highest(self) -> float:
        """Nyquist's frequency, or infinity in continuous time."""
        return math.pi / self.time.dt if self.time.dt else math.inf

    @property
    def is_stable(self) -> bool:
        return bool(self.time.is_stable(self.A))

    @property
    def poles(self) -> Complex:
        """The s of each motion ``exp(st)``, except those that end within a few steps."""
        with np.errstate(all="ignore"):
            poles = self.time.exponent(np.linalg.eigvals(self.A).astype(complex))
        return poles[np.isfinite(poles)]

    def pencils(self, frequencies: Array) -> Complex:
        """``sI − A`` at each frequency."""
        points = self.time.eigenvalue(1j * frequencies)
        return np.asarray(points[:, None, None] * np.eye(len(self.A)) - self.A)

    def response(self, frequencies: Array) -> Complex:
        """G at each frequency."""
        parts = (frequencies[part] for part in chunks(len(frequencies), len(self.A)))
        states = np.concatenate([np.linalg.solve(self.pencils(part), self.B) for part in parts])
        return np.asarray(self.D + self.C @ states)

    def growth(self, frequencies: Array) -> Array:
        """The spectral radius of G at each frequency."""
        return np.asarray(np.abs(np.linalg.eigvals(self.response(frequencies))).max(axis=-1))

    def peak(self) -> tuple[float, float]:
        """The greatest growth and its frequency; infinite if A is not stable."""
        if not self.is_stable:
            return math.inf, math.nan
        guesses = self._spanning(np.r_[np.abs(self.poles), self.poles.imag])
        quietest = float(guesses[self.growth(guesses).argmin()])
        gain, frequency = self._summit(guesses)
        for _ in range(_MOST_LEVELS):
            if gain < EPS:
                return gain, frequency
            level = gain * (1 + _TOLERANCE)
            higher = self._summit(self._spanning(self._crossings(level, quietest)))
            if higher[0] <= level:
                return gain, frequency
            gain, frequency = higher
        raise PrecisionError("Rounding hides the peak of the string gain. Rescale the agent.")

    def _spanning(self, frequencies: Array) -> Array:
        """These frequencies and the ends of the range, in order, with one more in every gap."""
        frequencies = np.abs(frequencies[np.abs(frequencies) < self.highest])
        ends = np.unique(
            np.r_[0, frequencies, self.highest if self.time.dt else 2 * max(frequencies)]
        )
        return np.sort(np.r_[ends, (ends[1:] + ends[:-1]) / 2])

    def _summit(self, frequencies: Array) -> tuple[float, float]:
        """The local maximum next to the best of these ascending frequencies."""
        found = []
        for _ in range(_NARROWINGS):
            growth = self.growth(frequencies)
            best = int(growth.argmax())
            found.append((float(growth[best]), float(frequencies[best])))
            around = frequencies[max(best - 1, 0) : best + 2]
            if np.ptp(growth[max(best - 1, 0) : best + 2]) <= 1e-2 * _TOLERANCE * growth[best]:
                break
            frequencies = np.linspace(around[0], around[-1], _SAMPLES)
        return max(found)

    def _crossings(self, level: float, quiet: float) -> Array:
        """Frequencies that include all at which the growth equals a level above that at `quiet`.

        Those are the zeros on the imaginary axis. The others are kept too, since a needless sample
        does no harm, and so no tolerance has to tell the two kinds apart.
        """
        if not self.time.dt:
            return _zeros(self.A, self.B, self.C / level, self.D / level).imag
        # p = (z + z₀)/(2(z − z₀)) is imaginary on the unit circle, and infinite at the quiet z₀.
        at, turn = np.array([quiet]), np.exp(1j * quiet * self.time.dt)
        R, D = np.linalg.inv(self.pencils(at)[0]), self.response(at)[0]
        A, B, C = np.eye(len(R)) / 2 - turn * R, R @ self.B, -turn * self.C @ R
        p = 1j * _zeros(A, B, C / level, D / level).imag
        return np.asarray(np.angle(turn * (p + 0.5) / (p - 0.5)) / self.time.dt)


def _zeros(A: NDArray[Any], B: NDArray[Any], C: NDArray[Any], D: NDArray[Any]) -> Complex:
    """The zeros of ``I − G(s) ⊗ conj(G)(−s)``, for a D whose spectral radius is below 1.

    They are the poles of the loop ``U = G·U·Gᴴ`` on square matrices U. Its states are X and Y, with
    ``Ẋ = AX + BU``, ``V = CX + DU``, ``Ẏ = −YAᴴ − VBᴴ`` and ``U = YCᴴ + VDᴴ``.
    """
    (n, r), AH, BH, CH, DH = B.shape, *(M.conj().T for M in (A, B, C, D))
    X, Y = np.hsplit(np.eye(2 * n * r), 2)
    X, Y = X.reshape(-1, n, r), Y.reshape(-1, r, n)
    U, power = Y @ CH + C @ X @ DH, D
    for _ in range(_DOUBLINGS):
        if np.abs(power).max() < EPS**2:
            break
        U, power = U + power @ U @ power.conj().T, power @ power
    changes = A @ X + B @ U, -Y @ AH - (C @ X + D @ U) @ BH
    loop = np.hstack([change.reshape(len(U), -1) for change in changes])
    return np.linalg.eigvals(loop).astype(complex)
