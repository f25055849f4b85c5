"""The noise that lost packets cause, as a fixed point.

Noise at the agents' inputs spreads the states apart, and packets lost between spread states are
more noise. That is a linear map T on one m × m covariance for each agent. It keeps covariances
positive semidefinite, and the loop is stable in mean square just when the mean system is stable
and the spectral radius of T is below 1.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, gmres

from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.terms import FEEDFORWARD, SENT
from control_h2dist._support.arrays import Array, diagonal, outer, symmetrised
from control_h2dist._support.errors import PrecisionError

#: GMRES mostly takes under ten steps, but on a chain it may need one for each agent.
_STEPS, _RESTARTS = 100, 5

#: Each restart asks for two digits fewer. With under two digits, refinement would not converge.
_RELAXATION, _ROUGHEST = 100, 1e-2

#: Up to this many unknowns, the map's matrix costs no more than Arnoldi's method would.
_FEW = 16

#: Arnoldi's method mostly settles with a small basis. The eigenvalues of a long chain crowd
#: together, and take a large one. Each basis is restarted at most so often.
_BASES, _SWEEPS = (12, 100), 15

#: A source that has changed by this factor says little about the next solution.
_NEARBY = 3

#: The accuracy of the spectral radius.
_RADIUS_ACCURACY = 1e-9


class WarmStart:
    """The last fixed point of a series, as in tuning, from which the next one is guessed."""

    def __init__(self) -> None:
        self.source: Array | None = None
        self.solution: Array | None = None

    def guess(self, source: Array) -> Array:
        """The last solution, grown as much as each agent's source has."""
        if self.source is not None and self.solution is not None:
            with np.errstate(all="ignore"):
                growth = diagonal(source) / diagonal(self.source)
            if ((growth > 1 / _NEARBY) & (growth < _NEARBY)).all():
                return self.solution * outer(np.sqrt(growth))
        return np.zeros_like(source)


class WarmStarts(NamedTuple):
    """One for the noise, and one for its prices."""

    noise: WarmStart
    prices: WarmStart

    @classmethod
    def fresh(cls) -> "WarmStarts":
        return cls(WarmStart(), WarmStart())


class LossMap:
    """T, or its adjoint, on stacks of the shape of `unit`: a covariance of natural size."""

    def __init__(self, apply: Callable[[Array], Array], unit: Array) -> None:
        self._apply, self._unit = apply, unit
        self._last: tuple[Array, Array] | None = None

    def apply(self, noise: Array) -> Array:
        """GMRES ends by applying the map to its solution, so that a check of it comes free."""
        if self._last is None or not np.array_equal(noise, self._last[0]):
            self._last = noise, self._apply(noise)
        return self._last[1]

    def fixed_point(self, source: Array, accuracy: float, warm: WarmStart | None = None) -> Array:
        """Σ with ``Σ = source + TΣ``; NaN if GMRES finds not even a rough one.

        Along a chain the entries differ by orders of magnitude, so each is measured against its
        own size. A restart takes the sizes from the solution so far, and asks for less,
        since rounding may be in the way. So the caller must check the result.
        """
        warm = warm or WarmStart()
        solution = warm.guess(source)
        for restart in range(_RESTARTS):
            units = natural_units(np.abs(source) + np.abs(solution))
            if not np.isfinite(units).all():
                break
            if not source.any():
                return solution
            tolerance = min(accuracy * _RELAXATION**restart, _ROUGHEST)
            solution, has_converged = self._gmres(source, solution, units, tolerance)
            if has_converged:
                warm.source, warm.solution = source, solution
                return solution
        return np.full_like(source, np.nan)

    def correction(self, residual: Array, units: Array, accuracy: float) -> Array | None:
        """What a near fixed point of this size lacks; None if one run of GMRES does not find it."""
        rest, has_converged = self._gmres(residual, 0 * residual, units, accuracy)
        return rest if has_converged else None

    def contracts(self) -> bool:
        """Whether the spectral radius is below 1.

        For a positive definite source, that is so just when the fixed point is positive definite.
        A rough solution will do: it is the exact one of a source that is still positive definite.
        """
        unit, units = self._unit, outer(np.sqrt(diagonal(self._unit)))
        if _is_definite((0.99 * unit - self.apply(unit)) / units):
            return True
        solution, has_converged = self._gmres(unit, 0 * unit, units, 0.5)
        return _is_definite(solution / units) if has_converged else self.radius() < 1

    def radius(self) -> float:
        """The spectral radius, which is itself an eigenvalue."""
        units = outer(np.sqrt(diagonal(self._unit)))
        operator, start = self._operator(units), (self._unit / units).ravel()
        if len(start) <= _FEW:
            matrix = operator @ np.eye(len(start))
            if np.isfinite(matrix).all():
                return float(np.abs(np.linalg.eigvals(matrix)).max())
        elif not (start := operator @ start).any():
            return 0.0
        elif np.isfinite(start).all():
            for basis in _BASES:
                options = {
                    "ncv": min(basis, len(start)),
                    "maxiter": _SWEEPS,
                    "tol": _RADIUS_ACCURACY,
                }
                with suppress(ArpackError):
                    return float(eigs(operator, 1, which="LR", v0=start, **options)[0][0].real)
        raise undecided()

    def _operator(self, units: Array) -> LinearOperator:
        def scaled(vector: Array) -> Array:
            return (self.apply(symmetrised(vector.reshape(units.shape)) * units) / units).ravel()

        return LinearOperator((units.size, units.size), scaled, dtype=float)

    def _gmres(
        self, source: Array, start: Array, units: Array, tolerance: float
    ) -> tuple[Array, bool]:
        T = self._operator(units)
        rest = LinearOperator(T.shape, lambda vector: vector - T.matvec(vector), dtype=float)
        right, first = (source / units).ravel(), (start / units).ravel()
        with np.errstate(all="ignore"):
            found, failed = gmres(
                rest, right, first, rtol=0, atol=tolerance, restart=_STEPS, maxiter=1
            )
        return symmetrised(found.reshape(units.shape)) * units, not failed


def natural_units(stack: Array) -> Array:
    """For each entry of these covariances, the size that their variances give it."""
    sizes = np.abs(diagonal(stack))
    return outer(np.sqrt(np.where(sizes == 0, sizes[sizes > 0].min(initial=1), sizes)))


def unit_noise(protocol: Protocol) -> Array:
    """The covariance of independent inputs of the size that the late gains give them."""
    squares = protocol.gain(SENT) ** 2 + protocol.gain(FEEDFORWARD) ** 2
    variances = squares @ protocol.plant.scale[: squares.shape[1]] ** 2
    return np.diag(np.where(variances > 0, variances, 1))


def undecided() -> PrecisionError:
    return PrecisionError(
        "Double precision cannot tell whether this network is stable in mean square: it is too "
        "close to instability, or errors grow along the string by too much. Use a gain with more "
        "damping, or fewer agents in a row."
    )


def _is_definite(stack: Array) -> bool:
    return bool(np.isfinite(stack).all() and np.linalg.eigvalsh(stack).min() > 0)
