"""A loop with ideal links, in continuous time."""

from functools import cached_property

import numpy as np

from control_h2dist._simulation.drive import Drive
from control_h2dist._simulation.dynamics import Dynamics
from control_h2dist._simulation.flow import Flow, Steps, through
from control_h2dist._simulation.maps import Map
from control_h2dist._simulation.simulation import Simulation, Snapshot
from control_h2dist._simulation.undirected import modal_steps
from control_h2dist._simulation.whole import WholeSteps
from control_h2dist._support.arrays import Array


class ContinuousLoop(Simulation):
    """The columns of `state` are x, and then w."""

    def __init__(self, dynamics: Dynamics, drive: Drive, state: Array) -> None:
        super().__init__(drive)
        self._topology, self._order = dynamics.topology, dynamics.agent.order
        A, B, E, control = _with_observer(dynamics)
        given = drive.entry(E, dynamics.B_leader.padded((0, state.shape[1] - self._order)))
        self._flow, self._scale = Flow(A + B @ control, given, E).balanced()
        self._state = state / self._scale
        #: From the balanced state to the commands, and from u to that state's derivative.
        self._control = control.changed(lambda M: M * self._scale)
        self._B = B.changed(lambda M: M / self._scale[:, None])

    @cached_property
    def _steps(self) -> Steps:
        flow, topology = self._flow, self._topology
        is_at_rest = self._drive.is_at_rest(self._state)
        has_one_graph = all(graph is topology.coupling for graph, _ in flow.A.links)
        if topology.is_symmetric and has_one_graph and flow.is_uniform(is_at_rest):
            return modal_steps(flow, topology, self._drive, is_at_rest)
        return WholeSteps(flow, self._drive)

    def advance(self, h: float, start: Array, end: Array) -> None:
        self._state = through(self._steps, h, self._state, start, end)

    def observe(self) -> Snapshot:
        state = self._state * self._scale
        return Snapshot(
            state[:, : self._order], state[:, self._order :], self._control(self._state)
        )


def _with_observer(dynamics: Dynamics) -> tuple[Map, Map, Map, Map]:
    """The open loop's A, B and E for the state ``[x, w]``, and the map from that state to u."""
    observer, (Cy, Dy) = dynamics.observer, dynamics.agent.sensor
    each, L = dynamics.frame.each, dynamics.topology.coupling
    x, w = (0, len(observer.A)), (dynamics.agent.order, 0)  # How to pad a map of either.
    A = dynamics.A.padded(x, x) + each(observer.A[None]).padded(w, w)
    A += Map.over_links(L, np.c_[observer.from_y @ Cy, observer.from_w]).padded(w)
    E = dynamics.E.padded(x) + Map.over_links(L, observer.from_y @ Dy).padded(w)
    control = (dynamics.prompt + dynamics.late).beside(each(observer.C[None]))
    return A, dynamics.B.padded(x), E, control
