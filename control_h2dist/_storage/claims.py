"""What a file claims of its gains, and the proof of that on this machine.

Nothing in the file is believed. The Riccati design brings its P, which cannot be found again from
K, but that is checked like any user's. All other certificates are built anew.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from control_h2dist._costs import Evaluation
from control_h2dist._loop.stability import Interval, unstable_points
from control_h2dist._loop.string import obstacle_to_string, open_strings, string_peak
from control_h2dist._methods import riccati
from control_h2dist._methods.assumptions import require_resolvable
from control_h2dist._proof import lemma
from control_h2dist._proof.certificate import Certificate
from control_h2dist._proof.claims import WholeRange
from control_h2dist._spectrum import ExactSpectrum, Spectrum
from control_h2dist._support import display
from control_h2dist._support.arrays import Array
from control_h2dist._support.errors import PrecisionError

#: Another machine may round a cost, or a bound, differently by this share.
_ROUNDING = 1e-10

#: A margin that rounding defeats is widened by this factor, so another machine's may be so wide.
_WIDENING = float(lemma.WIDENINGS[1])

#: The first margins to try, as shares of what the bound leaves above the cost.
_MARGIN_SHARES = 1, 2, 1e-3, 2e-3

#: A rate that binds often has a double pole, which rounding moves by far more than a simple one.
_RATE_ROUNDING = 1e-6

#: A computed tr(L) is raised by this share: enough for its rounding, and less than in a design.
_TRACE_ROUNDING = 5e-11

#: An enclosure's ends depend a little on rounding. One that is narrower by this share of its own
#: uncertainty is about as unlikely to miss an eigenvalue.
_ENCLOSURE_ROUNDING = 0.1


class RangeProof(NamedTuple):
    """The matrices of the paper's design: see `Certificate`."""

    P: Array
    X: Array | None
    delta: float
    alpha: float | None


@dataclass(frozen=True)
class Claims:
    """Every file claims that its gains synchronise its network, and then what stands here."""

    bound: float | None
    min_rate: float
    spectral_bounds: Interval | None
    string_stable: bool
    #: With `spectral_bounds`, this extends the bound to every graph within them.
    proof: RangeProof | None


class Verdict(NamedTuple):
    evaluation: Evaluation
    #: The proof of the claimed bound, or of the least that could be had.
    certificate: Certificate | None = None
    #: A sentence for each claim that fails.
    failures: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def judged(evaluation: Evaluation, claims: Claims) -> Verdict:
    """Prove each claim again, for these gains on this network."""
    ranged = _range_certificate(evaluation, claims)
    if ranged is not None:
        evaluation = Evaluation(evaluation.model, evaluation.protocol, is_proved=True)
    evaluation.model.require_cost(evaluation.protocol.order)
    if not evaluation.synchronizes:
        hint = f" {evaluation.sign_hint}".rstrip()
        return Verdict(evaluation, None, (f"The gains do not synchronise the agents.{hint}",))
    verdict = _bound_verdict(evaluation, claims, ranged)
    is_covered = ranged is not None and ranged.min_rate == claims.min_rate
    others: list[str | None] = []
    try:
        if not is_covered:
            others.append(_too_slow(evaluation, claims) or _range_fails(evaluation, claims))
        others.append(_string_fails(evaluation, claims))
    except PrecisionError as error:
        others.append(f"The file claims more than can be checked. {error}")
    return verdict._replace(failures=(*verdict.failures, *filter(None, others)))


def achievement(verdict: Verdict) -> str:
    """What the gains do, as far as that is quick to tell."""
    evaluation, facts = verdict.evaluation, []
    with suppress(ValueError):
        if evaluation.has_cost or evaluation.model.is_quick or not evaluation.synchronizes:
            cost, error = evaluation.total
            shown = display.estimate(cost, error) if error else f"{cost:.10g}"
            facts.append(f"the cost is {shown}")
    if verdict.certificate is not None:
        facts.append(f"the proved bound is {display.upper(verdict.certificate.bound, 10)}")
    with suppress(ValueError):
        facts.append(f"the slowest decay rate is {evaluation.rate:.6g}")
    return f"Under these gains {', '.join(facts)}." if facts else ""


def _bound_verdict(evaluation: Evaluation, claims: Claims, ranged: Certificate | None) -> Verdict:
    if (bound := claims.bound) is None:
        return Verdict(evaluation)
    if ranged is not None and ranged.bound <= bound * (1 + _ROUNDING):
        return Verdict(evaluation, replace(ranged, bound=max(ranged.bound, bound)))
    claim = f"The file claims a cost below {bound:.10g}"
    if obstacle := evaluation.model.obstacle_to_proof(evaluation.protocol):
        reason = "its P does not prove that. " if claims.proof else "that cannot be proved. "
        return Verdict(evaluation, ranged, (f"{claim}, but {reason}{obstacle}",))
    try:
        certificate = _constructed(evaluation, bound)
    except PrecisionError as error:
        return Verdict(evaluation, ranged, (f"{claim}, but that cannot be proved. {error}",))
    margin = bound - evaluation.cost
    if certificate.bound > bound * (1 + _ROUNDING) + _WIDENING * max(margin, 0):
        fault = "is false" if margin < 0 else "double precision cannot prove"
        return Verdict(evaluation, certificate, (f"{claim}, which {fault}.",))
    if claims.proof and claims.spectral_bounds:
        fault = "on every graph within its spectral_bounds, but its P does not prove that"
        return Verdict(evaluation, certificate, (f"{claim} {fault}.",))
    notes = []
    if certificate.bound > bound * (1 + _ROUNDING):
        notes.append(
            f"The file claims the bound {bound:.12g}. The cost is below that, but rounding on "
            f"this machine allows a proof only of {display.upper(certificate.bound, 12)}."
        )
    certificate = replace(certificate, bound=max(certificate.bound, bound))
    return Verdict(evaluation, certificate, (), tuple(notes))


def _constructed(evaluation: Evaluation, bound: float) -> Certificate:
    """The first certificate that proves the bound, or else the best.

    The margin on top of the cost is the least of a ladder that passes the check. Where rounding
    decides that, a ladder with other rungs may do better. The last is that of a plain design.
    """
    cost, found, errors = evaluation.cost, list[Certificate](), list[PrecisionError]()
    rungs = [cost + share * (bound - cost) for share in _MARGIN_SHARES]
    limits = [gamma for gamma in (*rungs, bound * (1 + _ROUNDING), math.inf) if cost < gamma]
    for gamma in {lemma.allowance(cost, gamma): gamma for gamma in limits}.values():
        try:
            found.append(evaluation.model.certificate(evaluation.protocol, cost, gamma))
        except PrecisionError as error:
            errors.append(error)
        if found and found[-1].bound <= bound:
            break
    if not found:
        raise errors[-1]
    return min(found, key=lambda certificate: certificate.bound)


def _range_certificate(evaluation: Evaluation, claims: Claims) -> Certificate | None:
    """The file's P as a certificate for this graph, with the claimed rate if it proves that too."""
    model, protocol, proof = evaluation.model, evaluation.protocol, claims.proof
    if proof is None or not riccati.applies(problem := model.problem):
        return None
    spectrum = model.modes("The Riccati design")
    span, weight = _needed_span(spectrum), model.weight * (1 + _TRACE_ROUNDING)
    ranges = [spectrum.bounds, span]
    if claims.spectral_bounds is not None:
        ranges = [claims.spectral_bounds]
        weight = math.nextafter(spectrum.count * ranges[0][1] ** problem.power, math.inf)
    claim = WholeRange(problem.plant, problem.power, spectrum.count, weight, span)
    fields = {"G": protocol.G, "X": proof.X, "delta": proof.delta, "alpha": proof.alpha}
    for rate in dict.fromkeys([claims.min_rate, 0.0]):
        for ends in ranges:
            P = np.stack([proof.P, proof.P])
            certificate = claim.certificate(protocol.K, P, np.array(ends), min_rate=rate, **fields)
            with np.errstate(all="ignore"), suppress(OverflowError):
                if certificate.verify():
                    return certificate
    return None


def _needed_span(spectrum: Spectrum) -> Interval:
    """What a range must cover: the spectrum, less what another machine may round differently."""
    share = 1 if isinstance(spectrum, ExactSpectrum) else _ENCLOSURE_ROUNDING
    (lo, hi), (least, greatest) = spectrum.bounds, spectrum.inner
    return lo + share * (least - lo), hi + share * (greatest - hi)


def _too_slow(evaluation: Evaluation, claims: Claims) -> str | None:
    rate, protocol = claims.min_rate * (1 - _RATE_ROUNDING), evaluation.protocol
    if not rate:
        return None
    with suppress(ValueError):
        require_resolvable(protocol.plant.time, rate)
        if protocol.observer_rate > rate and evaluation.model.is_stable(protocol, rate):
            return None
    return f"The file claims the decay rate {claims.min_rate:.10g}, which is not reached."


def _range_fails(evaluation: Evaluation, claims: Claims) -> str | None:
    if (span := claims.spectral_bounds) is None:
        return None
    claim = "The file claims spectral_bounds = ({:.10g}, {:.10g})".format(*span)
    if obstacle := evaluation.model.problem.obstacle_to_modes:
        return f"{claim}, but the network has no modes. {obstacle}."
    least, greatest = _needed_span(spectrum := evaluation.model.modes("spectral_bounds"))
    if span[0] > least or span[1] < greatest:
        return "{}, but the graph's spectrum spans [{:.10g}, {:.10g}].".format(
            claim, *spectrum.bounds
        )
    rate = claims.min_rate * (1 - _RATE_ROUNDING)
    if len(points := unstable_points(evaluation.protocol.shifted(rate), span)):
        fault = "too slow" if rate else "unstable"
        return f"{claim}, but the mode λ = {points[0]:.6g} is {fault}."
    return None


def _string_fails(evaluation: Evaluation, claims: Claims) -> str | None:
    if not claims.string_stable:
        return None
    problem, claim = evaluation.model.problem, "The file claims string stability"
    if obstacle := obstacle_to_string(problem):
        return f"{claim}, but the network is not a chain of equal links: {obstacle}."
    gain = string_peak(open_strings(problem), evaluation.protocol).gain
    return None if gain <= 1 else f"{claim}, but the string gain is {gain:.10g}."
