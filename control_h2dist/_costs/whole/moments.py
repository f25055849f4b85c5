"""The second moments of a whole network, and the cost and gradient that follow from them."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from control_h2dist._costs.whole.loss import LossMap, unit_noise
from control_h2dist._equations import (
    TOLERANCE,
    BlockBasis,
    Equation,
    Extended,
    NetworkLyapunov,
    Sensitivity,
    refined_cost,
)
from control_h2dist._loop.modes import Slope
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.terms import SENSED
from control_h2dist._loop.whole_loop import Assembly, WholeLoop
from control_h2dist._support.arrays import EPS, Array, diagonal, diagonal_scale, outer

#: The fixed points of a cost are found to this accuracy.
_ACCURACY = 1e-10

#: A variance that is negative by this share of the largest is not rounding.
_NEGATIVE = 1e-7


class DenseNetwork:
    """An assembly, with the basis in which its equations are solved.

    Agent i's state is measured in units of `scale[i]`.
    """

    def __init__(self, assembly: Assembly, scale: Array | None = None) -> None:
        self.assembly, self.wiring = assembly, assembly.wiring
        self.scale = np.ones(self.wiring.size) if scale is None else scale
        self._schur_basis: BlockBasis | None = None

    def basis(self, loop: WholeLoop) -> BlockBasis:
        """The Schur basis of L if that serves, or else the order of the components."""
        wiring, kept = self.wiring, loop.open.coordinates.kept
        components = list(reversed(wiring.components))
        if not self.assembly.problem.is_kronecker:
            agents, rank = kept // loop.protocol.order, np.empty(wiring.size, dtype=int)
            for k, nodes in enumerate(components):
                rank[nodes] = k
            ends = np.bincount(rank[agents]).cumsum()[:-1]
            groups = np.split(np.argsort(rank[agents], kind="stable"), ends)
            return BlockBasis.sorting(groups, self.scale[agents])
        if self._schur_basis is None:
            L, reference = loop.graph.of_term(SENSED), wiring.reference
            others = np.flatnonzero(np.arange(wiring.size) != reference)
            L = (L if reference is None else L - L[reference])[np.ix_(others, others)]
            groups = [np.searchsorted(others, nodes[nodes != reference]) for nodes in components]
            self._schur_basis = BlockBasis.schur(L, groups, self.scale[others])
        return self._schur_basis

    def loss_map(self, protocol: Protocol, rate: float) -> LossMap | None:
        """None if the mean system does not decay faster than `rate`."""
        moments = Moments(self, protocol, rate=rate)
        return moments.loss_maps[0] if moments.is_solvable else None


class Moments:
    """X, the covariance of the state, and Y, the cost to go, for one protocol.

    With loss each takes a fixed point, found to about the relative `accuracy`. With a `rate` they
    belong to the loop that is stable just when this one decays faster than that.
    """

    def __init__(
        self,
        network: DenseNetwork,
        protocol: Protocol,
        accuracy: float = _ACCURACY,
        rate: float = 0,
    ) -> None:
        self._network, self._protocol, self._accuracy, self._rate = (
            network,
            protocol,
            accuracy,
            rate,
        )
        self.loop = loop = network.assembly.loop(protocol, rate=rate)
        self._has_loss = loop.has_loss
        self._mean = NetworkLyapunov(network.basis(loop), loop.A, bool(protocol.plant.time.dt))
        #: Whether the mean system is stable, as far as rounding shows. Nothing else works if not.
        self.is_solvable = self._mean.is_solvable
        #: Whether `cost` has found that floats are not enough.
        self.is_delicate = False

    @cached_property
    def loss_maps(self) -> tuple[LossMap, LossMap]:
        """The map of the input noise, and its adjoint, which maps that noise's prices."""
        loop = self.loop
        forward, backward = self._mean.between(loop.noise_input, loop.packets)
        unit = self._network.scale[:, None, None] ** 2 * unit_noise(self._protocol)
        return (
            LossMap(lambda noise: loop.input_noise(forward(self._of_all(noise))), unit),
            LossMap(
                lambda prices: loop.own_blocks(backward(loop.packet_weight(prices))),
                np.linalg.inv(unit).astype(float),
            ),
        )

    @cached_property
    def X(self) -> Array:
        loop = self.loop
        X = self._mean.controllability(loop.noise)
        if not self._has_loss:
            return X
        source = loop.input_noise(loop.packets @ X @ loop.packets.T)
        noise = self._of_all(self.loss_maps[0].fixed_point(source, self._accuracy))
        return X + self._mean.controllability(loop.noise_input @ noise @ loop.noise_input.T)

    def _of_all(self, noise: Array) -> Array:
        """The covariance of all agents' input noise, which is independent."""
        return np.asarray(self.loop.graph.block_diagonal(noise, *noise.shape[1:]))

    @property
    def constant(self) -> float:
        """The part of the cost that no gain changes."""
        return float(diagonal(self.loop.open.constant).sum() / self.loop.divisor)

    @cached_property
    def Y(self) -> Array:
        return self.cost_to_go(self._price)

    @cached_property
    def _price(self) -> Array:
        """The whole weight on the state, with what lost packets cost at once."""
        loop = self.loop
        direct = loop.price_of_loss(loop.direct_prices) if self._has_loss else 0
        return (loop.Q + direct) / self.loop.divisor

    def cost_to_go(self, weight: Array) -> Array:
        """The matrix whose quadratic form is expected to fall by this weight's."""
        Y = self._mean.observability(weight)
        if not self._has_loss:
            return Y
        prices = self.loss_maps[1].fixed_point(self.loop.later_prices(Y), self._accuracy)
        return Y + self._mean.observability(self.loop.price_of_loss(prices))

    def cost(self) -> float:
        """J without its `constant`; NaN if its error cannot be bounded.

        For any Y, the exact cost is ``tr(Y·noise) + tr(X·residual)``. Floats are enough if the
        second term is small, X alone gives the same cost, and rounding can do no harm.
        """
        if not self.is_solvable:
            return np.nan
        loop, X, Y = self.loop, self.X, self.Y
        plain, dual = np.vdot(Y, loop.noise), np.vdot(X, self._price)
        cost = plain + np.vdot(X, loop.residual(Y)) / loop.divisor
        if not np.isfinite([cost, dual]).all():
            return np.nan
        is_discrete = bool(self._protocol.plant.time.dt)
        sensitivity = Sensitivity.of(loop.A, X, Y, loop.noise, self._output_sizes, is_discrete)
        agree = max(abs(plain - cost), abs(dual - cost)) <= self._accuracy * cost
        if agree and EPS * sensitivity.to_rounding <= max(self._accuracy, TOLERANCE) * cost:
            return float(cost)
        self.is_delicate = True
        return self._refined_cost(sensitivity)

    @property
    def _output_sizes(self) -> Array:
        """The size of each state's terms in z, before any of them cancel."""
        loop = self.loop
        states, inputs = (
            np.abs(diagonal(W)) ** 0.5 for W in (loop.open.state_weight, loop.open.input_weight)
        )
        sizes = (states + inputs @ np.abs(loop.F)) / loop.divisor**0.5
        return np.asarray(np.maximum(sizes, np.abs(diagonal(self._price)) ** 0.5))

    def _refined_cost(self, sensitivity: Sensitivity) -> float:
        units = diagonal_scale(self.Y)
        squares = outer(units)

        def equation_in(kind: type[Extended]) -> Equation:
            loop = self._network.assembly.loop(self._protocol, kind, self._rate).in_units(units)
            return Equation(loop.noise, lambda Y: loop.residual(Y).rounded / loop.divisor)

        return refined_cost(
            self.X * squares,
            self.Y / squares,
            equation_in,
            lambda residual: self.cost_to_go(residual * squares) / squares,
            sensitivity,
        )

    def slope(self) -> Slope | None:
        """The whole cost with its derivatives; None if the cost is not trusted.

        Take all inputs, and all p and q, as one signal ``Σ H_t (I ⊗ gain_t)x``. The gradient in a
        gain is then a partial trace: the sum of the agents' blocks of ``H_tᵀ·pull``.
        """
        if not (cost := self.cost()) >= 0 or not (self._is_positive(self.X)):
            return None
        loop, protocol, X, time = self.loop, self._protocol, self.X, self._protocol.plant.time
        network, size, (m, n) = loop.open, self._network.wiring.size, protocol.plant.gain_shape
        at_once = (network.cross_weight.T + network.input_weight @ loop.F) / loop.divisor
        pull = time.successor(loop.A.T, self.Y @ loop.B).T + at_once
        weight = network.input_weight / loop.divisor + time.carried(loop.B, self.Y)
        if self._has_loss:
            prices = loop.later_prices(self.Y) + loop.direct_prices / loop.divisor
            of_packets = loop.packet_weight(prices)
            pull, weight = np.r_[pull, of_packets @ loop.packets], block_diag(weight, of_packets)
        # The covariance with every agent's x, which is zero in the states that are left out.
        agent, state = np.divmod(network.coordinates.kept, protocol.order)
        is_used, columns = state < n, (agent * n + state)[state < n]
        pulled, covariance = np.zeros((len(pull), size * n)), np.zeros((size * n, size * n))
        pulled[:, columns] = pull @ X[:, is_used]
        covariance[np.ix_(columns, columns)] = X[is_used][:, is_used]
        H = np.hstack([loop.sensitivity(term) for term in protocol.masks])
        terms = len(protocol.masks)
        gradient = np.einsum("tiaib->tab", (H.T @ pulled).reshape(terms, size, m, size, n))
        curvature = np.tensordot(
            (H.T @ weight @ H).reshape(terms, size, m, terms, size, m),
            covariance.reshape(size, n, size, n),
            ([1, 4], [0, 2]),
        ).transpose(0, 1, 4, 2, 3, 5)
        is_free = np.ravel(list(protocol.masks.values()))
        curvature = curvature.reshape(len(is_free), -1)[is_free][:, is_free]
        return Slope(cost + self.constant, 2 * gradient.ravel()[is_free], 2 * curvature)

    def _is_positive(self, X: Array) -> bool:
        """A loop that is not stable in mean square may have a fixed point, but no positive one."""
        if not self._has_loss:
            return True
        noise = diagonal(self.loop.input_noise(self.loop.packets @ X @ self.loop.packets.T))
        return bool((noise >= -_NEGATIVE * noise.max()).all())
