"""Real links: when agents sample, how late their commands act, and how often packets are lost."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from control_h2dist._loop.plant import Plant
from control_h2dist._loop.sampling import delayed, sampled
from control_h2dist._support.arrays import Array

#: A delay this close to a whole number of steps is that number: in floats, 0.3/0.1 is not 3.
_WHOLE = 1e-9

#: The most numbers that an agent may have in flight. Each is a state, and work grows like the
#: cube of their count: at the limit a cost takes seconds, and tuning takes minutes.
MOST_IN_FLIGHT = 200

#: Tuning asks for the same few sets of modes again and again, so this many are remembered.
_REMEMBERED = 6


@dataclass(frozen=True)
class Links:
    """The default is the paper's ideal link."""

    #: The sample time of a continuous agent's controller; None without one, or for discrete agents.
    dt: float | None = None
    #: The time from a sample to the moment when its command acts.
    delay: float = 0.0
    #: The probability that a packet is lost.
    loss: float = 0.0

    def timing(self, agent: Plant) -> tuple[int, float]:
        """The delay as whole sample periods, and the time that is left over."""
        if not self.delay:
            return 0, 0.0
        period = self.dt or agent.time.dt
        steps = self.delay / period
        if abs(steps - round(steps)) <= _WHOLE * max(steps, 1):
            return round(steps), 0.0
        return math.floor(steps), (steps - math.floor(steps)) * period

    def plant(self, agent: Plant, clocks: int = 1) -> Plant:
        """The agent as its controller sees it. Loss is not in it: that differs from link to link.

        The states are x, and then the commands in flight, from the oldest to the newest. With two
        clocks only the second command is delayed.
        """
        if self.dt is not None and agent.coupling is not None:
            modes = _SampledModes(self, agent, clocks)
            return replace(self.plant(replace(agent, coupling=None), clocks), varies=modes)
        steps, lag = self.timing(agent)
        if self.dt is not None:
            agent = sampled(agent, self.dt, lag, clocks)
        elif clocks > 1:
            B, D = np.tile(agent.B, clocks), np.tile(agent.D, clocks)
            agent = replace(agent, B=B, D=D, clocks=clocks)
        return delayed(agent, steps)

    def __str__(self) -> str:
        values = {"dt": self.dt, "delay": self.delay, "loss": self.loss}
        return ", ".join(f"{name} {value:g}" for name, value in values.items() if value)


class _SampledModes:
    """The plant of each mode of agents that are tied by physics, which acts between samples too."""

    def __init__(self, links: Links, agent: Plant, clocks: int) -> None:
        self._links, self._agent, self._clocks = links, agent, clocks
        self._known: dict[bytes, Plant] = {}

    def __call__(self, eigenvalues: Array) -> Plant:
        if (plant := self._known.get(key := eigenvalues.tobytes())) is None:
            A = self._agent.A + eigenvalues[:, None, None] * np.asarray(self._agent.coupling)
            plant = self._links.plant(replace(self._agent, A=A, coupling=None), self._clocks)
            self._known = dict(list(self._known.items())[1 - _REMEMBERED :]) | {key: plant}
        return plant

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_known": {}}
