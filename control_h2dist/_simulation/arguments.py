"""The arguments of `sync_response`, checked and brought into one shape each."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import control as ct
import numpy as np

from control_h2dist._loop.problem import Problem
from control_h2dist._simulation.dynamics import Dynamics
from control_h2dist._simulation.signals import Signal
from control_h2dist._support.arrays import Array
from control_h2dist._support.display import counted
from control_h2dist._support.inputs import number, real_array
from control_h2dist._systems.network import Network, problem_of

#: A final time stands for this many steps, which draw a smooth curve.
_DEFAULT_STEPS = 500
#: Under sampling it stands for this many in each period, if the periods are few enough to be seen.
_PER_PERIOD, _VISIBLE_PERIODS = 4, 1000
#: A large network goes without those extra times, once agents times periods exceed this.
_DETAILED_SAMPLES = 10**6
#: More samples than this would take many minutes.
_MOST_SAMPLES = 5 * 10**6
#: A time is a whole step if it is off by this share of one step, and of all steps so far. That
#: allows for times that were rounded in a file, or held in single precision.
_WHOLE, _SINGLE = 1e-4, 1e-7


def times(timepts: Any, problem: Problem) -> Array:
    """The times at which the response is wanted. The first is a sample, if there are samples."""
    time, period = real_array(timepts, "timepts"), float(problem.links.dt or problem.agent.time.dt)
    ends = np.r_[0, time] if time.ndim == 0 else time
    if ends.ndim != 1 or not len(ends) or (np.diff(ends) <= 0).any():
        raise ValueError("timepts must be increasing times, as from np.linspace, or a final time.")
    periods = (ends[-1] - ends[0]) / period if period else math.inf
    if period and periods > _MOST_SAMPLES:
        raise ValueError(
            f"These times span {periods:,.0f} samples of dt = {period:g}; the limit is "
            f"{_MOST_SAMPLES:,}. Simulate a shorter time."
        )
    if problem.agent.time.dt:
        return _whole_steps(time, period) if time.ndim else period * np.arange(periods + _WHOLE)
    if time.ndim:
        return time
    steps = _DEFAULT_STEPS
    if 1 <= periods <= min(_VISIBLE_PERIODS, _DETAILED_SAMPLES / problem.topology.size):
        steps = round(periods) * max(_PER_PERIOD, math.ceil(steps / round(periods)))
    return np.linspace(0, time, steps + 1)


def _whole_steps(time: Array, period: float) -> Array:
    """These times without their rounding errors. Each must be a later step than the one before."""
    steps = (time - time[0]) / period
    whole = steps.round()
    is_wrong = (np.abs(steps - whole) > _WHOLE + _SINGLE * whole) | (np.diff(whole, prepend=-1) < 1)
    if is_wrong.any():
        k = is_wrong.argmax()
        raise ValueError(
            f"A discrete agent has states only at whole steps of {period:g}, but the time "
            f"{time[k]:g} is {steps[k]:g} steps after the first. Pass a final time, or times such "
            f"as {period:g} * np.arange(100)."
        )
    return time[0] + period * whole


def initial_state(value: Any, dynamics: Dynamics) -> Array:
    """A row for each agent: x and the commands in flight, and then the same for the observer.

    The user gives x, or x and w, or all of them. A flat vector has them as `ClosedLoop` does.
    """
    size, given = dynamics.frame.size, real_array(value, "initial_state")
    n, parts = dynamics.agent.order, 2 if len(dynamics.observer.A) else 1
    state = np.zeros((size, parts * (n + dynamics.in_flight)))
    if given.ndim == 0:
        state[:, :n] = given
        return state
    # The groups of columns are x, its commands in flight, w, and the observer's commands in flight.
    every = np.split(np.arange(state.shape[1]), np.cumsum([n, dynamics.in_flight] * parts)[:-1])
    for groups in every[:1], every[::2], every:
        columns = np.concatenate(groups)
        if given.shape == (size, len(columns)):
            state[:, columns] = given
            return state
        if is_flat(given) and given.size == size * len(columns):
            pieces = np.split(given.ravel(), size * np.cumsum([len(each) for each in groups])[:-1])
            state[:, columns] = np.hstack([piece.reshape(size, -1) for piece in pieces])
            return state
    raise not_by_agent("initial_state", given, size, n)


def in_order(value: Any, net: Network, name: str, missing: Any = None) -> Any:
    """Values that are labelled with their nodes, as rows in the order of the nodes."""
    if isinstance(value, Mapping):
        nodes = net.graph.nodes
        if unknown := set(value) - set(nodes):
            raise ValueError(f"{name} names {unknown.pop()!r}, which is not a node. Leave it out.")
        if missing is None and (absent := [node for node in nodes if node not in value]):
            raise ValueError(f"{name} has no entry for node {absent[0]!r}. Give each node one.")
        return [value.get(node, missing) for node in nodes]
    # A pandas table that was given no index counts its rows, and those numbers are not nodes.
    index = list(value.index) if hasattr(value, "loc") else []
    is_labelled = index != list(range(len(index))) and set(index) == set(net.graph.nodes)
    return value.loc[list(net.graph.nodes)] if is_labelled else value


def generator(seed: Any) -> np.random.Generator:
    """The source of the white noise and of the losses."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"seed must be a whole number from 0 up, or a numpy Generator, but is {seed!r}."
        ) from None


def disturbance(value: Any, net: Network, time: Array) -> Signal | None:
    """The signal d by agent and channel; None if it is absent or white."""
    if isinstance(value, str | bool) and value != "white":
        raise ValueError(
            f"Unknown disturbance {value!r}. Pass a constant, a function of time, samples of d, "
            "or 'white'."
        )
    if value is None or isinstance(value, str):
        return None
    size, channels, count = len(net.graph.nodes), net.agent.Bd.shape[1], len(time)

    def read(given: Any, name: str) -> Array:
        if isinstance(given, Mapping):  # An agent that it leaves out is not disturbed.
            quiet = 0 * real_array(next(iter(given.values()), [0] * channels), name)
            given = in_order(given, net, name, quiet)
        return real_array(given, name)

    def at_one_time(given: Any, name: str, advice: str = "") -> Array:
        d = read(given if isinstance(given, Mapping) else in_order(given, net, name), name)
        if d.shape == (size, channels) or (is_flat(d) and d.size == size * channels):
            return d.reshape(size, channels)
        # With as many channels as agents, one row could be meant for either.
        is_one_row = d.shape == (channels,) and channels != size and not isinstance(given, Mapping)
        if d.ndim == 0 or is_one_row:
            return np.broadcast_to(d, (size, channels))
        raise ct.ControlDimension(
            f"{name} has shape {d.shape}, but must be one number or have shape ({size}, "
            f"{channels}): agents and channels of d.{advice}"
        )

    if callable(value):
        return _followed(value, at_one_time, "disturbance", net, time)
    samples = read(value, "disturbance")
    if np.atleast_2d(samples).shape in [(size, channels, count), (size * channels, count)]:
        return Signal.joining(time, np.moveaxis(samples.reshape(size, channels, count), -1, 0))
    advice = f" Samples need shape ({size}, {channels}, {count}) or ({size * channels}, {count})."
    return Signal.joining(time[:1], at_one_time(value, "disturbance", advice)[None])


def _followed(
    function: Any, check: Callable[[Any, str], Array], name: str, net: Network, time: Array
) -> Signal:
    """The signal of a function of time. A discrete agent reads it once in each step."""
    if isinstance(function, ct.InputOutputSystem):
        raise TypeError(f"{name} must be a signal, not a system. Pass samples of its output.")

    def at(t: float) -> Array:
        return check(function(t), f"{name}({t:g})")

    if period := problem_of(net).agent.time.dt:
        steps = time[0] + period * np.arange(round((time[-1] - time[0]) / period) + 1)
        return Signal.joining(steps, np.array([at(t) for t in steps.tolist()]))
    return Signal.fitting(time, at, name)


def input_limits(value: Any, m: int) -> tuple[Array, Array]:
    """The least and the greatest value of each input."""
    is_pair = isinstance(value, list | tuple) or np.ndim(value) > 0
    if is_pair and len(value) != 2:
        raise ValueError(
            f"input_limits must be one number or (low, high), but has {len(value)} entries. For a "
            "limit on each input's size, pass (-limits, limits)."
        )
    if not is_pair:
        if (high := _limit(value, m, math.inf))[0] <= 0:
            raise ValueError(f"input_limits is {value!r}. Pass a positive number, or (low, high).")
        return -high, high
    first, second = value
    low, high = _limit(first, m, -math.inf), _limit(second, m, math.inf)
    if (low > high).any() or np.isposinf(low).any() or np.isneginf(high).any():
        raise ValueError(
            f"input_limits is (low, high), but low = {low} is not below high = {high}. For a "
            "limit on each input's size, pass (-limits, limits)."
        )
    if m == 2 and np.ndim(first) == np.ndim(second) == 0 and low[0] > 0:
        raise ValueError(
            f"input_limits = ({low[0]:g}, {high[0]:g}) could be one range, or a size for each of "
            "the two inputs. Pass (low, high) with two numbers in each."
        )
    return low, high


def _limit(value: Any, m: int, unlimited: float) -> Array:
    """One side of the limits. Unlike other arguments it may be infinite, or None."""
    entries = np.array(unlimited if value is None else value, dtype=object).ravel()
    if any(isinstance(entry, bool) for entry in entries):
        raise ValueError(f"input_limits must hold numbers, but has {value!r}.")
    if len(entries) not in (1, m):
        raise ct.ControlDimension(
            f"input_limits has {len(entries)} numbers on one side, but the agent has "
            f"{counted(m, 'input')}. Pass (low, high), each one number or one for each input."
        )
    limits = [e if e in (-math.inf, math.inf) else number(e, "input_limits") for e in entries]
    return np.zeros(m) + np.array(limits, dtype=float)


def leader_state(value: Any, net: Network) -> Array:
    """The leader's x at the first time."""
    n = net.agent.nstates
    if value is None:
        return np.zeros(n)
    _require_leader(net, "leader_state")
    state = real_array(value, "leader_state")
    if not (is_flat(state) and state.size == n) and (state.ndim or (n > 1 and state != 0)):
        raise ct.ControlDimension(
            f"leader_state has shape {state.shape}, but must have shape ({n},): "
            "one value for each state of the agent."
        )
    return state.ravel() + np.zeros(n)


def leader_input(value: Any, net: Network, time: Array) -> Signal | None:
    """The leader's u, from samples, a constant or a function of time."""
    if value is None:
        return None
    _require_leader(net, "leader_input")
    m, count = net.agent.Bu.shape[1], len(time)

    def at_one_time(given: Any, name: str) -> Array:
        if (u := real_array(given, name)).size != m:
            raise ct.ControlDimension(
                f"{name} has shape {u.shape}, but must have shape ({m},): "
                "one value for each input of the agent."
            )
        return u.ravel()

    if callable(value):
        return _followed(value, at_one_time, "leader_input", net, time)
    samples = real_array(value, "leader_input")
    if np.atleast_2d(samples).shape == (m, count):
        return Signal.joining(time, samples.reshape(m, count).T)
    if samples.shape in [(), (m,), (m, 1)]:
        return Signal.joining(time, np.broadcast_to(samples.ravel(), (count, m)))
    raise ct.ControlDimension(
        f"leader_input has shape {samples.shape}, but must have shape ({m}, {count}) for inputs "
        f"and times, or ({m},) for a constant. It may also be a function of time."
    )


def _require_leader(net: Network, name: str) -> None:
    if not net.leaders:
        raise ValueError(
            f"{name} is given, but the network has no leader. "
            "Name the agents that hear it, as in Network(agent, graph, leaders=[0])."
        )


def is_flat(array: Array) -> bool:
    return array.size == max(array.shape, default=1)


def not_by_agent(name: str, given: Array, size: int, n: int) -> Exception:
    return ct.ControlDimension(
        f"{name} has shape {given.shape}, but must have shape ({size}, {n}) or "
        f"({size * n},): {n} states for each of {size} agents."
    )
