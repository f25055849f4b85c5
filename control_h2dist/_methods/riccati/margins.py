"""From a Riccati equation to a checked certificate.

A margin makes the inequality strict. It is the user's εI, or else the least with which the rounded
K and P pass the check.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from control_h2dist._loop.plant import Plant
from control_h2dist._methods.riccati.convex import ConvexEquation
from control_h2dist._methods.riccati.coupling import Coupling
from control_h2dist._methods.riccati.paper import PaperEquation
from control_h2dist._methods.riccati.target import Target
from control_h2dist._proof.arithmetic import Ball, Exact
from control_h2dist._proof.certificate import Certificate
from control_h2dist._support.arrays import Array, diagonal
from control_h2dist._support.errors import PrecisionError

#: Weights on every state, relative to those in CᵀC. Without one, a mode on the stability boundary
#: that C does not see would stay there. The smaller ones serve only to meet a tight gamma.
_FLOORS = 1e-9, 1e-13, 1e-17, 1e-25

#: Relative margins against rounding, tried in turn.
_MARGINS = np.geomspace(1e-12, 1e-1, 12).tolist()

#: A margin up to this costs nothing, so it should be wide enough for floating point alone to see.
_FREE_MARGIN = 1e-8


def lone_target(rate: float) -> Target:
    """The single-system problem."""
    return Target((1.0, 1.0), 1, 1, 1.0, Coupling(c=1.0, interval=1, r=1.0), rate=rate)


def certified(plant: Plant, target: Target, gamma: float = math.inf) -> Certificate:
    """A verified certificate: the first whose bound is below gamma, or else the best."""
    best = _with_observer(plant, target, _FLOORS[0])
    for floor in _FLOORS[1:]:
        if best.bound < gamma:
            break
        try:
            closer = _with_observer(plant, target, floor)
        except PrecisionError:
            break
        if closer.bound >= best.bound:
            break
        best = closer
    return best


def _with_observer(plant: Plant, target: Target, floor: float) -> Certificate:
    """K as for state feedback, and the Kalman gain G if the agent has a measurement."""
    claim, ends = target.claim(plant), np.array(target.span)
    feedback = _state_feedback(plant, target, floor)
    if plant.Cy is None:
        return feedback
    for margin in _MARGINS[2::3]:
        dual = _state_feedback(plant.dual, lone_target(target.rate), floor, margin)
        G = plant.observer_gain(-np.asarray(dual.K).T)
        if feedback.alpha is not None:
            # The best α depends on what drives the estimate, which is the innovation.
            feedback = _state_feedback(replace(plant, E=G @ plant.measurement[1]), target, floor)
        certificate = claim.certificate(
            np.asarray(feedback.K),
            feedback.P,
            ends,
            G=G,
            X=dual.P[0],
            delta=margin,
            alpha=feedback.alpha,
            min_rate=target.rate,
        )
        if certificate.verify():
            return certificate
    raise PrecisionError(
        "Double precision cannot certify the observer. Rescale the agent, or add sensor noise."
    )


def _state_feedback(plant: Plant, target: Target, floor: float, least: float = 0) -> Certificate:
    """The certificate on the true state, with the least margin above `least` that passes."""
    kind = PaperEquation if plant.time.exact_power(target.power) else ConvexEquation
    equation, claim = kind(plant, target, floor), target.claim(plant.fully_measured)
    for margin, K, P in _candidates(equation, target, least):
        trial = claim.certificate(
            K, np.stack([P, P]), np.array(target.span), alpha=equation.alpha, min_rate=target.rate
        )
        is_free = margin <= _FREE_MARGIN and target.epsilon is None
        if claim.is_proved(trial, (Ball,) if is_free else (Ball, Exact)):
            return trial
    if target.epsilon is not None:
        raise PrecisionError(
            f"epsilon = {target.epsilon:g} is too small to certify: rounding in double precision "
            "outweighs it. Raise epsilon, or leave it out for the least margin that passes."
        )
    raise PrecisionError(
        "Double precision cannot certify the paper's design, with λmax/λmin = "
        f"{target.span[1] / target.span[0]:.3g}. Leave c out, connect the graph better, or "
        'use method="tuned".'
    )


def _candidates(
    equation: PaperEquation | ConvexEquation, target: Target, least: float
) -> Iterator[tuple[float, Array, Array]]:
    """Ever wider margins, each with its K and P; with the user's ε, only the textbook's."""
    K, P = equation.solve(0, 0)
    if not least:
        yield 0, K, P
    if target.epsilon is not None:
        return
    # A diagonal matrix that dominates the terms of the equation, and so their rounding.
    scale = np.sqrt(np.maximum(diagonal(P), 1e-300))
    rounding = np.diag(scale * (equation.terms(K, P) @ (1 / scale)))
    for margin in _MARGINS:
        if margin >= least:
            yield margin, *equation.solve(margin, margin * rounding)
