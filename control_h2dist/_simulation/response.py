"""The one entry point for simulation."""

import math
from typing import Any

import numpy as np

from control_h2dist._design import Design
from control_h2dist._loop.problem import Problem
from control_h2dist._simulation import arguments, formation
from control_h2dist._simulation.actuators import Actuators
from control_h2dist._simulation.continuous import ContinuousLoop
from control_h2dist._simulation.digital import DiscreteLoop, Radio, SampledLoop
from control_h2dist._simulation.drive import Drive
from control_h2dist._simulation.dynamics import Dynamics
from control_h2dist._simulation.packets import LossyRadio
from control_h2dist._simulation.result import SyncResponse
from control_h2dist._simulation.saturated import SaturatedLoop
from control_h2dist._simulation.simulation import Simulation, Snapshot, overflow
from control_h2dist._support.arrays import Array
from control_h2dist._systems.closed_loop import ClosedLoop, protocol_of
from control_h2dist._systems.network import problem_of

#: No response holds more states and inputs than this (4 GB).
_RESPONSE_ENTRIES = 5 * 10**8


def sync_response(
    loop: ClosedLoop | Design,
    timepts: Any,
    initial_state: Any = 0,
    *,
    disturbance: Any = None,
    seed: int | np.random.Generator = 0,
    offsets: Any = None,
    leader_state: Any = None,
    leader_input: Any = None,
    input_limits: Any = None,
) -> SyncResponse:
    """Simulate a closed loop of any size.

    Each step is a matrix exponential, so accuracy does not depend on the spacing of `timepts`.
    Only a clipped loop without samples is integrated numerically, at a tolerance of 10⁻¹⁰.
    On a network with `dt`, the agents sample at the first time and every dt from then on, and the
    response shows their true motion between the samples. A late term is 0 until it first arrives.

    Every term acts on true states, less the offsets. The leader is a plain agent, with no coupling
    and no own gain. If the agents differ, it follows the model of the first one that hears it.

    Parameters
    ----------
    loop : Design or ClosedLoop
    timepts : array_like or float
        Increasing times, or the final time. For discrete agents, the times are whole steps apart.
    initial_state : array_like
        Each agent's *error* at the first time: its x less its offset and less the leader's x. So
        the default, 0, starts in formation. A state that is neither sensed, sent nor coupled is
        not compared with the leader's. It is flat, or N × n, or one number for all.
        Observers start from zero, unless their states are included: after all of x if flat, or as
        n more columns. With a delay, all states of the `ClosedLoop` may be given too.
    disturbance : array_like, dict, callable or "white", optional
        A constant d: one number, N × q, or a dict by node, in which a missing node has none. Or a
        function of time that gives such a value. Or samples of shape (N, q, T) or (N·q, T), joined
        by straight lines. ``"white"`` is white noise of unit intensity, or of unit covariance for
        discrete agents.
    seed : int or numpy.random.Generator
        For the white noise, and for the packets that are lost. The same seed gives the same run.
    offsets : array_like or dict, optional
        The formation: N × n, or a row for each node in a dict, or in a table indexed by the nodes.
        The protocol acts on each agent's x less its offset. An agent must be able to hold its
        offset without effort, as it can a position. Give an integrator's or a filter's state the
        offset 0: it then works on x less the offset.
    leader_state : array_like, optional
        The leader's x at the first time. The default is zero.
    leader_input : array_like or callable, optional
        The u that drives the leader through the agent's B: samples of shape (m, T), joined by
        straight lines; a constant; or a function of time, which is followed between `timepts`
        too, jumps included. The followers are not told it, so it disturbs their errors.
    input_limits : float or (low, high), optional
        Clips each agent's u, but not the leader's. One number stands for ±. Each of low and high
        is a number or one for each input, and may be infinite. The response tells how much of the
        time each input was `clipped`. No cost or certificate covers a clipped loop.

    Returns
    -------
    SyncResponse

    Examples
    --------
    >>> agent = h2d.Agent.from_weights((0, 1), Q=1, R=1)
    >>> net = h2d.Network(agent, h2d.Graph.path(3))
    >>> response = h2d.sync_response(net.closed_loop(-1), [0, 1, 20], [3, 0, 0])
    >>> response.states[:, 0, -1].round(6)
    array([1., 1., 1.])

    Three agents line up behind a leader, which moves from 0 to 10:

    >>> design = h2d.synthesize(h2d.Network(agent, h2d.Graph.path(3), leaders=[0]))
    >>> response = h2d.sync_response(
    ...     design, 100, offsets=[-1, -2, -3], leader_input=lambda t: 2 * (t < 5)
    ... )
    >>> response.trajectories[:, 0, -1].round(3)
    array([9., 8., 7.])
    """
    loop = loop.closed_loop if isinstance(loop, Design) else loop
    if not isinstance(loop, ClosedLoop):
        raise TypeError(
            f"loop must be a Design or a ClosedLoop, not {type(loop).__name__}. "
            "Pass the result of synthesize, or net.closed_loop(K)."
        )
    net, protocol = loop.network, protocol_of(loop)
    problem, (n, m) = problem_of(net), net.agent.Bu.shape
    time, estimates = arguments.times(timepts, problem), 0 if loop.G is None else n
    dynamics = Dynamics(problem, protocol)
    frame = dynamics.frame
    if (entries := len(time) * frame.size * (n + estimates + m)) > _RESPONSE_ENTRIES:
        raise ValueError(
            f"This response would hold {entries:,} numbers; the limit is {_RESPONSE_ENTRIES:,}. "
            "Use fewer time points: that costs no accuracy."
        )
    offsets = formation.offsets(offsets, net)
    places = formation.places(offsets, dynamics.free_motion, net, time)
    start = frame.rows(arguments.initial_state(initial_state, dynamics))
    start[-1, :n] += arguments.leader_state(leader_state, net)
    random = arguments.generator(seed)
    bounds = None if input_limits is None else arguments.input_limits(input_limits, m)
    limits = bounds and Actuators(frame, *bounds)
    drive = Drive(
        frame,
        arguments.disturbance(disturbance, net, time),
        arguments.leader_input(leader_input, net, time),
        random if isinstance(disturbance, str) else None,
    )

    x = np.empty((len(time), frame.size + 1, n))
    w, u = (np.empty((len(time), frame.size, width)) for width in (estimates, m))
    disagreement = np.empty(len(time))
    with np.errstate(all="ignore"):
        for k, now in enumerate(_simulation(dynamics, drive, start, random, limits).run(time)):
            x[k], w[k], u[k] = now.x, frame.values(now.w), frame.values(now.u)
            disagreement[k] = _disagreement(problem, dynamics, now)
            if not math.isfinite(disagreement[k] + now.x.sum() + now.w.sum()):
                raise overflow(time[k])

    x, w, u = (np.moveaxis(signal, 0, -1) for signal in (x, w, u))
    clipped_time = limits.clipped_time if limits else np.zeros((frame.size, m))
    return SyncResponse(
        time=time,
        states=frame.values(x),
        inputs=u,
        disagreement=disagreement,
        observer_states=w if estimates else None,
        leader=x[-1] if frame.has_leader else None,
        leader_input=_leader_samples(drive, time, m),
        offsets=offsets,
        clipped=np.minimum(clipped_time / (np.ptp(time) or 1), 1),
        input_limits=bounds,
        _deviations=x[:-1],
        _places=places,
        _compared=dynamics.compared,
        _shared=dynamics.shared,
        _network=net,
    )


def _simulation(
    dynamics: Dynamics,
    drive: Drive,
    start: Array,
    random: np.random.Generator,
    limits: Actuators | None,
) -> Simulation:
    if dynamics.links.dt or dynamics.agent.time.dt:
        radio: Radio = LossyRadio(dynamics, random) if dynamics.links.loss else dynamics.late
        kind = SampledLoop if dynamics.links.dt else DiscreteLoop
        return kind(dynamics, drive, start, radio, limits)
    if limits:
        return SaturatedLoop(dynamics, drive, start, limits)
    return ContinuousLoop(dynamics, drive, start)


def _disagreement(problem: Problem, dynamics: Dynamics, now: Snapshot) -> float:
    """The norm of ζ. For ``measure="agents"`` the deviations of z are ζ itself."""
    z = dynamics.C(now.x) + dynamics.D(now.u)
    deviations = dynamics.frame.centred(z if now.d is None else z + dynamics.F(now.d))[:-1]
    zeta = problem.topology.laplacian.root @ deviations if problem.power else deviations
    return math.sqrt(np.einsum("ij,ij", zeta, zeta))


def _leader_samples(drive: Drive, time: Array, m: int) -> Array | None:
    if drive.leader_input is None:
        return np.zeros((m, len(time))) if drive.frame.has_leader else None
    return np.transpose([drive.leader_input.over(t, t)[0] for t in time.tolist()])
