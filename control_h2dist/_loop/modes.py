"""The cost of a mode, as a function of its eigenvalue λ.

On an undirected graph the network splits into one mode for each nonzero eigenvalue of the
Laplacian. The mode is a lone agent under the gain ``own + λK``. If g is that agent's squared H2
norm, the mode costs ``f(λ) = λᵖ·g(λ)``, where the power p comes from the measure of disagreement.
"""

from collections.abc import Callable

import numpy as np

from control_h2dist._equations import Extended, Lyapunov
from control_h2dist._loop.hessian import weighted_hessian
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.slopes import Slopes
from control_h2dist._loop.time import Time
from control_h2dist._support.arrays import Array, Indices, Mask, chunks


def lone_costs(protocol: Protocol, eigenvalues: Array) -> Array:
    """g(λ) for each λ: infinite for an unstable mode, NaN where the solve is not trusted."""
    time, costs = protocol.plant.time, np.full(len(eigenvalues), np.inf)
    for part in chunks(len(eigenvalues), protocol.order):
        modes, lam = protocol.at(eigenvalues[part]), Extended.of(eigenvalues[part, None, None])
        loop = modes.feedback(Extended)
        A = loop.dynamics(lam)
        solver = time.lyapunov(A)
        if (stable := _are_stable(time, solver, A.rounded)).any():
            E = loop.E[stable] if loop.E.high.ndim > 2 else loop.E
            solver = solver if stable.all() else time.lyapunov(A[stable])
            costs[part][stable] = solver.squared_norms(E, loop.output(lam)[stable])[0]
        costs[part] += modes.plant.constant
    return costs


def lone_slopes(protocol: Protocol, eigenvalues: Array) -> Slopes | None:
    """g(λ) for each λ, with its derivatives; None if a mode is unstable or not trusted.

    With the Gramians X and Y of a mode, the gradient of g in the mode's whole gain F is
    ``2 (BᵀY·X⁺ + Dᵀ(C + DF)·X)``. Here X⁺ is X in continuous time, and X one step later in discrete
    time.
    """
    modes = protocol.observed.at(eigenvalues)
    plant, loop, lams = modes.plant, modes.feedback(), eigenvalues[:, None, None]
    A, C, time = loop.dynamics(lams), loop.output(lams), plant.time
    if not np.isfinite(A).all():
        return None
    solver = time.lyapunov(A)
    if not _are_stable(time, solver, A).all():
        return None
    costs, X, Y = solver.quick_norms(plant.E, C)
    if np.isnan(X).any() or np.isnan(costs).any():
        return None
    pulls = plant.B.mT @ Y @ time.successor(A, X) + plant.D.mT @ C @ X
    input_weights = plant.D.mT @ plant.D + time.carried(plant.B, Y)
    entries, used = ModeEntries(modes), plant.gain_shape[1]

    def hessian(weights: Array) -> Array | None:
        if protocol.plant.varies:
            return None
        return entries.pairs(
            lambda power: weighted_hessian(plant, A, C, X, Y, weights * eigenvalues**power, used)
        )

    return Slopes(
        costs + plant.constant,
        entries.gradients(eigenvalues, 2 * pulls),
        lambda weights: entries.curvature(
            eigenvalues, 2 * weights[:, None, None] * input_weights, X
        ),
        hessian,
    )


def _are_stable(time: Time, solver: Lyapunov, A: Array) -> Mask:
    """The solver's Schur forms settle most matrices. Only the others get a closer look."""
    if not (stable := solver.plainly_stable()).all():
        stable[~stable] = time.is_stable(A[~stable])
    return stable


class ModeEntries:
    """Where each entry of theta stands in a mode's whole gain, and with which power of λ."""

    def __init__(self, protocol: Protocol) -> None:
        self._used = protocol.plant.gain_shape[1]
        rows, columns = np.indices(protocol.plant.gain_shape)
        terms = protocol.masks
        self._rows: Indices = protocol.pick({t: rows + protocol.inputs(t).start for t in terms})
        self._columns: Indices = protocol.pick(dict.fromkeys(terms, columns))
        self._powers: Indices = protocol.pick(
            {t: np.full_like(rows, t.graph == "laplacian") for t in terms}
        )

    def gradients(self, eigenvalues: Array, gradients: Array) -> Array:
        """Each mode's gradient in theta, from that in its whole gain."""
        factors = eigenvalues[:, None] ** self._powers
        return np.asarray(factors * gradients[:, self._rows, self._columns])

    def curvature(self, eigenvalues: Array, input_weights: Array, X: Array) -> Array:
        """The sum over the modes of ``input_weight ⊗ X``, for each pair of entries."""
        X, size = X[:, : self._used, : self._used], input_weights.shape[1] * self._used

        def summed(power: int) -> Array:
            products = np.tensordot(eigenvalues[:, None, None] ** power * input_weights, X, (0, 0))
            return products.swapaxes(1, 2).reshape(size, size)

        return np.asarray(self.pairs(summed))

    def pairs(self, summed: Callable[[int], Array | None]) -> Array | None:
        """A matrix over theta, from sums of λᵖ times a matrix over the whole gain, row by row."""
        powers, places = (
            self._powers[:, None] + self._powers,
            self._rows * self._used + self._columns,
        )
        result = np.zeros(powers.shape)
        for power in range(powers.min(), powers.max() + 1):
            if (matrix := summed(power)) is None:
                return None
            np.copyto(result, matrix[places][:, places], where=powers == power)
        return result
