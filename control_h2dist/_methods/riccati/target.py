"""What one Riccati design must cover."""

from typing import NamedTuple

import numpy as np

from control_h2dist._loop.plant import Plant
from control_h2dist._loop.stability import Interval
from control_h2dist._methods.riccati.coupling import Coupling
from control_h2dist._proof.claims import WholeRange
from control_h2dist._support.arrays import Array


class Target(NamedTuple):
    """A range of λ, and the graphs on which the bound is to hold: see `WholeRange`."""

    span: Interval
    power: int
    modes: int
    weight: float
    coupling: Coupling
    epsilon: float | None = None
    rate: float = 0.0

    @property
    def greatest_weight(self) -> float:
        """λᵖ at the upper end of the range."""
        return self.span[1] ** self.power

    def claim(self, plant: Plant) -> WholeRange:
        return WholeRange(plant, self.power, self.modes, self.weight, self.span)

    def strictness(self, plant: Plant, floor: float) -> Array:
        """The weight on every state that makes the inequality strict: εI, or a relative floor."""
        if self.epsilon is None:
            return np.diag(floor * self.greatest_weight * plant.state_weights)
        return self.epsilon * np.eye(plant.order)
