"""The certificate of a whole network: its cost to go with a margin, or the user's own P."""

from collections.abc import Callable

import control as ct
import numpy as np

from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.whole_loop import Assembly, WholeLoop
from control_h2dist._proof import lemma
from control_h2dist._proof.arithmetic import Ball, Exact
from control_h2dist._proof.certificate import Certificate
from control_h2dist._proof.network import WholeNetwork
from control_h2dist._support.arrays import Array, symmetrised
from control_h2dist._support.errors import PrecisionError, SynthesisError
from control_h2dist._support.inputs import symmetric

#: From a weight on the state to its cost to go.
Solver = Callable[[Array], Array]

#: The accuracy asked of a solver. One refinement squares it, and a margin needs no more.
ACCURACY = 1e-6

#: Weights that agree to this share give margins that serve equally well.
_SIMILAR = 0.1


def construct(
    assembly: Assembly,
    protocol: Protocol,
    loop: WholeLoop,
    solve: Solver | None,
    cost: float,
    gamma: float,
) -> Certificate:
    """A certificate for stable gains of this cost, with a bound below gamma if rounding allows."""
    claim, budget = WholeNetwork.about(assembly), lemma.allowance(cost, gamma)
    if solve is not None:
        Y = solve(loop.whole_weight)
        Y += solve(loop.residual(Y) / loop.divisor)
        units, arithmetics = _units(Y, loop), lemma.affordable(1, loop.order)
        margin = _reusing(solve)
        for widening in lemma.WIDENINGS:
            P = lemma.with_margin(
                Y[None],
                margin,
                lambda Z: np.maximum((Z * loop.noise).sum(axis=(1, 2)), 0),
                units,
                np.array([widening * budget]),
            )
            if not np.isfinite(P).all():
                break
            certificate = claim.certificate_for(protocol, symmetrised(P), np.zeros(0))
            if claim.inequalities_hold(certificate, arithmetics):
                return certificate
    raise PrecisionError(
        "Double precision cannot certify this network: it is too close to instability, or errors "
        "grow along the string by too much. Use a gain with more damping, or fewer agents in a row."
    )


def _reusing(solve: Solver) -> Solver:
    """A solver for a stack of one diagonal weight, which keeps its answer for similar weights."""
    known: list[Array] = []

    def solution(weights: Array) -> Array:
        sizes = np.diag(weights[0])
        if not (known and np.allclose(sizes, known[0], rtol=_SIMILAR, atol=0)):
            known[:] = sizes, solve(weights[0])[None]
        return known[1]

    return solution


def _units(Y: Array, loop: WholeLoop) -> Array:
    """Squared sizes of the states in which all agents cost the same, even along a chain."""
    agent, state = np.divmod(loop.open.coordinates.kept, loop.protocol.order)
    squares = loop.protocol.observed.plant.scale[state] ** 2
    costs = np.bincount(agent, np.abs(np.diag(Y)) * squares)
    return np.asarray(squares / np.where(costs > 0, costs, costs.max() or 1)[agent])


def check(assembly: Assembly, protocol: Protocol, P: Array) -> Certificate:
    """A certificate from the user's matrix."""
    order = len(assembly.coordinates(protocol).kept)
    if P.shape not in [(order, order), (1, order, order)] and not P.size == order == 1:
        which = "each agent" + ", less the common motion" * (assembly.wiring.reference is not None)
        raise ct.ControlDimension(
            f"P has shape {P.shape}, but must be one {order} × {order} matrix: this network does "
            f"not split into modes, so P covers {protocol.order} states for {which}. Leave P out "
            "to let certify find it."
        )
    lemma.require_definite(stack := symmetric(P.reshape(1, order, order), "P"))
    claim = WholeNetwork.about(assembly)
    certificate = claim.certificate_for(protocol, stack, np.zeros(0))
    if not claim.inequalities_hold(certificate, (Ball, Exact)):
        raise SynthesisError(
            f"P does not satisfy the strict Lyapunov inequality of the whole network. {lemma.HINT}"
        )
    return certificate
