"""What every kind of loop offers, and the one run that steps through it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from control_h2dist._simulation.drive import Drive
from control_h2dist._simulation.timeline import Timeline
from control_h2dist._support.arrays import Array
from control_h2dist._support.errors import PrecisionError
from control_h2dist._support.progress import progress

#: The times at which a loop does something, and the function that does it, given the time.
Event = tuple[Array, Callable[[float], None]]


class Snapshot(NamedTuple):
    """The rows of a loop's signals at one instant. Without an observer, w has no columns."""

    x: Array
    w: Array
    u: Array
    #: The disturbance, where it shows in z at once.
    d: Array | None = None


class Simulation(ABC):
    """The state of all agents, from one instant to the next. Signals are the rows of `frame`."""

    #: Times that are closer than this count as one instant.
    slack = 0.0

    def __init__(self, drive: Drive) -> None:
        self._drive, self._frame = drive, drive.frame

    @abstractmethod
    def advance(self, h: float, start: Array, end: Array) -> None:
        """Let a time h pass, in which the given signals go from `start` to `end`."""

    @abstractmethod
    def observe(self) -> Snapshot:
        """The signals now, after any event at this instant."""

    def events(self, start: float, end: float) -> list[Event]:
        """What happens between these times, in the order in which it does if the times meet."""
        return []

    def run(self, time: Array) -> Iterator[Snapshot]:
        """The signals at each of these times."""
        drive, events = self._drive, self.events(time[0], time[-1])
        knots = np.unique(np.concatenate([time[:1], *drive.knots]))
        line = Timeline([time, knots, *(times for times, _ in events)], self.slack)
        wanted, _, *due = line.counts
        with progress("Simulating", "steps", len(line.instants)) as bar:
            for k, now in enumerate(line.instants):
                try:
                    if k:
                        self.advance(line.steps[k - 1], *drive.over(line.instants[k - 1], now))
                except OverflowError:
                    raise overflow(now) from None
                for counts, (_, happen) in zip(due, events, strict=True):
                    for _ in range(counts[k]):
                        happen(now)
                for _ in range(wanted[k]):
                    yield self.observe()
                bar.update()


def overflow(time: float) -> PrecisionError:
    return PrecisionError(
        f"The states overflow double precision by t = {time:.6g}: the agents or the "
        "loop are unstable. Simulate a shorter time."
    )
