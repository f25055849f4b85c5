"""The one entry point for design."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

from control_h2dist._cases import WorstCase, checked_cases, holds_cases, unmet_by_cases
from control_h2dist._costs import CostModel, cost_model
from control_h2dist._design import Design
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.stability import Interval
from control_h2dist._loop.string import require_string
from control_h2dist._methods import riccati, tuning, verdict
from control_h2dist._methods.assumptions import require_designable, require_resolvable
from control_h2dist._methods.choice import best_design
from control_h2dist._methods.request import Outcome, Request
from control_h2dist._methods.sampling_limit import sampling_obstacle
from control_h2dist._support.arrays import EPS
from control_h2dist._support.errors import NoStableGain, PrecisionError, SynthesisError
from control_h2dist._support.inputs import cost_limit, flag, number, positive, real_array
from control_h2dist._systems.agent import Agent
from control_h2dist._systems.gains import checked_protocol, gains_of
from control_h2dist._systems.network import Network, as_network, problem_of, topology_of

_METHODS = "auto", "riccati", "tuned", "optimal"


def synthesize(
    net: Network | Agent | Sequence[Network | Agent],
    gamma: float | None = None,
    *,
    method: Literal["auto", "riccati", "tuned", "optimal"] = "auto",
    c: float | None = None,
    epsilon: float | None = None,
    spectral_bounds: tuple[float, float] | None = None,
    min_rate: float = 0,
    tolerance: float = 0.01,
    start: Any = None,
    string_stable: bool = False,
) -> Design:
    """Find a gain that synchronises the network and keeps its H2 cost below gamma.

    The protocol is ``u = (L ⊗ K)x``. An agent with a measurement gets an observer, with gain G.
    Under a `Structure` or a coupling, and for agents that differ, all free entries are tuned.

    Parameters
    ----------
    net : Network or Agent, or a list of them
        A lone agent is the single-system problem, ``u = Kx``. For a list, one set of gains is
        tuned for the least worst cost, and all options apply to every case: see `Design.cases`.
    gamma : float, optional
        The limit on the cost, which is the *squared* H2 norm from d to ζ.
    method : {"auto", "riccati", "tuned", "optimal"}
        ``"riccati"`` is the paper's design. ``"tuned"`` finds a local minimum of the true cost.
        ``"optimal"`` tunes, and then proves where it can that no K is better by more than
        `tolerance`. In the paper's setting ``"auto"`` is the paper's design, and goes on to tune
        only if gamma needs that. With dt, delay, loss, a directed graph or ``measure="agents"``
        it always tunes. Any of `c`, `epsilon` and `spectral_bounds` makes it ``"riccati"``,
        except that `spectral_bounds` under a delay is tuned for, as there is no such design.
    c : float, optional
        The paper's scalar, from one of `c_intervals`. The default gives the least bound.
    epsilon : float, optional
        The paper's ε. The default is the least margin that survives rounding.
    spectral_bounds : (float, float), optional
        Design one gain for every graph whose nonzero eigenvalues lie in this range. The paper's
        bound then holds on all such graphs with no more agents. A tuned gain synchronises them
        all, but its bound is for this graph alone.
    min_rate : float
        Every disagreement mode, and the observer, decays at least like ``exp(−min_rate·t)``.
        The time t counts steps if dt is True.
    tolerance : float
        For ``method="optimal"``: the `Design.optimality_gap` to prove.
    start : matrix, Gains or Design, optional
        Gains to tune from, beside the usual starts. They need not be stable. If they meet
        `min_rate` and all else that is asked, the result costs no more than they do.
    string_stable : bool
        On a chain such as a `platoon`: the least cost among the gains whose `Analysis.string_gain`
        is at most 1. That is checked at the end, in floating point.

    Returns
    -------
    Design

    Raises
    ------
    SynthesisError
        If gamma is not met, no stable gain is found, or double precision cannot certify. Its
        `best` is the best design found. Its `infeasible` is true only if it is proved that no
        gain will do.

    Examples
    --------
    >>> agent = h2d.Agent.from_weights(([[0, 1], [0, 0]], [0, 1]), Q=1, R=1)
    >>> net = h2d.Network(agent, h2d.Graph.cycle(6))
    >>> design = h2d.synthesize(net, gamma=100)
    >>> design.method, design.cost < design.bound < 100
    ('riccati', True)
    >>> h2d.synthesize(net, gamma=25).method
    'tuned'
    """
    has_cases = holds_cases(net)
    networks, limit = checked_cases(net) if has_cases else [as_network(net)], cost_limit(gamma)
    if not isinstance(method, str) or method not in _METHODS:
        raise ValueError(
            f"Unknown method {method!r}. Choose 'auto', 'riccati', 'tuned' or 'optimal'."
        )
    if (rate := number(min_rate, "min_rate")) < 0:
        raise ValueError(f"min_rate is a decay rate, so it must not be negative: got {rate:g}.")
    c = None if c is None else number(c, "c")
    epsilon = None if epsilon is None else positive(epsilon, "epsilon")
    is_tunable = method in ("auto", "tuned") and c is None and epsilon is None
    if has_cases and not is_tunable:
        raise ValueError(
            "A design for several networks is always tuned: the Riccati design and the optimal "
            "search are for one network. Leave out method, c and epsilon."
        )
    if flag(string_stable, "string_stable") and not is_tunable:
        raise ValueError(
            "A string-stable design is always tuned: the Riccati design and the optimal search "
            "know nothing of the string gain. Leave out method, c and epsilon."
        )
    models, span = [], None
    for k, network in enumerate(networks):
        with _naming(k if has_cases else None):
            if string_stable:
                require_string(problem_of(network), "string_stable=True")
            models.append(_model(problem_of(network), rate))
            if spectral_bounds is not None:
                span = _span(models[-1], spectral_bounds, span)
            if (obstacle := sampling_obstacle(models[-1].problem, span)) and obstacle.is_proved:
                raise verdict.impossible(obstacle)
    tolerance, first = positive(tolerance, "tolerance"), _start(networks[0], start, method)
    request = Request(limit, method, c, epsilon, span, rate, tolerance, first, bool(string_stable))
    try:
        outcomes = (
            tuning.design(models, request) if has_cases else [best_design(models[0], request)]
        )
    except PrecisionError as error:
        raise _failure(error, models, request) from None
    designs = [_as_design(*pair, request) for pair in zip(networks, outcomes, strict=True)]
    design = WorstCase.of(designs) if has_cases else designs[0]
    if outcomes[0].failure:
        raise SynthesisError(outcomes[0].failure, design)
    if not all(outcome.reached < limit for outcome in outcomes):
        message, is_infeasible = (
            unmet_by_cases(outcomes, limit) if has_cases else verdict.unmet(outcomes[0], request)
        )
        raise SynthesisError(message, design, is_infeasible)
    return design


def c_intervals(graph: Any) -> tuple[Interval, Interval]:
    """The paper's two intervals for c: ``(0, c*]`` and ``(c*, 2/λmax²)``.

    Here ``c* = 2/(λmin² + λmin·λmax + λmax²)``, where λmin and λmax are the least and the greatest
    nonzero eigenvalue of L. For a network in discrete time, or with ``measure="agents"``, c* is
    ``2/(λmin + λmax)`` and the second interval ends at ``2/λmax``.

    Parameters
    ----------
    graph : Graph, anything that `Graph` takes, or Network
        A network's leader is counted.

    Examples
    --------
    >>> h2d.c_intervals(h2d.Graph.star(3)) == ((0, 2 / 13), (2 / 13, 2 / 9))
    True
    """
    if isinstance(graph, Network | Agent):
        return riccati.c_intervals(cost_model(problem_of(as_network(graph))))
    return riccati.intervals(topology_of(graph).spectrum.bounds, power=1)


@contextmanager
def _naming(case: int | None) -> Iterator[None]:
    """Say in an error which of several networks it is about."""
    try:
        yield
    except ValueError as error:
        if case is not None:
            error.args = (f"Case {case}: {error}",)
        raise


def _model(problem: Problem, rate: float) -> CostModel:
    """The cost model of a network for which a design makes sense."""
    if not any(mask.any() for mask in problem.masks.values()):
        raise ValueError(
            "The network's structure has no term, so there is no gain to design. Give it one, as "
            "in Structure(sent=True), or use analyze for the network without a controller."
        )
    # Each kind of agent takes time to check, and so does a spectrum. The quicker refusal is first.
    if whole := None if problem.has_modes else cost_model(problem):
        whole.require_design()
    require_designable(problem, rate)
    require_resolvable(problem.plant.time, rate)
    return whole or cost_model(problem)


def _start(network: Network, start: Any, method: str) -> Protocol | None:
    """The user's start on this network. Gains that lack an observer's G get the Kalman gain."""
    if start is None:
        return None
    if method == "riccati":
        raise ValueError('The Riccati design has no start. Leave it out, or pass method="tuned".')
    problem, gains, G = problem_of(network), getattr(start, "gains", start), None
    if problem.agent.Cy is not None and getattr(gains, "G", None) is None:
        G = riccati.lone_design(problem.prompt_plant, 0).G
    try:
        return checked_protocol(problem, gains, G)
    except (TypeError, ValueError) as error:
        error.args = (f"start does not suit this network. {error}",)
        raise


def _failure(error: PrecisionError, models: list[CostModel], request: Request) -> SynthesisError:
    """The error for a design that ended without a gain, or without its proof."""
    for model in models:
        require_designable(model.problem, request.rate, loosely=True)
    obstacles = (sampling_obstacle(model.problem, request.span) for model in models)
    failure = verdict.failure(error, models[0], request, next(filter(None, obstacles), None))
    if len(models) == 1 or not isinstance(error, NoStableGain):
        return failure
    return SynthesisError(
        f"{failure} One set of gains must hold all cases: try each by itself, to see which is hard."
    )


def _span(model: CostModel, bounds: Any, known: Interval | None) -> Interval:
    """The user's range of λ, widened where it misses this or a `known` range by rounding alone."""
    spectrum = model.modes("spectral_bounds")
    pair = real_array(bounds, "spectral_bounds")
    if pair.shape != (2,) or not 0 < pair[0] <= pair[1]:
        raise ValueError(f"spectral_bounds must be (lo, hi) with 0 < lo ≤ hi, but is {bounds!r}.")
    (lo, hi), (least, greatest) = pair.tolist(), spectrum.inner
    if lo > least * (1 + 1e-12) + 64 * EPS * greatest or hi < greatest * (1 - 1e-12):
        raise ValueError(
            f"spectral_bounds = ({lo:.10g}, {hi:.10g}) leaves out part of this graph's spectrum, "
            "which spans [{:.10g}, {:.10g}]. Widen the bounds.".format(*spectrum.bounds)
        )
    lo, hi = known or (lo, hi)
    return min(lo, spectrum.bounds[0]), max(hi, spectrum.bounds[1])


def _as_design(network: Network, outcome: Outcome, request: Request) -> Design:
    protocol = outcome.evaluation.protocol
    return Design(
        outcome.method,
        network.closed_loop(gains_of(protocol)),
        outcome.certificate,
        outcome.evaluation,
        outcome.c,
        outcome.c_interval,
        outcome.converged,
        outcome.notes,
        outcome.floor,
        request.span,
        claims_string_stability=request.string_stable and not outcome.failure,
        min_rate=request.rate,
    )
