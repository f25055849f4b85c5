"""One network as the search sees it: functions of the flat vector theta of free entries."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from control_h2dist._costs import CostModel
from control_h2dist._loop.modes import Slope
from control_h2dist._loop.plant import Plant
from control_h2dist._loop.protocol import Protocol
from control_h2dist._methods import riccati
from control_h2dist._methods.request import Request
from control_h2dist._support.arrays import Array

#: The products in a Lyapunov equation could overflow for a gain beyond this.
_HUGE = 1e100


class Case:
    """The cost J and the barrier H of one network. An observer's gain G stays fixed.

    H is the H2 cost of a few watched parts of the network, with every state excited and seen, and
    shifted by a decay rate. So it is infinite wherever one of them decays too slowly.
    """

    def __init__(self, model: CostModel, request: Request, G: Array | None) -> None:
        plant = model.problem.plant
        self.model, self.rate = model, request.rate
        #: The range of the factors by which the network multiplies K.
        self.span = request.span or model.bounds
        self._surrogate = model.surrogate(request.span)
        self._protocol = Protocol(plant, np.zeros(plant.gain_shape), G)
        self.fully_weighted = _fully_weighted(plant)
        self._shifted = self.fully_weighted.shifted(self.rate)
        lone, used = riccati.lone_design(plant.fully_measured, self.rate), plant.gain_shape[1]
        #: The best gain for a single agent, on the states that K can use.
        self.lone_gain = np.asarray(lone.K)[:, :used]
        #: About the lower bound. It keeps the logarithm finite if J can reach zero.
        self.offset = model.weight * float(plant.traces(lone.P[0])) + 1e-300
        self._input_weight = plant.input_price.T @ plant.input_price
        self.has_many_valleys = len(self.lone_gain) > 1
        #: The natural size of each entry of theta.
        self.units = 1 / np.outer(np.sqrt(np.diag(self._input_weight)), plant.scale[:used]).ravel()

    def protocol(self, theta: Array) -> Protocol:
        return replace(self._protocol, K=self._gain(theta))

    def imitation(self, gain: Array, lam: float) -> Array:
        """The theta under which the mode of this eigenvalue runs a lone agent's gain."""
        return gain[:, : self._protocol.K.shape[1]].ravel() / lam

    def cost(self, theta: Array) -> Slope | None:
        """J by the present quadrature; None if that has an unstable mode."""
        if not np.abs(theta).max() < _HUGE:
            return None
        return self._flat(self._surrogate.cost(self._protocol.observed, self._gain(theta)))

    def barrier(self, anchor: Array, rate: float) -> Callable[[Array], Slope | None]:
        """H for this decay rate. Its parts weigh the same at the anchor."""
        plant = self.fully_weighted.shifted(rate)
        weights = 1 / self._surrogate.watched_costs(plant, self._gain(anchor))

        def barrier(theta: Array) -> Slope | None:
            if not np.abs(theta).max() < _HUGE:
                return None
            return self._flat(self._surrogate.watched_sum(plant, self._gain(theta), weights))

        return barrier

    def barrier_parts(self, theta: Array) -> Array:
        """Each grows without limit as its part of the network nears the least decay rate."""
        return self._surrogate.watched_costs(self._shifted, self._gain(theta))

    def seems_to_decay(self, theta: Array, rate: float) -> bool:
        """Whether the watched parts decay faster than this."""
        return self._surrogate.watched_are_stable(
            self.fully_weighted.shifted(rate), self._gain(theta)
        )

    def finds_slow_parts(self, theta: Array) -> bool:
        """Check the whole network, and watch from now on what is too slow."""
        return self._surrogate.watch_unstable(self._shifted, self._gain(theta))

    def decay_rate(self, theta: Array) -> float:
        return self.model.rate(self.fully_weighted, self._gain(theta))

    def use_quadrature(self, fine: bool) -> None:
        self._surrogate.use_quadrature(fine)

    def refine_quadrature(self, theta: Array) -> bool:
        """Refine the quadrature if it is too coarse for these gains. True if so."""
        return self._surrogate.refine_quadrature(self.protocol(theta))

    def _gain(self, theta: Array) -> Array:
        return theta.reshape(self._protocol.K.shape)

    def _flat(self, slope: Slope | None) -> Slope | None:
        if slope is None or not 0 <= slope.value < math.inf:
            return None
        curvature = np.kron(self._input_weight, slope.curvature).astype(float)
        return Slope(slope.value, slope.gradient.ravel(), curvature, slope.hessian)


def _fully_weighted(plant: Plant) -> Plant:
    """The same dynamics with every state excited and seen, so that no slow mode is free."""
    n, m = plant.B.shape
    price = plant.input_price
    C = np.r_[np.diag(np.sqrt(plant.state_weights)), np.zeros((len(price), n))]
    D = np.r_[np.zeros((n, m)), price]
    return Plant(plant.A, plant.B, C, D, np.diag(plant.scale), time=plant.time, hidden=plant.hidden)
