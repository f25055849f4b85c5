"""The gradient of a lossy undirected network's cost, as a sum over the pairs of its modes.

Let X_kl be the covariance of modes k and l, and Y_kl their block of the cost to go. Mode k has the
whole gain F_k and steps by Φ_k. Then half the gradient in F_k is
``Σ_l BᵀY_kl Φ_l X_lk + weight_k·Dᵀ(C + DF_k) X_kk``. Lost packets put the weight W_kl on the pair's
``sent·x``, which adds ``Σ_kl W_kl·sent·X_lk`` to half the gradient in the sent gain.
"""

import numpy as np

from control_h2dist._equations import pair_solutions
from control_h2dist._loop.modes import ModeEntries
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.terms import SENT
from control_h2dist._support.arrays import Array


def mean_shares(protocol: Protocol, loss: float) -> Array:
    """Each entry of theta is this many times as strong in the mean system."""
    return protocol.with_theta(np.ones_like(protocol.theta)).mean(loss).theta


def own_gramians(mean: Protocol, lams: Array) -> Array:
    """Each mode's X and Y in the mean system, side by side on the diagonal of one matrix."""
    plant, n = mean.plant, mean.order
    A, C = mean.state_matrices(lams), mean.output_matrices(lams)
    solver, both = plant.time.lyapunov(A), np.zeros((len(lams), 2 * n, 2 * n))
    both[:, :n, :n] = solver.controllability(np.broadcast_to(plant.E @ plant.E.T, A.shape))
    both[:, n:, n:] = solver.observability(C.mT @ C)
    return both


def pair_gradient(
    protocol: Protocol,
    loss: float,
    lams: Array,
    weights: Array,
    gramians: Array,
    noise: Array,
    prices: Array,
) -> tuple[Array, Array]:
    """The gradient and the curvature of a `Slope`.

    `weights` are those of the modes' outputs, and `gramians` their `own_gramians`. `noise` is the
    input noise that two modes share, and `prices` is W; both are indexed ``[input, input, k, l]``.
    """
    mean, plant, late = protocol.mean(loss), protocol.plant, protocol.inputs(SENT)
    A, C = mean.state_matrices(lams), mean.output_matrices(lams)
    sent, B, D, time = protocol.placed(SENT)[late], plant.B, plant.D, plant.time
    steps, n = time.successor(A, np.eye(plant.order)), plant.order
    # The disturbances and the outputs of different modes are independent.
    own_X, own_Y = gramians[:, :n, :n], weights[:, None, None] * gramians[:, n:, n:]
    pulls, of_loss = np.zeros((len(lams), *B.T.shape)), np.zeros_like(sent)

    def add(first: slice, second: slice, X: Array, Y: Array) -> None:
        pull = (B.T @ Y.reshape(len(Y), len(B), -1)).reshape(len(Y), -1, *Y.shape[2:])
        moved = np.einsum("iabj,jbc->iacj", pull, steps[second])
        lost = np.einsum("abij,bc->iacj", prices[:, :, first, second], sent)
        both = np.concatenate([moved, lost], axis=1)
        products = both.reshape(*both.shape[:2], -1) @ X.reshape(*X.shape[:2], -1).mT
        pulls[first] += products[:, : B.shape[1]]
        of_loss[:] += products[:, B.shape[1] :].sum(axis=0)

    variances, costs = np.empty_like(A), np.empty_like(A)
    covariances = pair_solutions(A, B[:, late], noise, bool(time.dt))
    costs_to_go = pair_solutions(A.mT, sent.T, prices, bool(time.dt))
    for (first, second, X), (*_, Y) in zip(covariances, costs_to_go, strict=True):
        if first == second:
            own = np.s_[np.arange(len(X)), :, :, np.arange(len(X))]
            X[own] += own_X[first]
            Y[own] += own_Y[first]
            variances[first], costs[first] = X[own], Y[own]
        else:
            add(second, first, X.T, Y.T)
        add(first, second, X, Y)
    pulls += weights[:, None, None] * (D.T @ C @ variances)
    input_weights = weights[:, None, None] * (D.T @ D) + time.carried(B, costs)
    entries, shape = ModeEntries(protocol), plant.gain_shape
    shares = mean_shares(protocol, loss)
    of_terms = {term: (term == SENT) * of_loss[:, : shape[1]] for term in protocol.masks}
    return (
        2 * (shares * entries.gradients(lams, pulls).sum(axis=0) + protocol.pick(of_terms)),
        2 * np.outer(shares, shares) * entries.curvature(lams, input_weights, variances),
    )
