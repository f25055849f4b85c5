"""Limits on the agents' inputs, and a record of how long each input spent at them."""

import numpy as np

from control_h2dist._simulation.frame import Frame
from control_h2dist._support.arrays import Array, Mask


class Actuators:
    """Each agent's u is clipped to between `low` and `high`. The leader's is not."""

    def __init__(self, frame: Frame, low: Array, high: Array) -> None:
        self._frame, self.low, self.high = frame, low, high
        #: For each agent and input, the time so far for which it was clipped.
        self.clipped_time = np.zeros((frame.size, len(low)))

    def excess(self, commands: Array) -> Array:
        """How far each agent's commands lie beyond their limits; negative within them."""
        return np.maximum(commands - self.high, self.low - commands)

    def applied(self, rows: Array) -> tuple[Array, Mask]:
        """The rows of u for the rows of these commands, and which inputs are clipped."""
        commands = self._frame.values(rows)
        is_clipped, u = self.excess(commands) > 0, rows.copy()
        if is_clipped.any():
            # A common command far beyond the limits would drown the clipped inputs in rounding.
            u[:-1], u[-1] = commands.clip(self.low, self.high), 0
        return u, is_clipped
