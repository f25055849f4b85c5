"""Packet loss on an undirected graph, without the equation of the whole network.

The mean system still splits into modes. The noise of lost packets correlates each pair of them,
by a kernel that is computed once. One application of the loss map is then two N × N products.
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse

from control_h2dist._costs.whole.loss import LossMap, WarmStart, WarmStarts, unit_noise
from control_h2dist._costs.whole.pair_gradient import own_gramians, pair_gradient
from control_h2dist._equations import TOLERANCE, pair_covariances, solve_pairs
from control_h2dist._loop.modes import lone_costs
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.slopes import Slope
from control_h2dist._loop.terms import SENT
from control_h2dist._spectrum import ExactSpectrum
from control_h2dist._spectrum.interpolation import tabulate
from control_h2dist._support.arrays import EPS, Array, chunks, diagonal, symmetrised

#: The accuracy asked of the fixed point.
_ACCURACY = 1e-9

#: A variance that is negative by this share of the largest is not rounding.
_NEGATIVE = 1e-7

#: In tuning, the gradient has about this relative error, and the cost its square.
_ROUGH = 1e-6

#: An error bound needs only its first digits.
_ROUGH_BOUND = 1e-2

#: With more than this share of all possible links, a dense product is the faster one.
_DENSITY = 0.05


class _Noise(NamedTuple):
    """The fixed point, with what each agent's noise costs in the mean system."""

    kernel: Array
    noise: Array
    prices: Array
    #: What the fixed point's equation leaves over.
    residual: Array
    #: The variances of the noise that the disturbances alone cause, and a bound on their error.
    #: The fixed point is the exact one of a source that errs by no more.
    source: Array
    source_error: Array

    @property
    def cost(self) -> float:
        return float(np.vdot(self.prices, self.noise))

    @property
    def is_positive(self) -> bool:
        return bool((diagonal(self.noise) >= -_NEGATIVE * self.noise.max()).all())


class LossyModes:
    """The modes of the mean system, and the links whose losses couple them."""

    def __init__(self, problem: Problem, spectrum: ExactSpectrum) -> None:
        self._problem, self._spectrum = problem, spectrum
        topology, loss = problem.topology, problem.links.loss
        self._loss, spread = loss, loss * (1 - loss)
        variances = spread * topology.adjacency.power(2)
        is_dense = variances.nnz > _DENSITY * topology.size**2
        self._variances = variances.toarray() if is_dense else variances
        self._pin_variances = 0 if topology.pins is None else spread * topology.pins**2
        self._links = sparse.triu(variances, format="coo")
        #: So many of the slowest modes take no more work link by link than N² numbers do.
        self._slow = topology.size**2 // (4 * self._links.nnz + 1) + 1

    @cached_property
    def _U(self) -> Array:
        """The modes' eigenvectors."""
        L = self._problem.topology.coupling.toarray()
        U = scipy.linalg.eigh(L, driver="evd", overwrite_a=True)[1][:, -self._spectrum.count :]
        return np.ascontiguousarray(U)

    @cached_property
    def _across_links(self) -> tuple[Array, Array]:
        """The slow modes' differences along each link, and the others' sums over the neighbours."""
        slow, fast = np.hsplit(self._U, [self._slow])
        return slow[self._links.row] - slow[self._links.col], self._variances @ fast

    def loss_map(self, protocol: Protocol, rate: float) -> LossMap | None:
        """None if the mean system does not decay faster than `rate`."""
        kernel = self._kernel(protocol.shifted(rate))
        return None if kernel is None else self._map(kernel, protocol)

    def cost(self, protocol: Protocol, of_the_mean: float) -> float:
        """J, from the cost of the mean system; NaN if its error cannot be bounded."""
        if (found := self._noise(protocol, _ACCURACY)) is None:
            return np.nan
        cost = of_the_mean + max(found.cost, 0)
        return cost if self._errs_less(found, protocol, TOLERANCE * cost) else np.nan

    def _errs_less(self, found: _Noise, protocol: Protocol, allowed: float) -> bool:
        """Whether the cost of the noise is right within so much.

        The map is positive, so an error within a share of the source changes the cost by no more
        than that share. Where that says too little, the error's own fixed point is priced.
        """
        if (found.source_error * abs(found.cost) <= allowed * found.source).all():
            return True
        error = found.source_error[:, :, None] * np.eye(len(protocol.K))
        spread = self._map(found.kernel, protocol).fixed_point(error, _ROUGH_BOUND)
        return bool(abs(np.vdot(found.prices, spread)) <= allowed)

    def slope(self, protocol: Protocol, warm: WarmStarts) -> Slope | None:
        """The whole cost with its gradient; None if it is infinite, or cannot be trusted."""
        # A loop that is not stable in mean square may have a fixed point, but no positive one.
        if (found := self._noise(protocol, _ROUGH, warm.noise)) is None or not found.is_positive:
            return None
        adjoint, mean = self._adjoint(found.kernel, protocol), protocol.mean(self._loss)
        prices = adjoint.fixed_point(found.prices, _ROUGH * len(self._U) ** 0.5, warm.prices)
        lams, power = self._spectrum.eigenvalues, self._problem.power
        costs = self._of_each_mode(lambda lams: lone_costs(mean, lams)[:, None, None], 1).ravel()
        cost = float(lams**power @ costs + found.cost + np.vdot(prices, found.residual))
        if not np.vdot(diagonal(prices), found.source_error) <= _ROUGH_BOUND * cost:
            return None
        gradient, curvature = pair_gradient(
            protocol,
            self._loss,
            lams,
            lams**power,
            self._of_each_mode(lambda lams: own_gramians(mean, lams), 2 * protocol.order),
            _unpacked(self._shared(found.noise)),
            _unpacked(self._over_links(prices)),
        )
        return Slope(cost, gradient, curvature) if np.isfinite(gradient).all() else None

    def cost_to_go(
        self, protocol: Protocol, reference: int | None, accuracy: float
    ) -> Callable[[Array], Array] | None:
        """As `Moments.cost_to_go`, in the same coordinates; None if the mean is not stable."""
        if (kernel := self._kernel(protocol)) is None:
            return None
        plant, late, U = protocol.plant, protocol.inputs(SENT), self._U
        A = protocol.mean(self._loss).state_matrices(self._spectrum.eigenvalues).mT
        B, sent, adjoint = (
            plant.B[:, late],
            protocol.placed(SENT)[late],
            self._adjoint(kernel, protocol),
        )
        # The modes are keptᵀ times the coordinates, and those are `differences` times the modes.
        kept = U if reference is None else np.delete(U, reference, axis=0)
        differences = kept if reference is None else kept - U[reference]
        n, is_discrete = plant.order, bool(plant.time.dt)

        def solve(weight: Array) -> Array:
            entries = np.ascontiguousarray(
                weight.reshape(len(kept), n, -1, n).transpose(1, 3, 0, 2)
            )
            Y = solve_pairs(A, np.eye(n), differences.T @ entries @ differences, is_discrete)
            later = np.einsum("ac,bd,abij->cdij", B, B, Y, optimize=True)
            source = symmetrised(np.vecdot(U @ later, U).transpose(2, 0, 1))
            prices = self._over_links(adjoint.fixed_point(source, accuracy))
            Y += solve_pairs(A, sent.T, _unpacked(prices), is_discrete)
            return symmetrised((kept @ Y @ kept.T).transpose(2, 0, 3, 1).reshape(weight.shape))

        return solve

    def _noise(
        self, protocol: Protocol, accuracy: float, warm: WarmStart | None = None
    ) -> _Noise | None:
        if (kernel := self._kernel(protocol)) is None:
            return None
        driven, response, prices, terms = self._gramians(protocol)
        rows, columns = np.triu_indices(len(protocol.K))
        U, noise_map, lams = self._U, self._map(kernel, protocol), self._spectrum.eigenvalues
        source = _symmetric([self._link_sums(U * entry) for entry in driven[:, rows, columns].T])
        noise = noise_map.fixed_point(source, accuracy * len(U) ** 0.5, warm)
        if not np.isfinite(noise).all():
            return None
        # The kernel's diagonal shows its error, beside solutions that were refined and checked.
        own = diagonal(kernel)[:, rows == columns].sum(axis=1)[rows == columns].T
        checked = diagonal(response)
        kernel_error = lams @ np.abs(own - checked) / (lams @ np.abs(checked) + 1e-300) + EPS
        residual = source + (added := noise_map.apply(noise)) - noise
        error = np.abs(diagonal(residual)) + kernel_error * np.abs(diagonal(added))
        error += EPS * np.abs([self._link_sums(U * entry) for entry in diagonal(terms).T]).T
        prices = np.tensordot(U**2, prices, 1)
        return _Noise(kernel, noise, prices, residual, diagonal(source), error)

    def _kernel(self, protocol: Protocol) -> Array | None:
        plant, late = protocol.plant, protocol.inputs(SENT)
        modes = protocol.mean(self._loss).state_matrices(self._spectrum.eigenvalues)
        sent = protocol.placed(SENT)[late]
        return pair_covariances(modes, plant.B[:, late], sent, bool(plant.time.dt))

    def _map(self, kernel: Array, protocol: Protocol) -> LossMap:
        U = self._U

        def apply(noise: Array) -> Array:
            shared = self._shared(noise)
            spreads = (np.einsum("kij,kij->ij", row, shared) for row in kernel)
            return _symmetric([self._link_sums(U @ spread) for spread in spreads])

        return LossMap(apply, np.tile(unit_noise(protocol), (len(U), 1, 1)))

    def _adjoint(self, kernel: Array, protocol: Protocol) -> LossMap:
        """The map of the prices of the noise. Entries off the diagonal count twice in a trace."""
        U, unit = self._U, unit_noise(protocol)
        twice = (2 - np.eye(len(unit)))[np.triu_indices(len(unit))]

        def apply(prices: Array) -> Array:
            weights = twice[:, None, None] * self._over_links(prices)
            later = (np.einsum("kij,kij->ij", row, weights) for row in kernel.swapaxes(0, 1))
            return _symmetric(list([np.vecdot(U @ each, U) for each in later] / twice[:, None]))

        return LossMap(apply, np.tile(np.linalg.inv(unit).astype(float), (len(U), 1, 1)))

    def _shared(self, noise: Array) -> Array:
        """For each entry of the agents' noise, how much of it each pair of modes shares."""
        rows, columns = np.triu_indices(noise.shape[1])
        return np.array([(self._U.T * entry) @ self._U for entry in noise[:, rows, columns].T])

    def _over_links(self, prices: Array) -> Array:
        """For each entry, ``Σ variance_ij · price_i · ddᵀ``, for the modes' differences d."""
        U, V, (rows, columns) = self._U, self._variances, np.triu_indices(prices.shape[1])
        weights = []
        for price in prices[:, rows, columns].T:
            own = (V.sum(axis=1) + self._pin_variances) * price + V @ price
            form = sparse.diags_array(own) - (V * price[:, None] + V * price)
            weights.append(U.T @ (form @ U))
        return np.array(weights)

    def _link_sums(self, half: Array) -> Array:
        """``Σ_j variance_ij · var(v_i − v_j)`` for each i, if v has the covariance ``half·Uᵀ``.

        A slow mode has a huge variance, but hardly differs between neighbours. So its differences
        are taken first. For the others it is faster to expand the square.
        """
        (slow, fast), (steps, heard) = np.hsplit(half, [self._slow]), self._across_links
        (i, j), size = self._links.coords, len(half)
        each = self._links.data * np.vecdot(slow[i] - slow[j], steps)
        vectors = self._U[:, self._slow :]
        own = np.vecdot(fast, vectors)
        shared = np.vecdot(fast, heard) + np.vecdot(vectors, self._variances @ fast)
        return (
            np.bincount(i, each, size)
            + np.bincount(j, each, size)
            + (self._variances.sum(axis=1) * own + self._variances @ own - shared)
            + self._pin_variances * np.vecdot(half, self._U)
        )

    def _gramians(self, protocol: Protocol) -> list[Array]:
        """For each mode: cov(sent·x) under d and under unit input noise, and the noise's price.

        The last is the size of the terms in the first, which may cancel.
        """
        plant, late, mean = protocol.plant, protocol.inputs(SENT), protocol.mean(self._loss)
        gain, B, D, m = protocol.placed(SENT)[late], plant.B[:, late], plant.D[:, late], len(mean.K)

        def solve(lams: Array) -> Array:
            table = np.zeros((len(lams), 4, m, 4, m))
            for part in chunks(len(lams), plant.order):
                solver = plant.time.lyapunov(A := mean.state_matrices(lams[part]))
                for k, E in (1, B), (0, plant.E):
                    X = solver.controllability(np.broadcast_to(E @ E.T, A.shape))
                    table[part, k, :, k] = gain @ X @ gain.T
                terms = np.abs(diagonal(X)) ** 0.5 @ np.abs(gain.T)
                table[part, 3, :, 3] = terms[:, :, None] ** 2 * np.eye(m)
                C, weights = mean.output_matrices(lams[part]), lams[part] ** self._problem.power
                price = B.T @ solver.observability(C.mT @ C) @ B + D.T @ D
                table[part, 2, :, 2] = weights[:, None, None] * price
            return table.reshape(len(lams), 4 * m, -1)

        table = self._of_each_mode(solve, 4 * m).reshape(-1, 4, m, 4, m)
        return [table[:, k, :, k] for k in range(4)]

    def _of_each_mode(self, function: Callable[[Array], Array], order: int) -> Array:
        values, counts = self._spectrum.distinct
        return np.repeat(tabulate(function, values, order), counts, axis=0)


def _unpacked(entries: Array) -> Array:
    """An array indexed ``[row, column, …]``, from the entries of the upper triangle."""
    return entries[_symmetric(list(np.arange(len(entries))[:, None]))[0].astype(int)]


def _symmetric(entries: list[Array]) -> Array:
    """A symmetric matrix for each agent, from the entries of its upper triangle."""
    m = int((2 * len(entries)) ** 0.5)
    rows, columns = np.triu_indices(m)
    stack = np.empty((len(entries[0]), m, m))
    stack[:, rows, columns] = stack[:, columns, rows] = np.transpose(entries)
    return stack
