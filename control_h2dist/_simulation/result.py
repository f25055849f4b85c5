"""The result of `sync_response`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from control_h2dist._plots import paths, trajectories
from control_h2dist._plots.signals import ROUNDING, Curves, chosen, position
from control_h2dist._support.arrays import Array, Mask
from control_h2dist._systems.network import Network


@dataclass(frozen=True, eq=False, repr=False)
class SyncResponse:
    """What `sync_response` computes. Agents come in the order of ``graph.nodes``.

    Attributes
    ----------
    time : ndarray, shape (T,)
    states : ndarray, shape (N, n, T)
        Each agent's error: its x less its offset, and less the leader's x if there is a leader.
        A state that is neither sensed, sent nor coupled is not compared with the leader's.
        `trajectories` is x itself.
    inputs : ndarray, shape (N, m, T)
        Each agent's u. With a delay, it is the command that acts, not the one just sent.
    disagreement : ndarray, shape (T,)
        The Euclidean norm of ζ. Under unit white noise, the mean of its square tends to J.
    observer_states : ndarray of shape (N, n, T), or None
        Each agent's w. Under sampling it is the value at the latest sample.
    leader : ndarray of shape (n, T), or None
        The leader's x.
    leader_input : ndarray of shape (m, T), or None
        The leader's u.
    offsets : ndarray, shape (N, n)
        The formation.
    clipped : ndarray, shape (N, m)
        The share of the time for which each input was at its limit, between the time points too.
        No cost or certificate covers a loop that is clipped.
    input_limits : (ndarray, ndarray) or None
        The least and the greatest value of each input.
    """

    time: Array
    states: Array
    inputs: Array
    disagreement: Array
    observer_states: Array | None
    leader: Array | None
    leader_input: Array | None
    offsets: Array
    clipped: Array
    input_limits: tuple[Array, Array] | None
    #: The errors less their mean, or the errors from the leader. Subtracting the mean from `states`
    #: would leave only rounding once the mean has grown large.
    _deviations: Array
    #: The offsets over time. They move only in states such as an integrator's.
    _places: Array
    #: The states whose errors are differences from the leader's, and those that it has at all.
    _compared: Mask
    _shared: Mask
    _network: Network

    @cached_property
    def trajectories(self) -> Array:
        """Each agent's true x, of shape (N, n, T)."""
        leader = 0 if self.leader is None else self._compared[:, None] * self.leader
        return self.states + self._places + leader

    def plot(
        self,
        *,
        relative: bool = False,
        absolute: bool = False,
        states: Any = None,
        inputs: Any = False,
        ax: Any = None,
        title: str | None = None,
    ) -> ct.ControlPlot:
        """Draw a panel for each state, and the disagreement on a log scale.

        Up to six agents are named in a legend. More are coloured by their position in the graph,
        and only those that stand out are named. Under packet loss a long run's inputs are averaged.

        Parameters
        ----------
        relative : bool
            Subtract the agents' mean, or the leader's x. A common motion that grows would hide the
            agents' differences.
        absolute : bool
            Draw `trajectories` and the leader, not the errors. With `relative`, this is the
            formation as seen from the leader, or from its centre.
        states : int, str, or a list of them, optional
            The states to draw, by index or label. The default is all.
        inputs : bool, int, str, or a list of them
            The inputs to draw below the states; True for all.
        ax : array of matplotlib Axes, optional
            One for each state and input drawn, and one more. The default is a new figure.
        title : str, optional
        """
        agent = self._network.agent
        names = agent.input_labels[agent.Bd.shape[1] :]
        panels = []
        for k in chosen(states, agent.state_labels, "state"):
            curves = self._state(k, relative, absolute)
            is_placed = absolute and self.offsets[:, k].any()
            panels.append(self._with_targets(curves, k) if is_placed else curves)
        panels += [self._input(k, names[k]) for k in chosen(inputs, names, "input")]
        disagreement = Curves("disagreement |ζ|", self.disagreement[None], rounding=self._rounding)
        return trajectories.draw(self._network, self.time, panels, disagreement, ax, title)

    def plot_paths(
        self,
        i: int | str = 0,
        j: int | str = 1,
        *,
        relative: bool = False,
        ax: Any = None,
        title: str | None = None,
    ) -> ct.ControlPlot:
        """Draw state j against state i of `trajectories`, with the links where the agents end.

        Crosses mark the places in the formation where they should be by then.

        Parameters
        ----------
        i, j : int or str
            The states along the horizontal and the vertical axis, by index or label.
        relative : bool
            Draw the paths as seen from the leader, or from the agents' centre.
        ax : matplotlib Axes, optional
            Where to draw. The default is a new figure.
        title : str, optional
        """
        pair = [position(k, self._network.agent.state_labels, "state") for k in (i, j)]
        across, up = (self._state(k, relative, absolute=True) for k in pair)
        is_formation = bool(self.offsets[:, pair].any(axis=0).all())
        if self.offsets[:, pair].any():
            across, up = map(self._with_targets, (across, up), pair)
        return paths.draw(self._network, across, up, is_formation, ax, title)

    def _state(self, k: int, relative: bool, absolute: bool) -> Curves:
        """State k of every agent and of the leader, in the view that the user chose."""
        label, places = self._network.agent.state_labels[k], self._places[:, k]
        leader = self.leader[k] if self.leader is not None and self._shared[k] else None
        errors = self.states[:, k]
        if absolute and not relative:
            values = self.trajectories[:, k]
        elif leader is not None and self._compared[k]:
            label += " − leader" if absolute else " error"
            values, leader = errors + absolute * places, 0 * leader
        else:
            label += " − offset" * bool(places.any() and not absolute)
            if relative and self.leader is None:
                label += " − mean"
                errors, places = self._deviations[:, k], places - places.mean(axis=0)
            values = errors + absolute * places
        rounding = max(self._rounding, ROUNDING * np.abs(self._deviations).max())
        return Curves(label, values, leader, rounding=rounding)

    def _with_targets(self, curves: Curves, k: int) -> Curves:
        return curves._replace(targets=curves.agents[:, -1] - self._deviations[:, k, -1])

    def _input(self, k: int, label: str) -> Curves:
        values = self.inputs[:, k]
        leader = None if self.leader_input is None else self.leader_input[k]
        limits = [side[k] for side in self.input_limits or () if self.clipped[:, k].any()]
        reached = tuple(limit for limit in limits if abs(limit) <= 2 * np.abs(values).max())
        rounding = max(self._rounding, ROUNDING * np.abs(self.inputs).max())
        return Curves(label, values, leader, bool(self._network.dt), rounding, limits=reached)

    @cached_property
    def _rounding(self) -> float:
        """What rounding may leave of the numbers from which the run starts."""
        first = self.states[..., self.states.any(axis=(0, 1)).argmax()]
        starts = first, self.offsets, 0 if self.leader is None else self.leader[:, 0]
        return ROUNDING * max(float(np.abs(start).max()) for start in starts)

    def __repr__(self) -> str:
        parts = [
            f"{len(self.states):,} agents, {len(self.time):,} times",
            f"disagreement from {self.disagreement[0]:.3g} to {self.disagreement[-1]:.3g}",
        ]
        if self.clipped.any():
            node = self._network.graph.nodes[int(self.clipped.max(axis=1).argmax())]
            parts.append(
                f"inputs clipped for up to {100 * self.clipped.max():.3g}% of the time (agent "
                f"{node!r}), which the certificate does not cover"
            )
        elif self.input_limits:
            parts.append("inputs never clipped")
        return f"<SyncResponse: {'; '.join(parts)}>"
