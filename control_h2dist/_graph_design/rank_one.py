"""The cost after adding any one link, for all links at once.

With the gains held, the cost is ``Σ f(λ)`` over the eigenvalues of L. In partial fractions that is
a sum of traces of powers of ``R = (L − p)⁻¹``, for the poles p of f. A link adds ``w·eeᵀ`` to L,
which multiplies ``det(L − p)`` by

    h(p) = 1 + w·eᵀRe.

So ``tr Rᵐ`` falls by m times the m-th Taylor coefficient of ``log h`` at p, and those of h are
``w·eᵀRᵐ⁺¹e``. For a real p, the sign of h tells whether an eigenvalue has crossed p. At the limits
of the stable region, that decides stability.
"""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from control_h2dist._graph_design.links import Links
from control_h2dist._graph_design.rational import Pole, Rational
from control_h2dist._loop.stability import Interval
from control_h2dist._support.arrays import EPS, Array, Indices, Mask

#: The Taylor coefficients of a function of p. Each is an array, which is complex if p is.
Series: TypeAlias = list[NDArray[Any]]

#: Powers of R are kept for the next question, as long as they take up less than this.
_KEPT_BYTES = 400e6

#: Candidates are taken this many at a time, so that the arrays stay in the processor's cache.
_BATCH = 2**14

#: The relative error of a pole of f, and of a limit of stability.
_POLE_ERROR = 1e-13


def modes_of(links: Links) -> tuple[Array, Array]:
    """The nonzero eigenvalues of L, and their vectors, with a last row of zeros for the leader."""
    L, skipped = links.laplacian, int(not links.has_leader)
    # This moves the consensus mode below zero, where it cannot mix with a slow one.
    L -= skipped * L.trace() / len(L) ** 2
    values, vectors = scipy.linalg.eigh(L.T, overwrite_a=True, check_finite=False, driver="evd")
    return values[skipped:], np.vstack([vectors[:, skipped:], np.zeros(len(L) - skipped)])


class Resolvent:
    """The powers of ``R = (L − p)⁻¹`` on the disagreement, from one eigendecomposition."""

    def __init__(self, links: Links) -> None:
        self.has_leader = links.has_leader
        self.eigenvalues, self._vectors = modes_of(links)
        self._kept: dict[tuple[complex, int], NDArray[Any]] = {}

    def powers(self, p: complex, count: int, added: Links) -> tuple[Series, int]:
        """``R, R², …`` once links are added, and how many eigenvalues those lift above a real p.

        The powers are the Taylor coefficients of R, so Woodbury's identity is applied to series.
        """
        R = [self._power(p, k + 1) for k in range(count)]
        if not len(added):
            return R, 0
        rows = [M[added.first] - M[added.second] for M in R]
        H = [U[:, added.first] - U[:, added.second] for U in rows]
        H[0] += np.diag(1 / added.weights)
        inverse = np.linalg.inv(H[0])
        X: Series = []
        for k in range(count):
            X.append(inverse @ (rows[k] - sum(H[a + 1] @ X[k - 1 - a] for a in range(k))))
            lowered = np.vstack(rows[: k + 1]).T @ np.vstack(X[::-1])
            R[k] = np.subtract(R[k], lowered, out=lowered)
        return R, 0 if p.imag else int((np.linalg.eigvalsh(H[0]) < 0).sum())

    def forget(self) -> None:
        """Make room for the poles of other gains."""
        self._kept = {key: power for key, power in self._kept.items() if key[0] == 0}

    def _power(self, p: complex, k: int) -> NDArray[Any]:
        if (p, k) in self._kept:
            return self._kept[p, k]
        scale = (self.eigenvalues - p) ** -k
        power = self._function(scale.real)
        if p.imag:
            power = power + 1j * self._function(scale.imag)
        if power.nbytes + sum(kept.nbytes for kept in self._kept.values()) < _KEPT_BYTES:
            self._kept[p, k] = power
        return power

    def _function(self, values: Array) -> Array:
        """``V·diag(values)·Vᵀ``, by products of a matrix with itself, which take half the time."""
        roots = self._vectors * np.sqrt(np.abs(values))
        if (values >= 0).all():
            return roots @ roots.T
        plus, minus = roots[:, values > 0], roots[:, values < 0]
        return plus @ plus.T - minus @ minus.T


class Formula:
    """The costs of one mode cost f, on graphs whose stable eigenvalues lie in the span."""

    def __init__(self, f: Rational, region: list[Interval], span: Interval) -> None:
        self._f, self._region, self._span = f, region, span

    def costs(self, base: Resolvent, added: Links, candidates: Links) -> tuple[Array, Array]:
        """The cost with the added links and each candidate, and an estimate of its error.

        If the candidates are links to a leader that the base lacks, none may be added.
        """
        f, from_leader = self._f, candidates.first == candidates.size
        is_first_leader = bool(from_leader.any() and not base.has_leader)
        modes = len(base.eigenvalues) + is_first_leader
        trace = base.eigenvalues.sum() + added.weights @ (2 - (added.first == added.size))
        costs = f.constant * modes + f.slope * (trace + candidates.weights * (2 - from_leader))
        errors = np.zeros(len(candidates))
        with np.errstate(all="ignore"):
            for pole in f.poles:
                for part, term, error in self._terms(
                    pole, base, added, candidates, is_first_leader
                ):
                    costs[part] += term
                    errors[part] += error
            stable, is_unsure = np.zeros(len(candidates), int), np.zeros(len(candidates), bool)
            for interval in self._region:
                for sign, limit in zip((-1, 1), interval, strict=True):
                    if limit >= self._span[1]:
                        stable += sign * modes
                    elif limit > self._span[0]:
                        below, is_close = self._below(
                            limit, base, added, candidates, is_first_leader
                        )
                        stable += sign * below
                        is_unsure |= is_close
            errors += 2 * f.error * costs
        is_stable = stable == modes
        is_unsure |= is_stable & ~((costs > 0) & (errors < np.inf))
        costs[~is_stable], errors[~is_stable] = np.inf, 0
        costs[is_unsure], errors[is_unsure] = 0, np.inf
        return costs, errors

    def _terms(
        self, pole: Pole, base: Resolvent, added: Links, candidates: Links, is_first_leader: bool
    ) -> Iterator[tuple[slice, Array, Array]]:
        """For each batch of candidates: one pole's part of the cost, and its error."""
        p, coefficients = pole
        R, _ = base.powers(p, len(coefficients) + 1, added)
        present = sum(c * M.trace() for c, M in zip(coefficients, R, strict=False))
        norm, noise = _norm(base, p, R[0]), self._noise(p)
        for part, h in _determinant_ratios(R, p, candidates, is_first_leader):
            ratios = [coefficient / h[0] for coefficient in h[1:]]
            # To rounding, every eigenvalue is off by the noise. This bounds 1/|λ − p| for them all.
            nearness = norm + np.abs(ratios[0])
            falls: Series = []
            term, error, slope = present, 0.0, noise * nearness
            for m, coefficient in enumerate(coefficients):
                falls.append(
                    (m + 1) * ratios[m] - sum(falls[k] * ratios[m - 1 - k] for k in range(m))
                )
                slope *= nearness
                term, error = (
                    term - coefficient * falls[m],
                    error + (m + 1) * abs(coefficient) * slope,
                )
            yield part, np.real(term), np.asarray(error)

    def _below(
        self, limit: float, base: Resolvent, added: Links, candidates: Links, is_first_leader: bool
    ) -> tuple[Indices, Mask]:
        """How many eigenvalues lie below a limit, and whether one may lie on it."""
        R, lifted = base.powers(limit, 1, added)
        ratios = _determinant_ratios(R, limit, candidates, is_first_leader)
        h = np.concatenate([series[0] for _, series in ratios])
        direction = -1 if is_first_leader else np.sign(candidates.weights).astype(int)
        below = (base.eigenvalues < limit).sum() - lifted - direction * (h < 0)
        error = 10 * self._noise(limit) * np.abs(candidates.weights) * _norm(base, limit, R[0]) ** 2
        return below, ~(np.abs(h) > error * (limit if is_first_leader else 1))

    def _noise(self, p: complex) -> float:
        """How far rounding may move an eigenvalue against a pole."""
        return 2 * EPS * self._span[1] + _POLE_ERROR * abs(p)


def _norm(base: Resolvent, p: complex, R: NDArray[Any]) -> float:
    """A bound on the norm of the resolvent, both before links were added to the base and after."""
    return float(np.max([1 / np.abs(base.eigenvalues - p).min(), np.linalg.norm(R)]))


def _determinant_ratios(
    R: Series, p: complex, candidates: Links, is_first_leader: bool
) -> Iterator[tuple[slice, Series]]:
    """The series of h for each batch of candidates.

    The first link to a leader also makes a mode of the consensus, whose eigenvalue was zero. The
    determinant on the disagreement then grows by ``w/N − p·h(p)``.
    """
    diagonals = [M.diagonal().copy() for M in R]
    for start in range(0, len(candidates), _BATCH):
        batch = candidates[part := slice(start, start + _BATCH)]
        i, j, w = batch.first, batch.second, batch.weights
        across = i * len(R[0]) + j
        h = [
            w * (d.take(i) + d.take(j) - 2 * M.take(across))
            for d, M in zip(diagonals, R, strict=True)
        ]
        h[0] += 1
        if is_first_leader:
            h = [-p * own - earlier for own, earlier in zip(h, [-w / batch.size, *h], strict=False)]
        yield part, h
