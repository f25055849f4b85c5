"""The time seam: all that differs between continuous and discrete time.

A plant's matrix A always gives the *change* of the state: its derivative ``ẋ = Ax``, or its
increment ``x⁺ − x = Ax``. Most formulas are then the same in both times, and a short sample time,
at which x⁺ is nearly x, costs no digits.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from control_h2dist._equations import (
    DiscreteLyapunov,
    Extended,
    Lyapunov,
    decay_rates,
    discrete_regulator,
    growth_per_step,
    has_full_rank,
    regulator,
)
from control_h2dist._support.arrays import EPS, Array, Mask


class Time(ABC):
    """What the matrix A of a plant means."""

    #: The time base as python-control writes it: 0, the sample time, or True.
    dt: float
    #: The solver of this time's Lyapunov equation, ``change(Y, A) + Q = 0``.
    lyapunov: ClassVar[type[Lyapunov]]

    @abstractmethod
    def system_matrix(self, A: NDArray[Any]) -> NDArray[Any]:
        """The A of python-control that belongs to a plant's A."""

    @abstractmethod
    def plant_matrix(self, A: Array) -> Extended:
        """The plant's A that belongs to an A of python-control, without any rounding."""

    @abstractmethod
    def growth(self, eigenvalues: NDArray[Any]) -> Array:
        """The exponent, per second, with which the motion along each eigenvalue of A grows."""

    @abstractmethod
    def exponent(self, eigenvalues: NDArray[Any]) -> NDArray[Any]:
        """The complex s for which the motion along each eigenvalue of A is ``exp(st)``."""

    @abstractmethod
    def eigenvalue(self, exponents: NDArray[Any]) -> NDArray[Any]:
        """The inverse of `exponent`."""

    @abstractmethod
    def decay_rates(self, A: NDArray[Any]) -> tuple[Array, Array]:
        """The slowest decay rate of each matrix in a stack, and its error bound from rounding."""

    @abstractmethod
    def regulator(self, A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
        """The stabilising Riccati solution P for the cost ``|Cx + Du|²``, and its gain u = Fx."""

    @abstractmethod
    def successor(self, A: Any, X: Any) -> Any:
        """X after one step under A: ``X + AX``, or X itself if steps are infinitely short."""

    @abstractmethod
    def carried(self, B: Any, P: Any) -> Any:
        """``BᵀPB``, what an input adds to xᵀPx in one step; zero if steps are infinitely short."""

    @abstractmethod
    def shift(self, rate: float) -> tuple[float, float]:
        """a and b for which ``b·(A + aI)`` is stable just when A decays faster than `rate`."""

    @abstractmethod
    def decay_margin(self, rate: float) -> float:
        """A number μ for which ``change(P, A) + μP ≺ 0`` proves decay faster than `rate`."""

    @abstractmethod
    def input_weight(self, A: Array, B: Array, C: Array, D: Array) -> Array:
        """A matrix like D, which needs full column rank for a best gain to exist."""

    @abstractmethod
    def exact_power(self, power: int) -> int:
        """The part of a mode's weight λᵖ that one P for a whole range of λ can take exactly.

        The rest of the weight is replaced by its greatest value on the range.
        """

    def change(self, P: Any, A: Any) -> Any:
        """The matrix of the change in ``xᵀPx`` under A, in any arithmetic."""
        return self.lyapunov.change(P, A)

    def is_stable(self, A: NDArray[Any]) -> Mask:
        """Whether each matrix in a stack is stable by more than rounding."""
        return np.greater(*self.decay_rates(A))


@dataclass(frozen=True)
class Continuous(Time):
    """``ẋ = Ax``."""

    dt = 0
    lyapunov = Lyapunov

    def system_matrix(self, A: NDArray[Any]) -> NDArray[Any]:
        return A

    def plant_matrix(self, A: Array) -> Extended:
        return Extended.of(A)

    def growth(self, eigenvalues: NDArray[Any]) -> Array:
        return eigenvalues.real

    def exponent(self, eigenvalues: NDArray[Any]) -> NDArray[Any]:
        return eigenvalues

    def eigenvalue(self, exponents: NDArray[Any]) -> NDArray[Any]:
        return exponents

    def decay_rates(self, A: NDArray[Any]) -> tuple[Array, Array]:
        return decay_rates(A)

    def regulator(self, A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
        return regulator(A, B, C, D)

    def successor(self, A: Any, X: Any) -> Any:
        return X

    def carried(self, B: Any, P: Any) -> Any:
        # An empty sum is exactly zero in every arithmetic.
        return B.mT[..., :0] @ P[..., :0, :0] @ B[..., :0, :]

    def shift(self, rate: float) -> tuple[float, float]:
        return rate, 1.0

    def decay_margin(self, rate: float) -> float:
        return 2 * rate

    def input_weight(self, A: Array, B: Array, C: Array, D: Array) -> Array:
        return D

    def exact_power(self, power: int) -> int:
        return power


@dataclass(frozen=True)
class Discrete(Time):
    """``x⁺ = x + Ax``, once every dt. If dt is True, rates are per step."""

    dt: float
    lyapunov = DiscreteLyapunov

    def system_matrix(self, A: NDArray[Any]) -> NDArray[Any]:
        return A + np.eye(len(A))

    def plant_matrix(self, A: Array) -> Extended:
        return Extended.of(A) - Extended.of(np.eye(len(A)))

    def growth(self, eigenvalues: NDArray[Any]) -> Array:
        return growth_per_step(eigenvalues) / self.dt

    def exponent(self, eigenvalues: NDArray[Any]) -> NDArray[Any]:
        return self.growth(eigenvalues) + 1j * np.angle(1 + eigenvalues) / self.dt

    def eigenvalue(self, exponents: NDArray[Any]) -> NDArray[Any]:
        return np.expm1(exponents * self.dt)

    def decay_rates(self, A: NDArray[Any]) -> tuple[Array, Array]:
        rates, error_bound = decay_rates(A, growth_per_step)
        return rates / self.dt, error_bound / self.dt

    def regulator(self, A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
        return discrete_regulator(A, B, C, D)

    def successor(self, A: Any, X: Any) -> Any:
        return X + A @ X

    def carried(self, B: Any, P: Any) -> Any:
        return B.mT @ P @ B

    def shift(self, rate: float) -> tuple[float, float]:
        return -math.expm1(-rate * self.dt), math.exp(rate * self.dt)

    def decay_margin(self, rate: float) -> float:
        return -math.expm1(-2 * rate * self.dt) * (1 + 4 * EPS)  # rounded to the safe side

    def input_weight(self, A: Array, B: Array, C: Array, D: Array) -> Array:
        """An input that is free in its own step may show in z later, so ``[D; CB; CA_dB; …]``.

        It takes no more of these blocks than it needs for full rank.
        """
        weight = D
        for _ in range(len(A)):
            if has_full_rank(weight):
                break
            weight, B = np.r_[weight, C @ B], B + A @ B
        return weight

    def exact_power(self, power: int) -> int:
        return 0


CONTINUOUS = Continuous()
