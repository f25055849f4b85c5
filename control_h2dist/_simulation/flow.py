"""A linear system in continuous time, which is what every loop is between two instants."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from control_h2dist._equations import balancing, rescaled
from control_h2dist._simulation.maps import Map
from control_h2dist._support.arrays import Array

#: Takes the rows of the state, and of the given signals at both ends, to those of the next state.
Substep = Callable[[Array, Array, Array], Array]
#: Gives for a time h the number of substeps that make it up, and one of them.
Steps = Callable[[float], tuple[int, Substep]]


class Flow(NamedTuple):
    """``ẋ = A(x) + E(given signals) + noise(white noise)``."""

    A: Map
    E: Map
    noise: Map

    def balanced(self) -> tuple[Flow, Array]:
        """The flow of ``x/scale``, in which a typical agent's states weigh alike; and the scale."""
        links = (graph.diagonal().mean() * blocks.mean(axis=0) for graph, blocks in self.A.links)
        scale = balancing(sum(links, self.A.own.mean(axis=0)))
        E, noise = (each.changed(lambda M: M / scale[:, None]) for each in (self.E, self.noise))
        return Flow(self.A.changed(lambda M: rescaled(M, scale)), E, noise), scale

    def is_uniform(self, is_at_rest: bool) -> bool:
        """Whether all agents obey one equation, on which the common row does not pull.

        A leader that `is_at_rest` stays at zero, and so pulls on nothing.
        """
        is_pulled = not is_at_rest and self.A.pulls
        return all(each.is_uniform for each in self) and not is_pulled


def through(steps: Steps, h: float, state: Array, start: Array, end: Array) -> Array:
    """The state after a time h, in which the given signals go from `start` to `end`."""
    count, substep = steps(h)
    if count == 1:
        return substep(state, start, end)
    for k in range(count):
        state = substep(state, *(start + (end - start) * (j / count) for j in (k, k + 1)))
    return state


def nearest_line(h: float, mean: Array, tilt: Array) -> tuple[Array, Array]:
    """The start and the rise of the line that is nearest to white noise over a time h.

    It is made from two standard normal signals, and has the noise's integral and first moment.
    """
    return (mean - np.sqrt(3) * tilt) / np.sqrt(h), 2 * np.sqrt(3 / h) * tilt
