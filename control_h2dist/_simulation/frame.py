"""The agents' common motion, and their deviations from it.

The two are kept apart, so that a growing common motion cannot drown the disagreement in rounding.
All signals of a simulation are arrays of N + 1 *rows*: each agent's deviation, and then the common
part. That is the leader's if there is a leader. Otherwise any split will do, and after each step
the agents' mean is moved into the common row.
"""

from dataclasses import dataclass

import numpy as np

from control_h2dist._simulation.maps import Map
from control_h2dist._support.arrays import Array


@dataclass(frozen=True)
class Frame:
    """The coordinates in which N agents are simulated."""

    size: int
    has_leader: bool

    def rows(self, values: Array) -> Array:
        """The rows of a signal that has these values at the agents, and is zero at the leader."""
        rows = np.zeros((self.size + 1, values.shape[1]))
        rows[:-1] = values
        return self.centred(rows)

    def centred(self, rows: Array) -> Array:
        """Without a leader, move the deviations' mean into the common row, in place."""
        if not self.has_leader:
            mean = rows[:-1].sum(axis=0) / self.size
            rows[:-1] -= mean
            rows[-1] += mean
        return rows

    def values(self, rows: Array) -> Array:
        """The agents' own values; with a leader, their errors."""
        return rows[:-1] if self.has_leader else rows[:-1] + rows[-1]

    def each(self, stack: Array) -> Map:
        """The map by which each agent multiplies its `values` with its own matrix."""
        if self.has_leader:
            return Map(stack, np.zeros_like(stack[:1]), np.zeros_like(stack[0]))
        return Map(stack, stack - stack[0], stack[0])
