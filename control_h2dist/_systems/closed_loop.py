"""A network under its protocol."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np
from scipy import sparse

from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.terms import OWN
from control_h2dist._support.arrays import Array
from control_h2dist._systems.controllers import controller_matrices, controller_states
from control_h2dist._systems.gains import Gains, checked_protocol, gains_of
from control_h2dist._systems.lazy import LazySystem, repeated
from control_h2dist._systems.open_loop import problem_of, signals_of, subject_of
from control_h2dist._systems.stacking import open_matrices, stacked

if TYPE_CHECKING:
    from control_h2dist import Network


class ClosedLoop(LazySystem):
    """A network under its protocol, as a `control.StateSpace` from d to ζ.

    Its states are those of all agents, followed by those of all observers. With packet loss its
    matrices are the mean system's, and python-control's functions warn of that. Get one from
    `Network.closed_loop` or `Design.closed_loop`.

    Examples
    --------
    >>> net = h2d.Network(h2d.Agent.from_weights((0, 1), Q=1, R=1), h2d.Graph.path(2))
    >>> net.closed_loop(K=-0.5).A
    array([[-0.5,  0.5],
           [ 0.5, -0.5]])
    """

    def __init__(self, network: Network, K: Any, G: Any = None) -> None:
        self._network, self._problem = network, problem_of(network)
        self._protocol, self._loss = checked_protocol(self._problem, K, G), self._problem.links.loss
        inputs, outputs, states = signals_of(network)
        size, performance = self._problem.topology.size, next(iter(outputs))
        states = states | repeated(controller_states(self._protocol), size)
        self._groups = [count // size for count in states.values()]
        super().__init__(
            {"d": inputs["d"]}, {performance: outputs[performance]}, states, network.dt
        )

    @property
    def network(self) -> Network:
        """The open loop."""
        return self._network

    @cached_property
    def gains(self) -> Gains:
        """All the gains."""
        return gains_of(self._protocol)

    @property
    def K(self) -> Array:
        """The gain on the differences from the neighbours."""
        return self._protocol.K

    @property
    def G(self) -> Array | None:
        """The observer gain, if there is an observer."""
        return self._protocol.G

    def disagreement(self) -> ct.StateSpace:
        """The same map from d to ζ without the common motion: stable if the agents synchronise.

        Take norms of this system. The full loop keeps the agents' own poles, which ζ cannot see.
        With packet loss it is only the mean system, so use `cost` for the network's cost.
        """
        self._require_small()
        A, B, C, D = self.A, self.B, self.C, self.D
        if (motion := self._problem.common_motion) is not None:
            basis = motion.subspace(self._protocol.gain(OWN), sum(self._groups)).basis
            common = stacked(np.ones((self._problem.topology.size, 1)), basis, self._groups)
            T = np.linalg.qr(common.toarray(), mode="complete")[0][:, basis.shape[1] :]
            A, B, C = T.T @ (A @ T), T.T @ B, C @ T
        if self._loss:
            return MeanDisagreement(self, (A, B, C, D))
        return ct.ss(A, B, C, D, self.dt, inputs=self.input_labels, outputs=self.output_labels)

    def _realisation(self) -> tuple[Any, Any, Any, Any]:
        A, E, B, C, F, D, Cy, Dy = open_matrices(self._problem)
        own, from_y, to_u, direct = controller_matrices(self._protocol, self._problem)
        return (
            sparse.block_array([[A + B @ direct @ Cy, B @ to_u], [from_y @ Cy, own]]),
            sparse.vstack([E + B @ direct @ Dy, from_y @ Dy]),
            sparse.hstack([C + D @ direct @ Cy, D @ to_u]),
            F + D @ direct @ Dy,
        )

    def _description(self) -> str:
        return f"{subject_of(self._network)}; {super()._description()}"


class MeanDisagreement(LazySystem):
    """The mean system of a lossy loop's disagreement. It remembers the loop that it stands for."""

    def __init__(self, loop: ClosedLoop, matrices: tuple[Array, Array, Array, Array]) -> None:
        self.closed_loop, self._given, self._loss = loop, matrices, loop._loss
        super().__init__(*loop._signals[:2], {"x": len(matrices[0])}, loop.dt)

    def _realisation(self) -> tuple[Any, Any, Any, Any]:
        return self._given


def protocol_of(loop: ClosedLoop) -> Protocol:
    """A loop's plant and gains, for the package's own use."""
    return loop._protocol
