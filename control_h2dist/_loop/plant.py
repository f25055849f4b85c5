"""The plant seam: the matrices on which the gains act."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from control_h2dist._equations import state_scale
from control_h2dist._loop.time import CONTINUOUS, Time
from control_h2dist._support.arrays import Array, ReadOnlyArrays, frozen


@dataclass(frozen=True, eq=False)
class Plant(ReadOnlyArrays):
    """The state changes by ``Ax + Bu + Ed``, and ``z = Cx + Du + Fd``.

    That change is the derivative or the increment, as `time` says. There may be a measurement
    ``y = Cy x + Dy d``. The matrices of a plant from `at` are stacks, with one for each mode.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array
    Cy: Array | None = None
    Dy: Array | None = None
    time: Time = CONTINUOUS
    #: How many of the last states K cannot use, such as commands in flight or an observer's errors.
    hidden: int = 0
    #: The feedthrough from d to z. Only in discrete time can there be one at a finite cost.
    F: Array | None = None
    #: What rounding took from A when it was made from the user's matrix. Proofs add it back.
    A_rest: Array | None = None
    #: How an observer's correction reaches the state, if not directly. Under sampling it is held.
    injection: Array | None = None
    #: With two clocks the inputs are the prompt command, and then the late one. Their sum is u.
    clocks: int = 1
    #: The physical coupling, if it lies on the protocol's graph: the mode's A gains λ times this.
    coupling: Array | None = None
    #: Under sampling that coupling changes every matrix. This then gives the plant for each λ.
    varies: Callable[[Array], Plant] | None = None

    @classmethod
    def of_system(cls, time: Time, A: Array, *others: Any, F: Array | None = None) -> Plant:
        """The plant of a system whose A means what it does in python-control."""
        exact = time.plant_matrix(A)
        plant = cls(frozen(exact.high), *others)
        return replace(plant, time=time, F=F, A_rest=exact.low if exact.low.any() else None)

    @property
    def order(self) -> int:
        return int(self.A.shape[-1])

    @property
    def gain_shape(self) -> tuple[int, int]:
        """The shape of K: a row for each input, and a column for each of the agent's own states."""
        return self.B.shape[-1] // self.clocks, self.order - self.hidden

    @property
    def feedthrough(self) -> Array:
        """F, or zeros."""
        return np.zeros((self.C.shape[-2], self.E.shape[-1])) if self.F is None else self.F

    @property
    def constant(self) -> Any:
        """The part of a lone agent's cost that no gain changes; for a stack, of each mode's."""
        return np.sum(self.feedthrough**2, axis=(-2, -1))

    @property
    def scale(self) -> Array:
        """The natural size of each state."""
        return state_scale(self.A, np.c_[self.B, self.E], self.C)

    @property
    def measurement(self) -> tuple[Array, Array]:
        if self.Cy is None or self.Dy is None:
            raise ValueError(
                "This agent measures its whole state, so it has no observer gain G. "
                "Leave G out, or give the agent a measurement Cy."
            )
        return self.Cy, self.Dy

    @property
    def sensor(self) -> tuple[Array, Array]:
        """From the state and from d to what the agent measures: y, or else its own x."""
        if self.Cy is not None:
            return self.measurement
        n = self.gain_shape[1]
        return np.eye(n, self.order), np.zeros((n, self.E.shape[1]))

    @property
    def input_weight(self) -> Array:
        """A matrix like D, which needs full column rank for a best gain to exist."""
        return self.time.input_weight(self.A, self.B, self.C, self.D)

    @property
    def state_weights(self) -> Array:
        """A positive weight for every state, of the size of those in CᵀC, in any units."""
        scale = self.scale
        size = np.linalg.norm(self.C * scale) or np.linalg.norm(self.D) or 1.0
        return (size / scale) ** 2

    @property
    def dual(self) -> Plant:
        """The plant whose feedback gain is minus the transpose of this one's observer gain."""
        Cy, Dy = self.measurement
        return Plant(self.A.T, Cy.T, self.E.T, Dy.T, self.C.T, time=self.time)

    @property
    def fully_measured(self) -> Plant:
        """The same plant under a gain that may use every state, without an observer."""
        return replace(self, Cy=None, Dy=None, hidden=0, injection=None)

    @property
    def fully_weighted(self) -> Plant:
        """The same dynamics with every state excited and seen, so that no slow mode is free."""
        weight, n = self.input_weight, self.order
        C = np.r_[np.diag(np.sqrt(self.state_weights)), np.zeros((len(weight), n))]
        D, E = np.r_[np.zeros((n, weight.shape[1])), weight], np.diag(self.scale)
        unmeasured = replace(self, Cy=None, Dy=None, injection=None)
        return unmeasured._changed(lambda plant: replace(plant, C=C, D=D, E=E, F=None))

    def at(self, eigenvalues: Array) -> Plant:
        """The plant of these modes. Unless it `varies`, that is the plant itself."""
        return self if self.varies is None else self.varies(eigenvalues)

    def shifted(self, rate: float) -> Plant:
        """The plant whose modes are stable just when this one's decay faster than `rate`."""
        offset, factor = self.time.shift(rate)

        def shift(plant: Plant) -> Plant:
            A, B, C, D = plant.A + offset * np.eye(plant.order), plant.B, plant.C, plant.D
            coupling = None if plant.coupling is None else factor * plant.coupling
            return replace(
                plant, A=factor * A, B=factor * B, C=factor * C, D=factor * D, coupling=coupling
            )

        return self._changed(shift)

    def _changed(self, change: Callable[[Plant], Plant]) -> Plant:
        """The same change of this plant, and of the plant of each mode."""
        if (varies := self.varies) is None:
            return change(self)
        return replace(change(self), varies=lambda eigenvalues: change(varies(eigenvalues)))

    def regulator(self) -> tuple[Array, Array]:
        """The Riccati solution P and the gain F of the best state feedback ``u = Fx``."""
        return self.time.regulator(self.A, self.B, self.C, self.D)

    def observer_gain(self, correction: Array) -> Array:
        """The G for which ``injection·G`` is this correction, in a plant without delay."""
        return (
            correction
            if self.injection is None
            else np.linalg.solve(self.injection, correction).astype(float)
        )

    def traces(self, Y: Array) -> Array:
        """``tr(EᵀYE)`` for each positive semidefinite Y."""
        return np.maximum(((Y @ self.E) * self.E).sum(axis=(-2, -1)), 0)
