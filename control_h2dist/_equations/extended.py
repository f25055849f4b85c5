"""Matrices with 20 or 30 digits, each held as the sum of two floats.

Under high gain, ``A + λBK`` and the residual of a Lyapunov equation are small differences of huge
terms. In double precision they would be mostly rounding.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

from control_h2dist._support.arrays import Array

Self = TypeVar("Self", bound="Extended")

#: Slices of about 20 bits, so many of which cover a float.
_SLICES = 3


@dataclass(frozen=True)
class Extended:
    """The matrix, or the stack of matrices, ``high + low``."""

    high: Array
    low: Array

    #: The error of a few products, beside the largest terms in a row and a column. Each has that of
    #: double precision, on a rest that is a million times smaller.
    ROUNDING: ClassVar[float] = 1e-20

    @classmethod
    def of(cls: type[Self], values: Array | float) -> Self:
        high = np.asarray(values, dtype=float)
        return cls(high, np.zeros(high.shape))

    @classmethod
    def like(cls: type[Self], other: Extended) -> Self:
        return cls.of(other.high) + cls.of(other.low)

    @classmethod
    def block(cls: type[Self], rows: Sequence[Sequence[Extended]]) -> Self:
        return cls(
            np.block([[part.high for part in row] for row in rows]),
            np.block([[part.low for part in row] for row in rows]),
        )

    @property
    def rounded(self) -> Array:
        """The nearest floats."""
        return self.high + self.low

    @property
    def mT(self: Self) -> Self:
        return type(self)(self.high.mT, self.low.mT)

    def scaled(self: Self, powers_of_two: Array) -> Self:
        """The product, entry by entry, with factors that round nothing."""
        return type(self)(self.high * powers_of_two, self.low * powers_of_two)

    def reshape(self: Self, *shape: int) -> Self:
        return type(self)(self.high.reshape(shape), self.low.reshape(shape))

    def __getitem__(self: Self, which: Any) -> Self:
        return type(self)(self.high[which], self.low[which])

    def __neg__(self: Self) -> Self:
        return type(self)(-self.high, -self.low)

    def __add__(self: Self, other: Extended) -> Self:
        # Knuth's two-sum recovers what the addition has rounded away.
        total = self.high + other.high
        share = total - self.high
        lost = (self.high - (total - share)) + (other.high - share)
        return type(self)(total, lost + (self.low + other.low))

    def __sub__(self: Self, other: Extended) -> Self:
        return self + -other

    def __mul__(self: Self, other: Extended) -> Self:
        return self._product(other, np.multiply, (), (), terms=1)

    def __matmul__(self: Self, other: Extended) -> Self:
        # Columns on the left are traded against rows on the right, so that units do not matter.
        columns, rows = np.abs(self.high).max(axis=-2), np.abs(other.high).max(axis=-1)
        trade = np.ldexp(1.0, (np.frexp(rows)[1] - np.frexp(columns)[1]) // 2)
        left, right = self.scaled(trade[..., None, :]), other.scaled(1 / trade[..., None])
        return left._product(right, np.matmul, -1, -2, terms=trade.shape[-1])

    def _product(
        self: Self, other: Extended, multiply: Any, left: Any, right: Any, terms: int
    ) -> Self:
        """Ozaki's splitting: the leading bits of both factors multiply without any rounding."""
        dropped_bits = _dropped_bits(terms)
        (a, a_rest), (b, b_rest) = (
            self._split(left, dropped_bits),
            other._split(right, dropped_bits),
        )
        return type(self)(multiply(a, b), multiply(a, b_rest) + multiply(a_rest, b + b_rest))

    def _split(self, axis: Any, dropped_bits: int) -> tuple[Array, Array]:
        """The leading bits, counted from the largest entry along the axis, and all the rest."""
        size = np.abs(self.high).max(axis, keepdims=True)
        pivot = np.ldexp(1.0, np.frexp(size)[1] + dropped_bits)
        leading = (self.high + pivot) - pivot
        return leading, (self.high - leading) + self.low


class DoubleDouble(Extended):
    """The same with three slices of leading bits in a product, which takes thrice the work."""

    ROUNDING = 1e-30

    def __add__(self: Self, other: Extended) -> Self:
        # A second two-sum keeps `low` below the last digit of `high`, even if the terms cancel.
        total = Extended.__add__(self, other)
        return Extended.__add__(self.of(total.high), self.of(total.low))

    def _product(
        self: Self, other: Extended, multiply: Any, left: Any, right: Any, terms: int
    ) -> Self:
        a, a_rests = DoubleDouble._slices(self, left, terms)
        b, b_rests = DoubleDouble._slices(other, right, terms)
        rest = multiply(a_rests[_SLICES], b_rests[0])
        total = self.of(rest + sum(multiply(a[i], b_rests[_SLICES - i]) for i in range(_SLICES)))
        for i in range(_SLICES):
            for j in range(_SLICES - i):
                total += self.of(multiply(a[i], b[j]))
        return total

    @staticmethod
    def _slices(factor: Extended, axis: Any, terms: int) -> tuple[list[Array], list[Array]]:
        """Successive groups of leading bits, and what is left after none, one, … of them."""
        slices, rests = [], [factor.rounded]
        for _ in range(_SLICES):
            leading, rest = factor._split(axis, _dropped_bits(terms))
            factor = Extended(factor.high - leading, factor.low)
            slices.append(leading)
            rests.append(rest)
        return slices, rests


def _dropped_bits(terms: int) -> int:
    """How many of its 53 bits a factor must lose, so that a sum of so many products is exact."""
    return (55 + math.ceil(math.log2(terms))) // 2
