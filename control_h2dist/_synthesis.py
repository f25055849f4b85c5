"""The one entry point for design."""

from typing import Any, Literal

from control_h2dist._costs import CostModel, cost_model
from control_h2dist._design import Design
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.stability import Interval
from control_h2dist._methods import riccati, verdict
from control_h2dist._methods.assumptions import require_designable, require_resolvable
from control_h2dist._methods.choice import best_design
from control_h2dist._methods.request import Outcome, Request
from control_h2dist._methods.sampling_limit import sampling_obstacle
from control_h2dist._support.arrays import EPS
from control_h2dist._support.errors import PrecisionError, SynthesisError
from control_h2dist._support.inputs import cost_limit, number, positive, real_array
from control_h2dist._systems.agent import Agent
from control_h2dist._systems.closed_loop import protocol_of
from control_h2dist._systems.gains import gains_of
from control_h2dist._systems.network import Network, as_network, problem_of, topology_of

_METHODS = "auto", "riccati", "tuned", "optimal"


def synthesize(
    net: Network | Agent,
    gamma: float | None = None,
    *,
    method: Literal["auto", "riccati", "tuned", "optimal"] = "auto",
    c: float | None = None,
    epsilon: float | None = None,
    spectral_bounds: tuple[float, float] | None = None,
    min_rate: float = 0,
    tolerance: float = 0.01,
    start: Any = None,
) -> Design:
    """Find a gain that synchronises the network and keeps its H2 cost below gamma.

    The protocol is ``u = (L ⊗ K)x``. An agent with a measurement gets an observer, with gain G.

    Parameters
    ----------
    net : Network or Agent
        A lone agent is the single-system problem, ``u = Kx``.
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
    start : matrix or Design, optional
        Gains to tune from, beside the usual starts. They need not be stable. If they meet
        `min_rate` and all else that is asked, the result costs no more than they do.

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
    network, limit = as_network(net), cost_limit(gamma)
    if not isinstance(method, str) or method not in _METHODS:
        raise ValueError(
            f"Unknown method {method!r}. Choose 'auto', 'riccati', 'tuned' or 'optimal'."
        )
    if (rate := number(min_rate, "min_rate")) < 0:
        raise ValueError(f"min_rate is a decay rate, so it must not be negative: got {rate:g}.")
    c = None if c is None else number(c, "c")
    epsilon = None if epsilon is None else positive(epsilon, "epsilon")
    problem = problem_of(network)
    require_designable(problem, rate)
    require_resolvable(problem.plant.time, rate)
    model = cost_model(problem)
    model.require_design()
    span = None if spectral_bounds is None else _span(model, spectral_bounds)
    tolerance, first = positive(tolerance, "tolerance"), _start(network, start, method)
    request = Request(limit, method, c, epsilon, span, rate, tolerance, first)
    if (obstacle := sampling_obstacle(problem, span)) and obstacle.is_proved:
        raise verdict.impossible(obstacle)
    try:
        best = best_design(model, request)
    except PrecisionError as error:
        require_designable(problem, rate, loosely=True)
        raise verdict.failure(error, model, request, obstacle) from None
    if best.failure:
        raise SynthesisError(best.failure, _as_design(network, best, span))
    if not best.reached < limit:
        message, is_infeasible = verdict.unmet(best, request)
        raise SynthesisError(message, _as_design(network, best, span), is_infeasible)
    return _as_design(network, best, span)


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


def _start(network: Network, start: Any, method: str) -> Protocol | None:
    """The user's start on this network. A bare K for an observer gets the Kalman gain."""
    if start is None:
        return None
    if method == "riccati":
        raise ValueError('The Riccati design has no start. Leave it out, or pass method="tuned".')
    K, G = (start.K, start.G) if isinstance(start, Design) else (start, None)
    if G is None and (plant := problem_of(network).prompt_plant).Cy is not None:
        G = riccati.lone_design(plant, 0).G
    return protocol_of(network.closed_loop(K, G))


def _span(model: CostModel, bounds: Any) -> Interval:
    """The user's range of λ, which may miss the ends of the spectrum by rounding alone."""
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
    return min(lo, spectrum.bounds[0]), max(hi, spectrum.bounds[1])


def _as_design(network: Network, outcome: Outcome, span: Interval | None) -> Design:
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
        span,
    )
