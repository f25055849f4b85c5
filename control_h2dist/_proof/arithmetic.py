"""Two kinds of matrix arithmetic in which rounding cannot prove something false.

`Ball` is fast: floating point, with a bound on its own error. `Exact` is rational. Both work
on stacks of matrices and have the same operators, so each inequality is written once.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from control_h2dist._loop.protocol import Arithmetic, Matrices
from control_h2dist._proof.integers import integer_product
from control_h2dist._support.arrays import (
    EPS,
    Array,
    Mask,
    diagonal,
    diagonal_scale,
    outer,
    symmetrised,
)

#: More than all that a product can lose by underflow.
_UNDERFLOW = 1e-300

#: The rounds of `Exact.definiteness`, of which each gains about 15 digits.
_CONGRUENCES = 5


@dataclass(frozen=True)
class Ball:
    """All matrices within `radius` of `centre`, entry by entry."""

    centre: Array
    radius: Array

    @classmethod
    def of(cls, values: Array | float) -> Ball:
        centre = np.asarray(values, dtype=float)
        return cls(centre, np.zeros_like(centre))

    @classmethod
    def block(cls, rows: Sequence[Sequence[Ball]]) -> Ball:
        return cls(
            np.block([[part.centre for part in row] for row in rows]),
            np.block([[part.radius for part in row] for row in rows]),
        )

    @property
    def mT(self) -> Ball:
        return Ball(self.centre.mT, self.radius.mT)

    def reshape(self, *shape: int) -> Ball:
        return Ball(self.centre.reshape(shape), self.radius.reshape(shape))

    def __getitem__(self, which: Any) -> Ball:
        return Ball(self.centre[which], self.radius[which])

    def __neg__(self) -> Ball:
        return Ball(-self.centre, self.radius)

    def __add__(self, other: Ball) -> Ball:
        centre = self.centre + other.centre
        return Ball(centre, (self.radius + other.radius + EPS * np.abs(centre)) * (1 + 4 * EPS))

    def __sub__(self, other: Ball) -> Ball:
        return self + -other

    def __mul__(self, other: Ball) -> Ball:
        return self._product(other, np.multiply, 1)

    def __matmul__(self, other: Ball) -> Ball:
        return self._product(other, np.matmul, self.centre.shape[-1])

    def _product(self, other: Ball, multiply: Callable[..., Array], terms: int) -> Ball:
        rounding = (terms + 4) * EPS
        size = np.abs(other.centre)
        radius = multiply(np.abs(self.centre), other.radius + rounding * size)
        if self.radius.any():
            radius += multiply(self.radius, size + other.radius)
        return Ball(multiply(self.centre, other.centre), radius * (1 + rounding) + _UNDERFLOW)

    def trace_bound(self) -> Fraction:
        """An upper bound on the sum of the traces in the stack."""
        centre, radius = diagonal(self.centre), diagonal(self.radius)
        rounding = (centre.size + 4) * EPS
        slack = (radius.sum() + rounding * np.abs(centre).sum()) * (1 + rounding)
        return Fraction(centre.sum()) + Fraction(slack)

    def definiteness(self) -> tuple[Mask, Mask]:
        """Which symmetric matrices are surely positive definite, and which surely are not."""
        order = self.centre.shape[-1]
        scale = outer(diagonal_scale(self.centre))
        centre, radius = symmetrised(self.centre / scale), symmetrised(self.radius / scale)
        error_bound = (radius + 8 * order * EPS * np.abs(centre)).sum(axis=-1).max(axis=-1)
        finite = np.isfinite(error_bound)
        least = np.linalg.eigvalsh(np.where(finite[..., None, None], centre, 0))[..., 0]
        return least > error_bound, least < -error_bound


@dataclass(frozen=True)
class Exact:
    """Matrices of the rationals ``integers · 2**exponent``, which every float is."""

    integers: NDArray[np.object_]
    exponent: int

    @classmethod
    def of(cls, values: Array | float) -> Exact:
        if not np.isfinite(values).all():
            raise OverflowError("Only a finite number is rational.")
        mantissas, exponents = np.frexp(np.atleast_1d(values))
        least = int(exponents.min(initial=0))
        integers = np.ldexp(mantissas, 53).astype(np.int64).astype(object)
        return cls(integers << (exponents - least).astype(object), least - 53)

    @classmethod
    def block(cls, rows: Sequence[Sequence[Exact]]) -> Exact:
        least = min(part.exponent for row in rows for part in row)
        return cls(np.block([[part._at(least) for part in row] for row in rows]), least)

    def _at(self, exponent: int) -> NDArray[np.object_]:
        return self.integers << (self.exponent - exponent)

    @property
    def mT(self) -> Exact:
        return Exact(self.integers.mT, self.exponent)

    def reshape(self, *shape: int) -> Exact:
        return Exact(self.integers.reshape(shape), self.exponent)

    def __getitem__(self, which: Any) -> Exact:
        return Exact(self.integers[which], self.exponent)

    def __neg__(self) -> Exact:
        return Exact(-self.integers, self.exponent)

    def __add__(self, other: Exact) -> Exact:
        least = min(self.exponent, other.exponent)
        return Exact(self._at(least) + other._at(least), least)

    def __sub__(self, other: Exact) -> Exact:
        return self + -other

    def __mul__(self, other: Exact) -> Exact:
        return Exact(self.integers * other.integers, self.exponent + other.exponent)

    def __matmul__(self, other: Exact) -> Exact:
        return Exact(integer_product(self.integers, other.integers), self.exponent + other.exponent)

    def trace_bound(self) -> Fraction:
        """The sum of the traces in the stack."""
        return int(diagonal(self.integers).sum()) * Fraction(2) ** self.exponent

    def definiteness(self) -> tuple[Mask, Mask]:
        """Which symmetric matrices are proved positive definite, and which are not.

        M is positive definite if some ``TᵀMT`` has a positive diagonal that dominates each
        row. Floating point only suggests T. Each round gains about 15 digits, so a matrix
        that is still open after the last is singular to 70 digits, and is rejected.
        """
        proved = np.zeros(len(self.integers), dtype=bool)
        remaining, M = np.arange(len(proved)), self
        for _ in range(_CONGRUENCES):
            positive = (diagonal(M.integers) > 0).all(axis=1)
            remaining, M = remaining[positive], Exact(M.integers[positive], M.exponent)
            if not len(remaining):
                break
            T = M._whitening()
            M = T.mT @ M @ T
            dominant = (2 * diagonal(M.integers) > np.abs(M.integers).sum(axis=2)).all(axis=1)
            proved[remaining[dominant]] = True
            remaining, M = remaining[~dominant], Exact(M.integers[~dominant], M.exponent)
        return proved, ~proved

    def _whitening(self) -> Exact:
        """T that brings ``TᵀMT`` near a multiple of the identity, if M's diagonal is positive."""
        bits = np.frompyfunc(int.bit_length, 1, 1)(diagonal(self.integers)) // 2
        units = 1 << (bits[:, :, None] + bits[:, None, :])
        scaled = (np.clip(self.integers, -4 * units, 4 * units) / units).astype(float)
        values, vectors = np.linalg.eigh(scaled)
        T = Exact.of(vectors / np.sqrt(np.maximum(np.abs(values), EPS))[:, None, :])
        return Exact(T.integers << (bits.max() - bits)[:, :, None], 0)


def negative_definite(
    form: Callable[[Arithmetic, Mask], Matrices], count: int, arithmetics: Sequence[Arithmetic]
) -> Mask:
    """Which of `count` symmetric matrices are proved negative definite.

    ``form(arithmetic, which)`` builds the stack of the chosen matrices. Each arithmetic takes
    the cases that those before it have left open. A matrix with an infinite term is not proved.
    """
    holds, undecided = np.zeros(count, dtype=bool), np.ones(count, dtype=bool)
    for arithmetic in arithmetics:
        if undecided.any():
            with np.errstate(all="ignore"), suppress(OverflowError):
                proved, refuted = (-form(arithmetic, undecided)).definiteness()
                holds[undecided] = proved
                undecided[undecided] = ~(proved | refuted)
    return holds
