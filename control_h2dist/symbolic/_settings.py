"""The settings that a closed form is for: a time base and a measure."""

from typing import Any

from control_h2dist._loop.terms import is_papers
from control_h2dist._systems.agent import Agent
from control_h2dist._systems.network import Network, as_network, problem_of
from control_h2dist.symbolic._numbers import exact, is_positive
from control_h2dist.symbolic._time_bases import CONTINUOUS, DISCRETE, TimeBase

_POWERS = {"edges": 1, "agents": 0}


def time_base(dt: Any) -> TimeBase:
    """Continuous for 0 or None, and discrete for True or a positive sample time."""
    period = exact(0 if dt is None else dt, "dt")
    if period == 0:
        return CONTINUOUS
    if not is_positive(period):
        raise ValueError(
            f"dt must be 0 for continuous time, or True or positive for discrete time, but is {dt}."
        )
    return DISCRETE


def mode_power(measure: Any) -> int:
    """The p in the weight λᵖ that a measure gives to the cost of the mode λ."""
    if not isinstance(measure, str) or measure not in _POWERS:
        raise ValueError(f"measure must be 'edges' or 'agents', but is {measure!r}.")
    return _POWERS[measure]


def settings_of(graph: Any, dt: Any, measure: Any) -> tuple[TimeBase, int]:
    """The time base and the mode's power: those that are given, or else a network's own.

    A network that only brings its leaders has the default settings, and those give way.
    """
    own_dt, own_measure = 0, "edges"
    if isinstance(graph, Network | Agent):
        network = as_network(graph)
        _require_papers_network(network)
        own_dt, own_measure = network.dt, network.measure
    time = time_base(own_dt if dt is None else dt)
    power = mode_power(own_measure if measure is None else measure)
    if own_dt and time is CONTINUOUS:
        raise ValueError(
            f"dt={dt} asks for continuous time, but the network is discrete. Leave dt out."
        )
    if own_measure != "edges" and measure not in (None, own_measure):
        raise ValueError(
            f"measure={measure!r} conflicts with the network's {own_measure!r}. Leave measure out."
        )
    return time, power


def _require_papers_network(network: Network) -> None:
    problem = problem_of(network)
    effects = {
        "a structure": not is_papers(problem.masks),
        "a coupling": problem.coupling is not None,
        "agents that differ": problem.fleet is not None,
        "sampling (dt)": network.dt and not network.agent.dt,
        "delay": network.delay,
        "loss": network.loss,
    }
    if present := [name for name, value in effects.items() if value]:
        raise ValueError(
            f"symbolic.cost has no closed form for a network with {' and '.join(present)}. "
            "Use the numeric h2dist.cost, or pass a network without that."
        )
