"""The algebraic Riccati equation of discrete time, for the increment ``A = A_d − I``."""

import math
from contextlib import suppress

import numpy as np
import slycot
from slycot.exceptions import SlycotError

from control_h2dist._equations.algebraic_riccati import no_solution
from control_h2dist._equations.lyapunov import DiscreteLyapunov
from control_h2dist._equations.poles import decay_rates, growth_per_step
from control_h2dist._equations.scaling import rescaled, state_scale
from control_h2dist._support.arrays import Array, largest, outer, symmetrised

#: From a deadbeat start to the slow poles of a short sample time, each halving takes a few steps.
_NEWTON_STEPS = 300

#: Newton's method has settled at the first change, or at the second if that no longer falls.
_SETTLED, _NOISE = 1e-14, 1e-7


def discrete_regulator(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
    """The stabilising Riccati solution P for the cost ``|Cx + Du|²``, and its gain ``u = Fx``.

    With ``H = [A_d B]ᵀP[A_d B] + [C D]ᵀ[C D]``, they satisfy ``P = H_xx − H_xu·H_uu⁻¹·H_ux`` and
    ``F = −H_uu⁻¹·H_ux``. D may be zero, as it is behind a delay. Slycot gives a stabilising start,
    and Newton's method (Hewer's iteration) brings it to full accuracy.
    """
    lengths = np.linalg.norm(D, axis=0)
    inputs = np.where(lengths > 0, lengths, np.linalg.norm(B, axis=0))
    inputs[inputs == 0] = 1
    states = state_scale(A, B / inputs, C)
    A, B, C, D = rescaled(A, states), B / inputs / states[:, None], C * states, D / inputs
    F, P, previous = _stabilising_start(A, B, C, D), np.zeros_like(A), math.inf
    with suppress(np.linalg.LinAlgError):
        for _ in range(_NEWTON_STEPS):
            output = C + D @ F
            update = DiscreteLyapunov((A + B @ F)[None]).observability((output.T @ output)[None])[0]
            change = float(largest(update - P) / (largest(update) + 1e-300))
            if math.isnan(change) or not _is_stable(A + B @ (F := _gain(A, B, C, D, update))):
                break
            if change < _SETTLED or previous <= change < _NOISE:
                return update / outer(states), F / states / inputs[:, None]
            P, previous = update, change
    raise no_solution()


def _gain(A: Array, B: Array, C: Array, D: Array, P: Array) -> Array:
    BP = B.T @ P
    return -np.linalg.solve(D.T @ D + BP @ B, BP + BP @ A + D.T @ C).astype(float)


def _is_stable(A: Array) -> bool:
    return bool(np.isfinite(A).all() and np.greater(*decay_rates(A, growth_per_step)))


def _stabilising_start(A: Array, B: Array, C: Array, D: Array) -> Array:
    """Solve by the QZ method; where rounding defeats it, with more weight on every state."""
    n, m = B.shape
    # At this weight on the states, the best gain is as fast as the plant, or else deadbeat.
    speed, reach = float(largest(A)) or 1.0, float(largest(B)) or 1.0
    for extra in 0, *((share * speed / reach) ** 2 for share in (1e-4, 1e-2, 1, 1e2, 1 / speed)):
        # Only the first attempt needs the true weights. Any stable gain will do as a start.
        weights = np.c_[C, D] if not extra else np.diag(np.r_[np.full(n, extra**0.5), np.ones(m)])
        W = weights.T @ weights
        # Slycot divides by the pencil's β, which is zero for a deadbeat pole's mirror image.
        with suppress(SlycotError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            P = slycot.sb02od(n, m, np.eye(n) + A, B, W[:n, :n], W[n:, n:], "D", L=W[:n, n:])[0]
            F = _gain(A, B, weights[:, :n], weights[:, n:], symmetrised(P))
            if _is_stable(A + B @ F):
                return F
    if _is_stable(A):
        return np.zeros((m, n))
    raise no_solution()
