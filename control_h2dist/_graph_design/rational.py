"""The cost of a mode as partial fractions in λ, found from samples.

The poles come from SciPy's AAA algorithm, and the coefficients from least squares. A pole at zero
is often a multiple one: a double integrator's cost grows like 1/λ². AAA gives it as a cluster of
simple poles, whose huge terms nearly cancel, so the cluster is merged again.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import AAA

from control_h2dist._loop.stability import Interval
from control_h2dist._support.arrays import EPS, Array

#: Samples in each stable interval: several for each pole that AAA may find.
_SAMPLES, _MOST_POLES = 150, 60

#: More samples lie at these relative distances from a limit of stability, where f has a pole.
_NEAR_LIMIT = np.geomspace(1e-4, 0.1, 16)

#: A fit this good is as good as the samples. With so few poles it ends the search: each pole costs
#: its user some products of dense matrices.
_GOOD, _FEW_POLES = 1e-10, 12

#: AAA's tolerances. The finest may chase the rounding in the samples, which adds false poles.
_TOLERANCES = 1e-13, 1e-15, 1e-10

#: Poles within one of these shares of the least λ are tried as one multiple pole at zero.
_CLUSTERS = 0.1, 1e-3, 0.0

#: A pole beyond this multiple of the greatest λ is AAA's way to write the term ``slope·λ``.
_FAR = 1e4


class Pole(NamedTuple):
    """The real part of ``Σ coefficients[m − 1]/(λ − position)ᵐ``, for m from 1.

    A complex pole so stands for its conjugate too.
    """

    position: complex
    coefficients: NDArray[Any]


class Rational(NamedTuple):
    """``constant + slope·λ`` plus the poles' terms, and its greatest relative error."""

    constant: float
    slope: float
    poles: list[Pole]
    error: float

    def at(self, lams: Array) -> tuple[Array, Array]:
        """The function and its derivative."""
        values, slopes = self.constant + self.slope * lams, np.full(len(lams), self.slope)
        for position, coefficients in self.poles:
            for power, coefficient in enumerate(coefficients, start=1):
                term = coefficient * (lams - position) ** -power
                values, slopes = (
                    values + term.real,
                    slopes - (power * term / (lams - position)).real,
                )
        return values, slopes


def fit(f: Callable[[Array], Array], region: list[Interval], span: Interval) -> Rational | None:
    """A positive f on the part of the `span` that lies in the stable `region`; None if it fails.

    The error is measured at points between those that were fitted.
    """
    pieces = [_samples(interval, span) for interval in region]
    points = np.unique(np.concatenate([[], *pieces]))
    if not len(points):
        return Rational(0.0, 0.0, [], 0.0)
    values = f(points)
    if not (np.isfinite(values).all() and values.min() > 0):
        return None
    trials = []
    for orders in _pole_sets(points[::2], values[::2]):
        trials.append(trial := _least_squares(orders, points, values))
        if trial.error < _GOOD and len(trial.poles) <= _FEW_POLES:
            break
    return min(trials, key=lambda trial: (max(trial.error, _GOOD), len(trial.poles)))


def _samples(interval: Interval, span: Interval) -> Array:
    """Points that reach a little beyond the span, so that even a narrow one shows the poles."""
    (start, stop), closest = interval, _NEAR_LIMIT[0]
    lo, hi = max(start * (1 + closest), span[0] / 2), min(stop * (1 - closest), 2 * span[1])
    if lo >= hi:
        return np.zeros(0)
    near = np.r_[start * (1 + _NEAR_LIMIT), stop * (1 - _NEAR_LIMIT)]
    return np.r_[np.geomspace(lo, hi, 2 * _SAMPLES + 1), near[(lo < near) & (near < hi)]]


def _pole_sets(points: Array, values: Array) -> Iterator[dict[complex, int]]:
    """Guesses at the poles, each with its order. Those that take less work to use come first."""
    # AAA bounds the absolute error, but f spans many decades. This function lies between 0 and 1,
    # and its roots are the poles of f.
    bounded = 1 / (1 + values / np.sqrt(values.min() * values.max()))
    for extra in (0, 1):  # One more order makes up for a pole that is slightly misplaced.
        for tolerance in _TOLERANCES:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # The caller measures the error for itself.
                found = AAA(points, bounded, rtol=tolerance, max_terms=_MOST_POLES, clean_up=False)
            roots = found.roots()
            roots = roots[np.abs(roots) < _FAR * points[-1]]
            for share in _CLUSTERS:
                is_zero = np.abs(roots) <= share * points[0]
                apart = roots[~is_zero & (roots.imag >= 0)].tolist()
                orders = {root if root.imag else root.real: 1 + extra for root in apart}
                yield orders | ({0.0: int(is_zero.sum()) + extra} if is_zero.any() else {})


def _least_squares(orders: dict[complex, int], points: Array, values: Array) -> Rational:
    """The coefficients with the least relative error at every other point."""
    columns = [np.ones_like(points), points]
    with np.errstate(all="ignore"):
        for position, order in orders.items():
            for power in range(1, order + 1):
                term = (points - position) ** -power
                columns += [term.real, -term.imag] if position.imag else [term]
        basis = np.transpose(columns) / values[:, None]
        scale = np.abs(basis).max(axis=0)
        basis /= scale
    if not np.isfinite(basis).all():
        return Rational(0.0, 0.0, [], np.inf)
    solution = np.linalg.lstsq(basis[::2], np.ones(len(basis[::2])), rcond=1e-14)[0]
    # Terms that cancel lose digits, even where the sum happens to come out right.
    error = np.abs(basis @ solution - 1) + EPS * (np.abs(basis) @ np.abs(solution))
    (constant, slope), rest = np.split(solution / scale, [2])
    poles = []
    for position, order in orders.items():
        own, rest = np.split(rest, [order * (2 if position.imag else 1)])
        poles.append(Pole(position, own[::2] + 1j * own[1::2] if position.imag else own))
    return Rational(constant, slope, poles, float(error.max()))
