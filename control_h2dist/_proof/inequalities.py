"""The strict inequalities of a certificate, each written once for both arithmetics."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from control_h2dist._loop.protocol import Arithmetic, Matrices, Protocol
from control_h2dist._proof.arithmetic import negative_definite
from control_h2dist._support.arrays import Array, Mask, chunks


def positive_definite(P: Array, arithmetics: Sequence[Arithmetic]) -> Mask:
    """Which matrices in a stack are symmetric and positive definite."""
    is_symmetric = np.equal(P, P.mT).all(axis=(1, 2))
    return is_symmetric & negative_definite(lambda kind, k: -kind.of(P[k]), len(P), arithmetics)


def lyapunov_holds(
    protocol: Protocol,
    P: Array,
    eigenvalues: Array,
    weights: Array,
    arithmetics: Sequence[Arithmetic],
    rate: float = 0,
    effort: Array | None = None,
) -> Mask:
    """For each λ and its P, whether P ≻ 0 and ``change(P, A + λBK) + weight·C_μᵀC_μ ≺ 0``.

    Here ``C_μ = C + μDK``, where μ is λ unless `effort` says so. A `rate` adds its margin.
    """
    time, holds = protocol.plant.time, np.zeros(len(P), dtype=bool)
    numbers = np.array([eigenvalues, eigenvalues if effort is None else effort, weights])
    for part in chunks(len(P), protocol.order):

        def form(kind: Arithmetic, which: Mask, part: slice = part) -> Matrices:
            loop = protocol.at(eigenvalues[part][which]).feedback(kind)
            energy = kind.of(P[part][which])
            lam, mu, weight = (kind.of(row[part][which, None, None]) for row in numbers)
            output = loop.output(mu)
            left = time.change(energy, loop.dynamics(lam)) + weight * (output.mT @ output)
            return left + kind.of(time.decay_margin(rate)) * energy if rate else left

        holds[part] = negative_definite(form, len(P[part]), arithmetics)
        if holds[part].any():
            holds[part] &= positive_definite(P[part], arithmetics)
    return holds


def range_holds(
    protocol: Protocol,
    P: Array,
    ends: Array,
    power: int,
    arithmetics: Sequence[Arithmetic],
    rate: float,
) -> bool:
    """Whether one P satisfies the Lyapunov inequality for every λ between two ends.

    With the weight of the upper end for every mode, the left side is convex in λ, so the two ends
    decide. Continuous time can keep the true weight λ. Divided by λ, the left side is then jointly
    convex in 1/λ and μ. The curve μ = λ lies in the triangle of its two ends and the corner
    (1/hi, lo), so three checks cover it. If DᵀC = 0, the corner follows from the upper end.
    """
    if protocol.plant.time.exact_power(power):
        lams, mus, weights = ends[[0, 1, 1]], ends[[0, 1, 0]], ends[[0, 1, 1]]
    else:
        lams, mus, weights = ends, ends, ends[[1, 1]] ** power
    stack = np.stack([P] * len(lams))
    return bool(lyapunov_holds(protocol, stack, lams, weights, arithmetics, rate, mus).all())


def observer_holds(
    protocol: Protocol, X: Array, delta: float, arithmetics: Sequence[Arithmetic], rate: float
) -> bool:
    """Whether X ≻ 0 bounds the covariance of the observer's error, with room for Δ.

    The error moves with ``Aₑ = A − G·Cy`` and is driven through ``Eₑ = E − G·Dy``. Its covariance
    with the innovation is ``Δ = Cy·X⁺ᵀ + Dy·Eₑᵀ``, which is zero for a Kalman gain. With V from
    `innovation`, the inequality is ``change(X, Aₑᵀ) + EₑEₑᵀ + ΔᵀV⁻¹Δ/δ ≺ 0``. It is checked in
    Schur form, which needs no inverse.
    """
    time, n = protocol.plant.time, protocol.plant.order

    def form(kind: Arithmetic, which: Mask) -> Matrices:
        loop, covariance = protocol.feedback(kind), kind.of(X[None])
        A, E, (Cy, Dy) = loop.A[n:, n:], loop.E[n:], map(kind.of, protocol.plant.sensor)
        change = time.change(covariance, A.mT) + E @ E.mT
        change += kind.of(time.decay_margin(rate)) * covariance
        gap = Cy @ time.successor(A, covariance).mT + Dy @ E.mT
        room = kind.of(delta) * innovation(kind, protocol, X)[None]
        return kind.block([[change, gap.mT], [gap, -room]])

    return bool(
        positive_definite(X[None], arithmetics)[0] & negative_definite(form, 1, arithmetics)[0]
    )


def innovation(kind: Arithmetic, protocol: Protocol, X: Array) -> Matrices:
    """V, the covariance of ``y − Cy·x̂`` when the observer's error has the covariance X."""
    Cy, Dy = map(kind.of, protocol.plant.sensor)
    return Dy @ Dy.mT + protocol.plant.time.carried(Cy.mT, kind.of(X))


def quadratic_trace(E: Matrices, P: Matrices) -> Fraction:
    """An upper bound on ``tr(EᵀPE)``, summed over a stack."""
    return (E.mT @ (P @ E)).trace_bound()
