"""The paper's necessary and sufficient test, for gains from anywhere."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import control as ct

from control_h2dist._analysis import evaluate, loop_in
from control_h2dist._costs import Evaluation
from control_h2dist._proof.certificate import Certificate
from control_h2dist._proof.lemma import why_loose
from control_h2dist._support.errors import PrecisionError, SynthesisError
from control_h2dist._support.inputs import cost_limit, real_array
from control_h2dist._systems.agent import Agent
from control_h2dist._systems.network import Network


def certify(
    sys: ct.StateSpace, gamma: float, K: Any = None, G: Any = None, *, P: Any = None
) -> Certificate:
    """Prove that the cost is below gamma, by the paper's necessary and sufficient test.

    Parameters
    ----------
    sys, K, G
        As for `cost`.
    gamma : float
        The limit on the squared H2 norm.
    P : array_like, optional
        Your own matrix, to be checked: one for all modes, or a stack with one for each nonzero
        eigenvalue, in ascending order. With an observer it has order 2n: see `Certificate`.

    Raises
    ------
    SynthesisError
        If the cost is not below gamma, or P does not prove that it is.

    Examples
    --------
    >>> net = h2d.Network(h2d.Agent.from_weights((0, 1), Q=1, R=1), h2d.Graph.path(2))
    >>> h2d.certify(net, gamma=3, K=-0.5, P=2.5)
    <Certificate: cost < 2.5000001, for 1 mode>
    """
    limit, evaluation = cost_limit(gamma), evaluate(sys, K, G)
    if P is not None:
        certificate = evaluation.model.checked(evaluation.protocol, real_array(P, "P"))
        reason = "P proves only the bound {:.12g}. Raise gamma, or leave P out for the least bound."
    else:
        certificate = _constructed(evaluation, limit)
        why = why_loose(evaluation.cost, certificate.bound) or "Raise gamma a little."
        reason = "double precision can certify only the bound {:.15g}. " + why
    if not certificate.bound < limit:
        raise SynthesisError(
            f"gamma = {limit:.15g} is not met: " + reason.format(certificate.bound)
        )
    is_plain = not isinstance(sys, Network | Agent) and loop_in(sys) is None
    return replace(certificate, K=None) if is_plain else certificate


def _constructed(evaluation: Evaluation, gamma: float) -> Certificate:
    model, protocol = evaluation.model, evaluation.protocol
    if obstacle := model.obstacle_to_proof(protocol):
        raise ValueError(
            f"{obstacle} Where the network splits into modes, one P for all of them is a proof at "
            'any size: pass your own, or use method="riccati".'
        )
    try:
        if evaluation.cost < gamma:
            return model.certificate(protocol, evaluation.cost, gamma)
    except PrecisionError as error:
        raise SynthesisError(str(error)) from None
    if math.isinf(evaluation.cost) and not protocol.plant.B.any():
        raise SynthesisError(
            f"The system is not stable: its slowest decay rate is {evaluation.rate:.6g}. If it is "
            "a network's full loop, that may be the consensus mode: certify the network and K."
        )
    if math.isinf(evaluation.cost):
        raise SynthesisError(
            "The gain does not synchronise, so its cost is infinite: the slowest decay rate is "
            f"{evaluation.rate:.6g}. " + (evaluation.sign_hint or "Let synthesize find a gain.")
        )
    raise SynthesisError(
        f"gamma = {gamma:.12g} is not met: the cost is {evaluation.cost:.12g}. "
        "Raise gamma, or let synthesize find a better gain."
    )
