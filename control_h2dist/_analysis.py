"""What given gains do: their cost, their stability and their speed."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from control_h2dist._costs import Evaluation, Margins, cost_model
from control_h2dist._graphs.graph import Graph
from control_h2dist._graphs.topology import Topology
from control_h2dist._loop.plant import Plant
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import papers_protocol
from control_h2dist._loop.stability import stable_region
from control_h2dist._loop.string import (
    OpenString,
    Peak,
    obstacle_to_string,
    open_strings,
    require_string,
    string_peak,
)
from control_h2dist._summaries import common_motion_rows, gain_rows
from control_h2dist._support import display
from control_h2dist._support.arrays import Array, ReadOnlyArrays, frozen
from control_h2dist._support.inputs import matrix, square_matrix
from control_h2dist._systems.agent import Agent
from control_h2dist._systems.closed_loop import ClosedLoop, protocol_of
from control_h2dist._systems.lazy import MEAN_ONLY, linear_system, time_base
from control_h2dist._systems.network import Network, as_network, problem_of

if TYPE_CHECKING:
    from control_h2dist import Design

#: A tuned chain costs a few times the lower bound. This many times is a sign of something else.
_UNBEARABLE = 100

#: A summary waits for the string gain if that is no more work than the eigenvalues of this order.
_QUICK_ORDER = 500


class Analysis(display.Summarised, ReadOnlyArrays):
    """What `analyze` finds. Each field is computed on first use."""

    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation = evaluation
        self._model, self._protocol = evaluation.model, evaluation.protocol
        self._margins = Margins(evaluation)

    @property
    def synchronizes(self) -> bool:
        """Whether all disagreement dies out."""
        return self._evaluation.synchronizes

    @property
    def cost(self) -> float:
        """J, the squared H2 norm from d to ζ; ``inf`` if the agents do not synchronise."""
        return self._evaluation.cost

    @property
    def cost_error(self) -> float:
        """Zero if `cost` is exact up to rounding; otherwise how far that estimate may be off."""
        return self._evaluation.total[1]

    @property
    def lower_bound(self) -> float:
        """No synchronising controller, even a centralised one, costs less."""
        return self._model.lower_bound

    @property
    def rate(self) -> float:
        """The decay rate of the slowest mode, the observer included; negative if one grows.

        On a graph whose eigenvalues are not listed, it is the least rate on the enclosure. With
        packet loss it is the rate at which the root of the mean square decays.
        """
        return self._evaluation.rate

    @property
    def delay_margin(self) -> float:
        """How much more delay, common to all links, the gains can take.

        Only the terms that come by radio are delayed: sent and feedforward. It is ``inf`` if they
        can take any delay or there are none, and 0 if the gains do not synchronise. For a discrete
        agent it is a whole number of steps, times dt. On a graph whose eigenvalues are not listed,
        it is the least margin on the enclosure. It is about stability, not string stability.
        """
        return self._margins.delay

    @property
    def max_dt(self) -> float:
        """The least sample time at which the gains stop synchronising a continuous agent.

        The network's delay and loss are kept, and its own dt is replaced. It is ``inf`` if every
        sample time will do, and 0 if not even the fastest sampling will.
        """
        if self._model.problem.agent.time.dt:
            raise ValueError(
                "max_dt needs a continuous-time agent, but this one is discrete. Build the agent "
                "from the continuous-time model, and pass dt to Network."
            )
        return self._margins.sample_time

    @property
    def string_gain(self) -> float:
        """The most by which a steady oscillation grows from one agent to the next.

        It needs a chain in which each agent hears only the one ahead, with equal weights, and does
        not depend on its length. It is the peak over all frequencies, to about nine digits, and
        ``inf`` if an agent is unstable by itself. With loss it is that of the mean motion. If the
        agents differ, it is the greatest among the strings of each kind.
        """
        return self._string_peak.gain

    @property
    def string_stable(self) -> bool:
        """Whether `string_gain` is at most 1, so that no oscillation grows down the line."""
        return self.string_gain <= 1

    @cached_property
    def _strings(self) -> list[OpenString]:
        require_string(self._model.problem, "The string gain")
        return open_strings(self._model.problem)

    @cached_property
    def _string_peak(self) -> Peak:
        return string_peak(self._strings, self._protocol)

    @property
    def sync_region(self) -> list[tuple[float, float]]:
        """The open intervals of λ > 0 on which the mode ``A + λA_c + B(own + λK)`` is stable.

        The gains synchronise any graph whose nonzero eigenvalues lie in them. Without a coupling,
        a gain error κK acts like the eigenvalues κλ. The list is empty if the observer is unstable.
        It is refused where it would mislead, as with complex eigenvalues or with packet loss.
        """
        if obstacle := self._model.obstacle_to_region:
            raise ValueError(
                f"sync_region does not decide this network. {obstacle} Ask for .synchronizes, or "
                "for .rate."
            )
        return list(self._region)

    @property
    def eigenvalues(self) -> Array:
        """The nonzero eigenvalues of L, ascending, with repeats; complex for a directed graph."""
        return self._model.eigenvalues

    @cached_property
    def mode_costs(self) -> Array:
        """The cost of each mode in `eigenvalues`; ``inf`` for an unstable one."""
        return frozen(self._model.mode_costs(self._protocol))

    @cached_property
    def _region(self) -> list[tuple[float, float]]:
        if not self._protocol.observer_is_stable:
            return []
        return stable_region(self._protocol.unobserved, self._model.bounds)

    def _summary(self) -> display.Summary:
        def region() -> str:
            return " and ".join(f"({a:.6g}, {b:.6g})" for a, b in self._region) or "empty"

        model = self._model
        rows = {
            **({} if model.problem.is_papers_network else gain_rows(model.problem, self._protocol)),
            "synchronises": display.attempt(lambda: "yes" if self.synchronizes else "no"),
            "cost": cost_text(self._evaluation),
            "lower bound": f"{self.lower_bound:.6g}",
            **speed_rows(self),
            **string_rows(self),
            **common_motion_rows(model.problem, self._protocol),
            "spectrum": display.attempt(model.describe_spectrum),
        }
        if model.problem.has_modes and not model.obstacle_to_region:
            rows["sync region"] = display.attempt(region)
        hint = self._evaluation.sign_hint if rows["synchronises"] == "no" else self._string_hint()
        return display.Summary("Analysis", rows, [hint] if hint else [])

    def _string_hint(self) -> str:
        """On a directed graph, good poles and margins can go with a cost that nobody could bear."""
        problem = self._model.problem
        # On a chain, the string gain says it better.
        if problem.topology.is_symmetric or not obstacle_to_string(problem):
            return ""
        if not (self._evaluation.has_cost and 0 < _UNBEARABLE * self.lower_bound < self.cost):
            return ""
        return (
            f"The cost is {self.cost / self.lower_bound:.3g} times the lower bound. Errors may "
            "grow from each agent to the next, which the rate and the margins do not show."
        )


def quick_speeds(analysis: Analysis) -> dict[str, bool]:
    """For the rate and for each margin that the network has, whether it comes within seconds."""
    model, margins = analysis._model, analysis._margins
    is_quick = {
        "rate": model.is_quick or not model.problem.links.loss,
        "delay_margin": margins.are_quick,
    }
    if not model.problem.agent.time.dt:
        is_quick["max_dt"] = margins.sample_time_is_quick
    return is_quick


def speed_rows(analysis: Analysis) -> dict[str, str]:
    """How fast the gains are, and how fast the links must be, as far as that is quick to get."""
    labels = {"rate": "slowest rate", "delay_margin": "delay margin", "max_dt": "max dt"}

    def text(field: str, is_quick: bool) -> str:
        if not is_quick:
            return f"not computed: ask the analysis for .{field}"
        return display.attempt(lambda: f"{getattr(analysis, field):.6g}")

    return {labels[field]: text(field, quick) for field, quick in quick_speeds(analysis).items()}


def string_rows(analysis: Analysis) -> dict[str, str]:
    """The string gain, if the network is a chain and not just a single system."""
    problem = analysis._model.problem
    if (problem.topology.size == 1 and problem.coupling is None) or obstacle_to_string(problem):
        return {}

    def text() -> str:
        relays = (each.relay(analysis._protocol) for each in analysis._strings)
        is_known = "_string_peak" in vars(analysis)
        if not is_known and sum((2 * relay.B.size) ** 3 for relay in relays) > _QUICK_ORDER**3:
            return "not computed: ask the analysis for .string_gain"
        gain, frequency, _ = analysis._string_peak
        verdict = "string stable" if gain <= 1 else "not string stable"
        where = f" at ω = {frequency:.3g}" * (1 < gain < np.inf)
        scope = display.string_scope(bool(problem.links.loss), bool(problem.fleet))
        return f"{display.above_one(gain)}{where} ({verdict}{scope})"

    return {"string gain": display.attempt(text)}


def cost_text(evaluation: Evaluation) -> str:
    """The cost for a summary, which does not wait minutes for it."""
    if not (evaluation.model.is_quick or evaluation.has_cost):
        return f"not yet {'computed' if evaluation.model.is_exact else 'estimated'}: ask for .cost"
    return display.attempt(lambda: display.estimate(*evaluation.total))


def analyze(net: Network | Agent | Design, K: Any = None, G: Any = None) -> Analysis:
    """Study any gain on a network.

    Parameters
    ----------
    net : Network, Agent or Design
        A design brings its own network and gains.
    K : array_like, Gains or Design
        The gain in ``u = (L ⊗ K)x``. It carries the minus sign that `control.lqr` leaves out.
        A design stands for its gains, so that it can be tried on another network.
    G : array_like, optional
        The observer's gain, for an agent with a measurement.

    Examples
    --------
    >>> unstable = h2d.Agent.from_weights((1, 1), Q=1, R=1)
    >>> analysis = h2d.analyze(h2d.Network(unstable, h2d.Graph.star(4)), K=-2)
    >>> analysis.synchronizes, analysis.eigenvalues, analysis.sync_region
    (True, array([1., 1., 4.]), [(0.5, inf)])
    """
    return Analysis(evaluate(as_network(net) if loop_in(net) is None else net, K, G))


def cost(sys: ct.StateSpace | Design, K: Any = None, G: Any = None) -> float:
    """The squared H2 norm J of the disagreement; ``inf`` if the agents do not synchronise.

    On a large graph without a closed-form spectrum J is an estimate, and `analyze` gives its error.

    Parameters
    ----------
    sys : Network, Agent, Design, ClosedLoop or control.StateSpace
        A design, a closed loop or a plain system is taken as it is, without gains.
    K, G : array_like, optional
        As for `analyze`.

    Examples
    --------
    >>> net = h2d.Network(h2d.Agent.from_weights((0, 1), Q=1, R=1), h2d.Graph.path(2))
    >>> round(h2d.cost(net, K=-0.5), 9), h2d.cost(net, K=0.5)
    (2.0, inf)
    """
    return evaluate(sys, K, G).cost


def evaluate(sys: Any, K: Any, G: Any) -> Evaluation:
    """What a user passes, as plain objects: a network with gains, a closed loop, or any system."""
    if (loop := loop_in(sys)) is not None:
        if K is not None or G is not None:
            raise TypeError(
                f"A {type(sys).__name__} has its own gains. For others, pass the network."
            )
        sys = loop
    elif K is not None or G is not None or isinstance(sys, Network | Agent):
        sys = as_network(sys).closed_loop(K, G)
    if isinstance(sys, ClosedLoop):
        return Evaluation(cost_model(problem_of(sys.network)), protocol_of(sys))
    sys = linear_system(sys, "sys")
    if loss := getattr(sys, "ignored_loss", 0):
        raise ValueError(MEAN_ONLY.format(loss))
    A, E, C = square_matrix(sys.A, "A"), matrix(sys.B, "B"), matrix(sys.C, "C")
    F, time = matrix(sys.D, "D"), time_base(sys.dt)
    if F.any() and sys.isctime():
        raise ValueError(
            "The system has direct feedthrough from d to z, which makes its H2 norm infinite. "
            "Set D to zero, or filter the input or the output."
        )
    plant = Plant.of_system(time, A, np.zeros((len(A), 1)), C, np.zeros((len(C), 1)), E, F=F)
    lone = Problem(plant, Topology(Graph.path(1), leaders=[0]))
    return Evaluation(cost_model(lone), papers_protocol(plant, np.zeros((1, len(A)))))


def loop_in(value: Any) -> ClosedLoop | None:
    """The closed loop that a value is, or that it stands for, as a design does."""
    loop = getattr(value, "closed_loop", value)
    return loop if isinstance(loop, ClosedLoop) else None
