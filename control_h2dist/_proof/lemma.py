"""The paper's necessary and sufficient lemma: find one matrix P for each mode, or check yours."""

from collections.abc import Callable, Sequence

import numpy as np

from control_h2dist._loop.modes import lone_costs
from control_h2dist._loop.protocol import Arithmetic, Protocol
from control_h2dist._proof.arithmetic import Ball, Exact
from control_h2dist._proof.certificate import Certificate
from control_h2dist._proof.claims import EachMode
from control_h2dist._proof.inequalities import lyapunov_holds, positive_definite
from control_h2dist._spectrum import ExactSpectrum
from control_h2dist._spectrum.interpolation import tabulate
from control_h2dist._support.arrays import Array, Indices, chunks, diagonal
from control_h2dist._support.errors import PrecisionError, SynthesisError

#: The bound exceeds the cost by this share, unless gamma leaves less or rounding needs more.
_SLACK = 1e-6

#: A margin that rounding defeats is widened by these factors, which take `_SLACK` past 1.
WIDENINGS: Array = 4.0 ** np.arange(24, dtype=np.float64)

#: So many modes find the margins for all, where a try on all of them is slow.
_SCOUTS = 9

#: A bound beyond this many times the cost is not the last digits' doing.
_LOOSE = 1.01

#: A margin of this share of a mode's cost still leaves a bound that is of use.
_USEFUL = 0.05

ORDER = "the agent's states and its commands in flight, and as many more with an observer"
HINT = "Give it a margin, or leave P out and let certify find the matrices."


def allowance(cost: float, gamma: float) -> float:
    """How far above the cost a certificate's bound should lie."""
    return min(_SLACK * cost or 1e-12, (gamma - cost) / 2)


def why_loose(cost: float, bound: float) -> str | None:
    """Why a constructed bound lies far above the cost, and what helps; None if it lies close."""
    if not bound > _LOOSE * cost > 0:
        return None
    return (
        f"The cost is {cost:.10g}, but the least bound that double precision can prove is "
        f"{bound / cost:.3g} times that. A proof must cover its own rounding, which the loop "
        "amplifies: errors grow along a string of agents, even in states that no disturbance "
        "reaches, or the loop is close to instability. Use a gain with more damping, a shorter "
        "delay, or fewer agents in a row."
    )


def affordable(count: int, order: int) -> Sequence[Arithmetic]:
    """Rational arithmetic joins in where it takes no more than ten seconds or so."""
    return (Ball, Exact) if _microseconds(count, order) <= 10**7 and order <= 100 else (Ball,)


def _microseconds(count: int, order: int) -> int:
    """About how long rational arithmetic takes to check so many modes, up to the order 100."""
    return count * (5 * order**2 + 100)


def is_slow(count: int, order: int) -> bool:
    """Whether a proof that needs wider margins takes a second or more for each."""
    return _microseconds(count, order) > 10**6


def seems_provable(protocol: Protocol, spectrum: ExactSpectrum, power: int) -> bool:
    """Whether the stiffest mode can be proved with a margin that leaves the bound of use."""
    lam, count = spectrum.distinct[0][-1:], len(spectrum.distinct[0])
    if not 0 < (cost := float(lam[0] ** power * lone_costs(protocol, lam)[0])) < np.inf:
        return not cost
    P = np.nan_to_num(_strict_solutions(protocol, lam, power, cost, _USEFUL * cost))
    arithmetics = affordable(count, protocol.order)
    return bool(lyapunov_holds(protocol, (P + P.mT) / 2, lam, lam**power, arithmetics)[0])


def construct(
    protocol: Protocol, spectrum: ExactSpectrum, power: int, cost: float, gamma: float
) -> Certificate:
    """A certificate for a stable loop of this cost, with a bound below gamma if rounding allows.

    Most matrices are interpolated, and all are checked. A mode that fails is solved by itself,
    with a wider margin each time. Where that is slow, a few modes find the width for the others.
    """
    values, counts = spectrum.distinct
    mean, budget = cost / spectrum.count, allowance(cost, gamma) / spectrum.count
    order, slow = protocol.order, is_slow(len(values), protocol.order)
    ladder = WIDENINGS[:: 1 + slow]

    def solved(eigenvalues: Array, widening: Array | float = 1) -> Array:
        return _strict_solutions(protocol, eigenvalues, power, mean, widening * budget)

    def climb(lams: Array, P: Array, rungs: Indices) -> None:
        """Widen the margins in P until all hold. The rung −1 stands for an interpolated matrix."""
        failing = np.arange(len(lams))
        while len(failing):
            P[failing] = np.nan_to_num((P[failing] + P[failing].mT) / 2)
            arithmetics = affordable(len(failing) * len(values) // len(lams), order)
            tried = lams[failing]
            failing = failing[
                ~lyapunov_holds(protocol, P[failing], tried, tried**power, arithmetics)
            ]
            rungs[failing] += 1
            if rungs.max() == len(ladder):
                raise PrecisionError(
                    f"Double precision cannot certify the mode λ = {lams[rungs.argmax()]:.6g}: it "
                    "is too close to instability, or too stiff. Use a gain with more damping, or "
                    "rescale the agent."
                )
            P[failing] = solved(lams[failing], ladder[rungs[failing]])

    rungs = np.zeros(len(values), dtype=int)
    if slow and len(values) > _SCOUTS:
        scouts, found = np.linspace(0, len(values) - 1, _SCOUTS).astype(int), rungs[:_SCOUTS].copy()
        climb(values[scouts], solved(values[scouts]), found)
        rungs = np.interp(np.arange(len(values)), scouts, found).astype(int)
    P, is_plain = np.empty((len(values), order, order)), rungs == 0
    P[~is_plain] = solved(values[~is_plain], ladder[rungs[~is_plain]])
    if is_plain.any():
        P[is_plain] = tabulate(solved, values[is_plain], order)
    climb(values, P, rungs - is_plain)
    return _listed(protocol, np.repeat(P, counts, axis=0), spectrum, power)


def _strict_solutions(
    protocol: Protocol, eigenvalues: Array, power: int, mean: float, budget: Array | float
) -> Array:
    """Each mode's Gramian with a margin, which on average raises ``tr(EᵀPE)`` by `budget`."""
    protocol = protocol.observed
    P, units = np.empty((len(eigenvalues), protocol.order, protocol.order)), protocol.plant.scale**2
    for part in chunks(len(eigenvalues), protocol.order):
        lams = eigenvalues[part]
        plant, C = protocol.plant.at(lams), protocol.output_matrices(lams)
        solver = plant.time.lyapunov(protocol.state_matrices(lams))
        Y = solver.observability(lams[:, None, None] ** power * (C.mT @ C))
        share = np.broadcast_to(budget, len(P))[part]
        share = share * ((plant.traces(Y) / mean + 1) / 2 if mean else np.ones(len(Y)))
        P[part] = with_margin(Y, solver.observability, plant.traces, units, share)
    return P


def with_margin(
    Y: Array,
    solve: Callable[[Array], Array],
    traces: Callable[[Array], Array],
    units: Array,
    share: Array,
) -> Array:
    """Each Gramian Y, plus a little of the Z that has ``change(Z, A) = −diag(P)``.

    That leaves a margin in every state, in proportion to its rounding errors, and raises
    ``tr(EᵀPE)`` by about `share`. Every step is smooth in λ, for the sake of interpolation.
    `units` are the squared natural sizes of the states.
    """
    P, order = Y, len(units)
    for _ in range(2):  # The margin must cover the rounding of Z as well.
        sizes = np.abs(diagonal(P)) * units
        total = sizes.sum(axis=1)
        total[total == 0] = 1
        # Even a state that costs nothing needs some margin.
        weights = (sizes + 1e-6 * total[:, None] / order) / units
        Z = solve(weights[:, :, None] * np.eye(order))
        # The second term keeps Z no larger than Y where the disturbance does not reach it.
        amount = share / (traces(Z) + share * (diagonal(Z) @ units) / total)
        P = Y + amount[:, None, None] * Z
    return P


def require_definite(P: Array) -> None:
    """Refuse a stack of the user's in which some matrix is not positive definite."""
    if not (definite := positive_definite(P, (Ball, Exact))).all():
        name = "P" if len(P) == 1 else f"P[{definite.argmin()}]"
        raise SynthesisError(f"{name} is not positive definite, so it proves nothing. {HINT}")


def check(protocol: Protocol, spectrum: ExactSpectrum, power: int, P: Array) -> Certificate:
    """A certificate from the user's stack of matrices: one for each mode, or one for all."""
    lams = spectrum.eigenvalues if len(P) > 1 else spectrum.distinct[0]
    stack = np.broadcast_to(P, (len(lams), *P.shape[1:]))
    if not (holds := lyapunov_holds(protocol, stack, lams, lams**power, (Ball, Exact))).all():
        raise SynthesisError(
            "P does not satisfy the strict Lyapunov inequality at "
            f"λ = {lams[holds.argmin()]:.6g}. {HINT}"
        )
    return _listed(protocol, np.broadcast_to(P, (spectrum.count, *P.shape[1:])), spectrum, power)


def _listed(protocol: Protocol, P: Array, spectrum: ExactSpectrum, power: int) -> Certificate:
    claim = EachMode(protocol.plant, power, spectrum.eigenvalues, masks=protocol.masks)
    return claim.certificate_for(protocol, P, spectrum.eigenvalues)
