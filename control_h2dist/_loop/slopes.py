"""Costs with their derivatives in the protocol's `theta`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from control_h2dist._support.arrays import Array


class Slope(NamedTuple):
    """One cost."""

    value: float
    gradient: Array
    #: The part of the Hessian in which the Gramians stay fixed. It is positive semidefinite.
    curvature: Array
    #: Computes the exact Hessian; None where that cannot be had.
    hessian: Callable[[], Array | None] = lambda: None

    def times(self, factor: float) -> Slope:
        """The slope of a multiple of the cost, without a Hessian."""
        return Slope(factor * self.value, factor * self.gradient, factor * self.curvature)


class Slopes(NamedTuple):
    """Several costs. Second derivatives are large, so they are formed only for a weighted sum."""

    values: Array
    #: A row for each cost.
    gradients: Array
    curvature: Callable[[Array], Array]
    hessian: Callable[[Array], Array | None] = lambda weights: None

    @classmethod
    def of(cls, slope_of: Callable[..., Slope | None], items: Iterable[object]) -> Slopes | None:
        """The cost of each item; None as soon as one has none."""
        slopes: list[Slope] = []
        for slope in map(slope_of, items):
            if slope is None:
                return None
            slopes.append(slope)
        values, gradients, curvatures, _ = map(np.array, zip(*slopes, strict=True))

        def hessian(weights: Array) -> Array | None:
            total = np.zeros(curvatures.shape[1:])
            for k in np.flatnonzero(weights).tolist():
                if (own := slopes[k].hessian()) is None:
                    return None
                total += weights[k] * own
            return total

        return cls(values, gradients, lambda weights: np.tensordot(weights, curvatures, 1), hessian)

    def total(self, weights: Array) -> Slope:
        """The weighted sum."""
        value, hessian = float(weights @ self.values), cache(lambda: self.hessian(weights))
        return Slope(value, weights @ self.gradients, self.curvature(weights), hessian)

    def mean(self) -> Slope:
        return self.total(np.full(len(self.values), 1 / len(self.values)))

    def logarithms(self, offset: float = 0) -> Slopes:
        """``log(cost + offset)`` for each."""
        values = self.values + offset
        gradients = self.gradients / values[:, None]

        def hessian(weights: Array) -> Array | None:
            inner = self.hessian(weights / values)
            return None if inner is None else inner - (weights * gradients.T) @ gradients

        return Slopes(
            np.log(values), gradients, lambda weights: self.curvature(weights / values), hessian
        )
