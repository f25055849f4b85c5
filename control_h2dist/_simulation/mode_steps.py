"""The exact step of one mode over a time h."""

import math

import numpy as np
from scipy.linalg import expm

from control_h2dist._support.arrays import Array, square_root


def exact_step(A: Array, E: Array, noise: Array | None, h: float) -> Array:
    """The matrices that take ``[state; d at the start; d at the end; normal numbers]`` onwards.

    Each argument is a stack, for ``ẋ = Ax + Ed + noise·w`` with white w. There is one standard
    normal number for each state, or none if `noise` is None.
    """
    step = _driven_step(A, E, h)
    return step if noise is None else np.concatenate([step, _noise_root(A, noise, h)], axis=2)


def _driven_step(A: Array, E: Array, h: float) -> Array:
    """The matrices that take ``[state; d at the start; d at the end]`` to the next state.

    Between samples d is linear, as in `control.forced_response`. E may have no columns.
    """
    n, q = E.shape[1:]
    generator = np.zeros((len(A), n + 2 * q, n + 2 * q))
    sizes = np.abs(h * E).max(axis=(0, 1)) + 1e-300
    generator[:, :n, :n], generator[:, :n, n : n + q] = h * A, h * E / sizes
    generator[:, n : n + q, n + q :] = np.eye(q)
    transition, level, ramp = np.split(expm(generator)[:, :n], [n, n + q], axis=2)
    return _finite(np.concatenate([transition, (level - ramp) * sizes, ramp * sizes], axis=2))


def _noise_root(A: Array, E: Array, h: float) -> Array:
    """A square root of the covariance that unit white noise builds up.

    The covariance comes from Van Loan's exponential. That holds ``exp(−Ah)``, which overflows for
    a stiff mode, so it is taken over a short time and doubled.
    """
    n = A.shape[1]
    doublings = max(0, math.frexp(h * np.abs(A).sum(axis=2).max())[1])
    size = np.abs(E).max() ** 2 or 1.0
    generator = np.block([[-A, E @ E.mT / (size * h)], [np.zeros_like(A), A.mT]])
    blocks = expm(generator * math.ldexp(h, -doublings))
    transition = blocks[:, n:, n:].mT
    covariance = transition @ blocks[:, :n, n:] * (size * h)
    for _ in range(doublings):
        covariance = covariance + transition @ covariance @ transition.mT
        transition = transition @ transition
    return square_root(_finite(covariance)).mT


def _finite(matrices: Array) -> Array:
    if not np.isfinite(matrices).all():
        raise OverflowError
    return matrices
