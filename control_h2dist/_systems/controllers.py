"""The protocol as python-control systems: for the whole network, and for one agent."""

from typing import Any

import numpy as np
from scipy import sparse

from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.terms import FEEDFORWARD, OWN, SENSED, SENT, is_papers
from control_h2dist._systems.lazy import LazySystem, Signals, repeated
from control_h2dist._systems.stacking import input_groups, mean_graph, stacked, state_groups

#: What each term's gain multiplies, as one agent sees it.
_LOCAL_SIGNALS = {OWN: "own", SENSED: "sensed", SENT: "received", FEEDFORWARD: "received_sum"}


class Controller(LazySystem):
    """The distributed controller, from all agents' x or y to their u; with loss, its mean."""

    def __init__(self, protocol: Protocol, problem: Problem) -> None:
        self._protocol, self._problem, self._loss = protocol, problem, problem.links.loss
        measured = {"x" if protocol.G is None else "y": len(protocol.plant.sensor[0])}
        signals = measured, input_groups(protocol.plant), controller_states(protocol)
        inputs, outputs, states = (repeated(each, problem.topology.size) for each in signals)
        super().__init__(inputs, outputs, states, _dt(protocol))

    def _realisation(self) -> tuple[Any, Any, Any, Any]:
        return controller_matrices(self._protocol, self._problem)


def controller_matrices(protocol: Protocol, problem: Problem) -> tuple[Any, Any, Any, Any]:
    """The sparse A, B, C and D of the whole network's controller, on average over the losses."""
    local, plant = protocol.controller, protocol.plant
    groups, inputs = (list(s.values()) for s in (controller_states(protocol), input_groups(plant)))
    each, L = mean_graph(problem, OWN), mean_graph(problem, SENT)
    if protocol.G is None:
        n = plant.gain_shape[1]
        terms = (
            stacked(mean_graph(problem, t), protocol.placed(t)[:, :n], inputs)
            for t in protocol.gains
        )
        D = sum(terms, start=stacked(each, np.zeros((sum(inputs), n))))
        return sparse.csr_array((0, 0)), D[:0], D[:, :0], D
    return (
        stacked(each, plant.time.system_matrix(local.A), groups, groups)
        + stacked(L, local.from_w, groups, groups),
        stacked(L, local.from_y, rows=groups),
        stacked(each, local.C, cols=groups),
        stacked(L, local.D),
    )


class LocalController(LazySystem):
    """What one agent runs: see `Design.local_controller`."""

    def __init__(self, protocol: Protocol, problem: Problem) -> None:
        self._protocol = protocol
        (m, n), G = protocol.K.shape, protocol.G
        if G is not None:
            inputs = {"y_rel": G.shape[1], "w_rel": n}
        elif is_papers(protocol.masks):
            inputs = {"x_rel": n}
        else:
            inputs = {_LOCAL_SIGNALS[term]: n for term in protocol.gains}
        outputs = {"u": m} if G is None else {"u": m, "w": n}
        super().__init__(inputs, outputs, controller_states(protocol), _dt(protocol))
        self.set_outputs([*problem.input_names, *self.output_labels[m:]])

    def _realisation(self) -> tuple[Any, Any, Any, Any]:
        local = self._protocol.controller
        A = self._protocol.plant.time.system_matrix(local.A)
        if self._protocol.G is None:
            D = np.hstack(list(self._protocol.gains.values()))
            return A, D[:0], local.C, D
        sent, D = self.noutputs - len(local.D), np.zeros((self.noutputs, self.ninputs))
        return (
            A,
            np.c_[local.from_y, local.from_w[:, :sent]],
            np.r_[local.C, np.eye(sent, len(A))],
            D,
        )


def controller_states(protocol: Protocol) -> Signals:
    """The states of one agent's controller."""
    return {} if protocol.G is None else state_groups(protocol.plant, "w", "w_in_flight")


def _dt(protocol: Protocol) -> float | None:
    """As in python-control, a static gain has no time base. One that must be sampled keeps it."""
    return protocol.plant.time.dt or (None if protocol.G is None else 0)
