"""All that acts on a loop from outside."""

from dataclasses import dataclass

import numpy as np

from control_h2dist._simulation.frame import Frame
from control_h2dist._simulation.maps import Map
from control_h2dist._simulation.signals import Signal
from control_h2dist._support.arrays import Array


@dataclass(frozen=True, eq=False)
class Drive:
    """The given signals, which are d and then the leader's input, and the source of white noise.

    A signal that the user left out has no channels, so that it costs nothing. Every row holds the
    leader's input, since that moves every error.
    """

    frame: Frame
    disturbance: Signal | None
    leader_input: Signal | None
    noise: np.random.Generator | None

    @property
    def knots(self) -> list[Array]:
        """The times at which each given signal bends."""
        return [signal.knots[:-1] for signal in (self.disturbance, self.leader_input) if signal]

    def is_at_rest(self, state: Array) -> bool:
        """Whether there is a leader, and it stays at zero."""
        return self.frame.has_leader and not (self.leader_input or state[-1].any())

    def entry(self, of_disturbance: Map, of_leader_input: Map) -> Map:
        """The map through which the given signals enter, from that of each."""
        first = of_disturbance.changed(lambda M: M if self.disturbance else M[..., :0])
        return first.beside(of_leader_input) if self.leader_input else first

    def over(self, start: float, end: float) -> tuple[Array, Array]:
        """The rows of the given signals at both ends of a step. In between they are linear."""
        first = last = np.empty((self.frame.size + 1, 0))
        if self.disturbance:
            first, last = map(self.frame.rows, self.disturbance.over(start, end))
        if self.leader_input:
            everywhere = np.ones((len(first), 1))
            before, after = (everywhere * u for u in self.leader_input.over(start, end))
            first, last = np.hstack([first, before]), np.hstack([last, after])
        return first, last

    def disturbance_at(self, time: float, channels: int) -> Array:
        """The rows of the given d, which are zero if none is given."""
        if self.disturbance is None:
            return np.zeros((self.frame.size + 1, channels))
        return self.frame.rows(self.disturbance.over(time, time)[0])

    def normal(self, count: int) -> Array:
        """The rows of `count` standard normal numbers for each agent; none without white noise."""
        if self.noise is None:
            return np.empty((self.frame.size + 1, 0))
        return self.frame.rows(self.noise.standard_normal((self.frame.size, count)))
