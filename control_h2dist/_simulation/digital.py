"""A loop under digital control: at each sample the agents talk, and in between they hold u."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Callable

import numpy as np

from control_h2dist._simulation.actuators import Actuators
from control_h2dist._simulation.drive import Drive
from control_h2dist._simulation.dynamics import Dynamics
from control_h2dist._simulation.flow import Flow, through
from control_h2dist._simulation.simulation import Event, Simulation, Snapshot
from control_h2dist._simulation.undirected import lone_steps
from control_h2dist._simulation.whole import WholeSteps
from control_h2dist._support.arrays import Array

#: A time within this share of a period from a sample is that sample, as 0.1 + 0.2 is 0.3.
_SAME_SAMPLE = 1e-9

#: Takes the rows of x to those of the command that comes by radio.
Radio = Callable[[Array], Array]


class DigitalLoop(Simulation):
    """The controllers, their links and their actuators. A subclass moves the agents.

    There are two clocks. The prompt command changes at each sample, the late one when a packet
    arrives, and u is their sum. The columns of `state` are x, the late commands in flight from the
    oldest on, and the observer's state.
    """

    def __init__(
        self, dynamics: Dynamics, drive: Drive, state: Array, radio: Radio, limits: Actuators | None
    ) -> None:
        super().__init__(drive)
        self._dynamics, self._radio, self._limits = dynamics, radio, limits
        agent, links = dynamics.agent, dynamics.links
        self._period = float(links.dt or agent.time.dt)
        #: The part of the delay that is less than a period: packets arrive so long after a sample.
        _, self._lag = links.timing(agent)
        self.slack = _SAME_SAMPLE * self._period
        (n, m), (self._Cy, self._Dy) = agent.B.shape, agent.sensor
        self._x, in_flight, self._w = np.hsplit(state, [n, n + dynamics.in_flight])
        self._commands = deque(in_flight[:, k : k + m] for k in range(0, in_flight.shape[1], m))
        self._prompt = np.zeros((len(state), m))
        # With a fractional delay, the oldest command acts already.
        self._late = self._commands.popleft() if self._lag else self._prompt
        self._next_w = self._w
        self._prepare()

    @abstractmethod
    def _prepare(self) -> None:
        """Make what `_move` needs."""

    @abstractmethod
    def _move(self, h: float, start: Array, end: Array) -> None:
        """Move x under the held u."""

    @abstractmethod
    def _disturbance(self, now: float) -> Array:
        """The rows of d at a sample."""

    def events(self, start: float, end: float) -> list[Event]:
        samples = start + self._period * np.arange(math.floor((end - start) / self._period) + 2)
        return [(samples, self._sample), (samples + self._lag, self._receive)]

    def advance(self, h: float, start: Array, end: Array) -> None:
        if self._limits:
            self._limits.clipped_time += h * self._is_clipped
        self._move(h, start, end)

    def observe(self) -> Snapshot:
        return Snapshot(self._x, self._w[:, : self._x.shape[1]], self._u)

    def _sample(self, now: float) -> None:
        """Measure, act on what needs no radio, and send the late command on its way."""
        d, observer = self._disturbance(now), self._dynamics.observer
        if len(observer.A):
            w = self._w = self._frame.centred(self._next_w)
            y_rel = self._relative(self._x @ self._Cy.T + d @ self._Dy.T)
            heard = y_rel @ observer.from_y.T + self._relative(w) @ observer.from_w.T
            self._next_w = w + w @ observer.A.T + heard
            self._commands.append(w @ observer.C.T)
        else:
            self._commands.append(self._radio(self._x))
        if self._dynamics.has_prompt_terms:
            self._prompt = self._dynamics.prompt(self._x)
        if self._lag:
            self._hold()

    def _receive(self, now: float) -> None:
        self._late = self._commands.popleft()
        self._hold()

    def _hold(self) -> None:
        self._u = self._prompt + self._late
        if self._limits:
            self._u, self._is_clipped = self._limits.applied(self._u)

    def _relative(self, rows: Array) -> Array:
        """``Σ a_ij (v_i − v_j)`` for each agent."""
        return self._frame.rows(self._dynamics.topology.coupling @ rows[:-1])


class DiscreteLoop(DigitalLoop):
    """Discrete-time agents, for which every instant is a sample."""

    #: The d of the present step, which shows in y and z at once, and in x after the step.
    _d: Array

    def _prepare(self) -> None:
        dynamics = self._dynamics
        # Each step's d is kept apart, so only the leader's input is taken from the given signals.
        given = self._drive.entry(dynamics.E.changed(np.zeros_like), dynamics.B_leader)
        self._change = dynamics.A.beside(dynamics.B).beside(dynamics.E).beside(given)

    def _disturbance(self, now: float) -> Array:
        q = self._Dy.shape[1]
        self._d = self._drive.normal(q) if self._drive.noise else self._drive.disturbance_at(now, q)
        return self._d

    def _move(self, h: float, start: Array, end: Array) -> None:
        change = self._change(np.hstack([self._x, self._u, self._d, start]))
        self._x = self._frame.centred(self._x + change)

    def observe(self) -> Snapshot:
        return super().observe()._replace(d=self._d)


class SampledLoop(DigitalLoop):
    """Continuous agents, to which the held u is one more given signal.

    White noise has no value at an instant, so a sensor's noise is its average over the period. That
    has the covariance intensity/dt, and is in time for the observer's next state.
    """

    def _prepare(self) -> None:
        dynamics, drive = self._dynamics, self._drive
        # Extra states integrate the sensor noise, which may be correlated with the disturbance.
        averaged = self._Dy if drive.noise and self._Dy.any() else self._Dy[:0]
        self._averages, extra = np.zeros((len(self._x), len(averaged))), (0, len(averaged))
        sensor_noise = self._frame.each(averaged[None] / self._period).padded((len(self._x.T), 0))
        flow, self._scale = Flow(
            dynamics.A.padded(extra, extra),
            dynamics.B.beside(drive.entry(dynamics.E, dynamics.B_leader)).padded(extra),
            dynamics.E.padded(extra) + sensor_noise,
        ).balanced()
        is_at_rest = drive.is_at_rest(self._x)
        is_alone = not flow.A.links and flow.is_uniform(is_at_rest)
        self._steps = lone_steps(flow, drive, is_at_rest) if is_alone else WholeSteps(flow, drive)

    def _disturbance(self, now: float) -> Array:
        return self._drive.disturbance_at(now, self._Dy.shape[1])

    def _move(self, h: float, start: Array, end: Array) -> None:
        n, state = self._x.shape[1], np.concatenate([self._x, self._averages], axis=1) / self._scale
        start, end = (np.concatenate([self._u, given], axis=1) for given in (start, end))
        moved = through(self._steps, h, state, start, end) * self._scale
        self._x = moved[:, :n]
        if self._averages.size:
            from_y = self._dynamics.observer.from_y
            self._next_w = self._next_w + self._relative(moved[:, n:]) @ from_y.T
