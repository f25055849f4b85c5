"""The paper's design: one Riccati equation, and one P, for a whole range of eigenvalues.

- `coupling` is the scalar c, with its two intervals.
- `paper` is the paper's equation, and `convex` its twin for discrete time and the agents measure.
- `margins` solves it with the least margin that passes the check, and adds the observer.
"""

import math

from control_h2dist._costs import CostModel, Evaluation
from control_h2dist._loop.plant import Plant
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import papers_protocol
from control_h2dist._loop.stability import Interval
from control_h2dist._methods.assumptions import MARGIN_NOTE, has_free_mode
from control_h2dist._methods.request import Outcome, Request
from control_h2dist._methods.riccati.coupling import coupling, intervals
from control_h2dist._methods.riccati.margins import certified, lone_target
from control_h2dist._methods.riccati.target import Target
from control_h2dist._proof.certificate import Certificate
from control_h2dist._spectrum import Spectrum

__all__ = ["applies", "c_intervals", "design", "intervals", "lone_design"]

#: A computed tr(L) is raised by this share, to cover its rounding.
_TRACE_ROUNDING = 1e-10


def design(model: CostModel, request: Request) -> Outcome:
    """The Riccati design for this graph's spectrum, or for the user's wider range."""
    spectrum, problem = _spectrum(model, "The Riccati design"), model.problem
    span, weight = spectrum.bounds, model.weight * (1 + _TRACE_ROUNDING)
    if request.span is not None:
        span = request.span
        weight = math.nextafter(spectrum.count * span[1] ** problem.power, math.inf)
    chosen = coupling(span, _exact_power(problem), request.c)
    target = Target(
        span, problem.power, spectrum.count, weight, chosen, request.epsilon, request.rate
    )
    certificate = certified(problem.plant, target, request.gamma)
    assert certificate.K is not None
    evaluation = Evaluation(
        model, papers_protocol(problem.plant, certificate.K, certificate.G), is_proved=True
    )
    notes = (MARGIN_NOTE,) * (not request.rate and has_free_mode(problem.agent))
    return Outcome("riccati", evaluation, certificate, chosen.c, chosen.interval, notes=notes)


def c_intervals(model: CostModel) -> tuple[Interval, Interval]:
    """The two intervals from which c may come."""
    return intervals(_spectrum(model, "The paper's c").bounds, _exact_power(model.problem))


def applies(problem: Problem) -> bool:
    """Whether there is a Riccati design for this kind of network."""
    return problem.is_papers_network and problem.has_modes and not problem.plant.hidden


def _spectrum(model: CostModel, purpose: str) -> Spectrum:
    if not model.problem.is_papers_network:
        raise ValueError(
            f"{purpose} exists only for the paper's network: identical agents that run "
            "u = (L ⊗ K)x, with no other structure and no coupling. Leave c and epsilon out, and "
            'pass method="tuned".'
        )
    spectrum = model.modes(purpose)
    if model.problem.plant.hidden:
        raise ValueError(
            f"{purpose} does not exist with a delay: its gain would need the commands in flight, "
            'which K cannot use. Leave c and epsilon out, and pass method="tuned".'
        )
    return spectrum


def _exact_power(problem: Problem) -> int:
    return problem.plant.time.exact_power(problem.power)


def lone_design(plant: Plant, rate: float) -> Certificate:
    """The best gains for a single system that decays faster than `rate`."""
    return certified(plant, lone_target(rate))
