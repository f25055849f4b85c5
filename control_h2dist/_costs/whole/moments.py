"""The second moments of a whole network, and the cost and gradient that follow from them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from control_h2dist._costs.whole.loss import (
    LossMap,
    WarmStart,
    WarmStarts,
    natural_units,
    unit_noise,
)
from control_h2dist._equations import (
    TOLERANCE,
    BandedLyapunov,
    BlockBasis,
    Equation,
    Extended,
    NetworkLyapunov,
    Sensitivity,
    is_banded,
    refined_cost,
)
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.slopes import Slope
from control_h2dist._loop.terms import OWN, SENSED
from control_h2dist._loop.whole_loop import Assembly, WholeLoop
from control_h2dist._support.arrays import EPS, Array, Indices, diagonal, diagonal_scale, outer

#: The fixed points of a cost are found to this accuracy.
_ACCURACY = 1e-10

#: A start whose relative residual is above this is no better than none.
_NEAR = 0.5

#: From a warm start, plain iteration goes on while each step leaves no more than this share of the
#: residual. It then beats GMRES, which needs two more solves.
_CONTRACTION = 0.1

#: The relative step of a difference quotient, which then has about seven digits.
_STEP = 1e-7

#: Rounding moves an eigenvalue by this share of its matrix only if its condition is 10¹⁰.
_PLAIN = 1e-6

#: A variance that is negative by this share of the largest is not rounding.
_NEGATIVE = 1e-7

_Map = Callable[[Array], Array]


class DenseNetwork:
    """An assembly, with the basis in which its equations are solved.

    Agent i's state is measured in units of `scale[i]`.
    """

    def __init__(self, assembly: Assembly, scale: Array | None = None) -> None:
        self.assembly, self.wiring = assembly, assembly.wiring
        self.scale = np.ones(self.wiring.size) if scale is None else scale
        #: A basis for each set of coordinates; under None, one that serves for any.
        self._bases: dict[bytes | None, BlockBasis] = {}

    def solver(self, loop: WholeLoop) -> NetworkLyapunov | BandedLyapunov:
        """The fastest solver for the equations of this loop's mean system."""
        is_discrete, wiring = bool(loop.protocol.plant.time.dt), self.wiring
        agents = loop.open.coordinates.kept // loop.protocol.order
        ranks = self._ranks[agents]
        groups = np.split(np.argsort(ranks, kind="stable"), np.bincount(ranks).cumsum()[:-1])
        if len(wiring.components) > 1 and is_banded(groups, loop.A):
            return BandedLyapunov(groups, loop.A, is_discrete)
        if self.assembly.problem.is_kronecker:
            return NetworkLyapunov(self._schur_basis(loop), loop.A, is_discrete)
        if (key := agents.tobytes()) not in self._bases:
            self._bases[key] = BlockBasis.sorting(groups, self.scale[agents])
        return NetworkLyapunov(self._bases[key], loop.A, is_discrete)

    @cached_property
    def _ranks(self) -> Indices:
        """The place of each agent's component, counted from the last one."""
        ranks = np.empty(self.wiring.size, dtype=int)
        for k, nodes in enumerate(reversed(self.wiring.components)):
            ranks[nodes] = k
        return ranks

    def _schur_basis(self, loop: WholeLoop) -> BlockBasis:
        """The Schur basis of L."""
        if None not in self._bases:
            L, reference = loop.graph.of_term(SENSED), self.wiring.reference
            others = np.flatnonzero(np.arange(self.wiring.size) != reference)
            L = (L if reference is None else L - L[reference])[np.ix_(others, others)]
            components = reversed(self.wiring.components)
            groups = [np.searchsorted(others, nodes[nodes != reference]) for nodes in components]
            self._bases[None] = BlockBasis.schur(L, groups, self.scale[others])
        return self._bases[None]

    def loss_map(self, protocol: Protocol, rate: float) -> LossMap | None:
        """None if the mean system does not decay faster than `rate`."""
        moments = Moments(self, protocol, rate=rate)
        return moments.loss_maps[0] if moments.is_solvable else None


class Moments:
    """X, the covariance of the state, and Y, the cost to go, for one protocol.

    With loss each takes a fixed point, found to about the relative `accuracy`. With a `rate` they
    belong to the loop that is stable just when this one decays faster than that. `warm` has
    the fixed points of nearby gains, and takes these.
    """

    def __init__(
        self,
        network: DenseNetwork,
        protocol: Protocol,
        accuracy: float = _ACCURACY,
        rate: float = 0,
        warm: WarmStarts | None = None,
    ) -> None:
        self._network, self._protocol, self._accuracy = network, protocol, accuracy
        self._rate, self._warm = rate, warm or WarmStarts.fresh()
        loop = network.assembly.loop(protocol, rate=rate)
        self.loop, self._A, self._has_loss = loop.for_products(), loop.A, loop.has_loss
        self._mean = network.solver(loop)
        #: Whether the mean system is stable, as far as rounding shows. Nothing else works if not.
        self.is_solvable = self._mean.is_solvable
        #: Whether `cost` has found that floats are not enough.
        self.is_delicate = False

    @property
    def is_plainly_stable(self) -> bool:
        """Whether the dense solver's Schur form shows the mean stable, far beyond rounding."""
        return isinstance(self._mean, NetworkLyapunov) and self._mean.margin > _PLAIN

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
        loop, solve = self.loop, self._mean.controllability
        if not self._has_loss:
            return solve(loop.noise)

        def spread(noise: Array) -> Array:
            return np.asarray(loop.noise_input @ self._of_all(noise) @ loop.noise_input.T)

        return self._with_loss(0, solve, loop.noise, spread, self._noise_of, self._warm.noise)

    def _noise_of(self, X: Array) -> Array:
        return self.loop.input_noise(self.loop.packets @ X @ self.loop.packets.T)

    def _of_all(self, noise: Array) -> Array:
        """The covariance of all agents' input noise, which is independent."""
        return np.asarray(self.loop.graph.block_diagonal(noise, *noise.shape[1:]))

    @property
    def constant(self) -> float:
        """The part of the cost that no gain changes."""
        return float(diagonal(self.loop.open.constant).sum() / self.loop.divisor)

    @cached_property
    def Y(self) -> Array:
        return self.cost_to_go(self.loop.whole_weight, self._warm.prices)

    def cost_to_go(self, weight: Array, warm: WarmStart | None = None) -> Array:
        """The matrix whose quadratic form is expected to fall by this weight's."""
        loop, solve, warm = self.loop, self._mean.observability, warm or WarmStart()
        if not self._has_loss:
            return solve(weight)
        return self._with_loss(1, solve, weight, loop.price_of_loss, loop.later_prices, warm)

    def _with_loss(
        self, side: int, solve: _Map, given: Array, spread: _Map, gather: _Map, warm: WarmStart
    ) -> Array:
        """``Z = solve(given + spread(gather(Z)))``, for one of the two `loss_maps`."""
        if (point := warm.solution) is not None:
            Z, allowed = solve(given + spread(point)), _NEAR
            while True:  # This ends within a few steps, since `allowed` falls each time.
                gathered = gather(Z)
                residual, units = gathered - point, natural_units(gathered)
                if (error := np.abs(residual / units).max()) <= self._accuracy:
                    warm.solution = gathered
                    return Z
                if not error < allowed:
                    break
                Z += solve(spread(residual))
                point, allowed = gathered, _CONTRACTION * error
            if error < _NEAR:
                rest = self.loss_maps[side].correction(residual, units, self._accuracy)
                if rest is not None:
                    warm.solution = point + rest
                    return Z + solve(spread(rest))
        Z = solve(given)
        warm.solution = self.loss_maps[side].fixed_point(gather(Z), self._accuracy)
        return Z + solve(spread(warm.solution))

    def cost(self) -> float:
        """J without its `constant`; NaN if its error cannot be bounded.

        For any Y, the exact cost is ``tr(Y·noise) + tr(X·residual)``. Floats are enough if the
        second term is small, X alone gives the same cost, and rounding can do no harm.
        """
        if not self.is_solvable:
            return np.nan
        loop, X, Y = self.loop, self.X, self.Y
        plain, dual = np.vdot(Y, loop.noise), np.vdot(X, loop.whole_weight)
        cost = plain + np.vdot(X, loop.residual(Y)) / loop.divisor
        if not np.isfinite([cost, dual]).all():
            return np.nan
        is_discrete = bool(self._protocol.plant.time.dt)
        sensitivity = Sensitivity.of(self._A, X, Y, loop.noise, self._output_sizes, is_discrete)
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
        sizes = (states + inputs @ abs(loop.F)) / loop.divisor**0.5
        return np.asarray(np.maximum(sizes, np.abs(diagonal(loop.whole_weight)) ** 0.5))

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
        gradient = 2 * gradient.ravel()[is_free]
        for entry, step, moved in self._turns():
            gradient[entry] = (self._lagrangian(moved) - self._lagrangian(protocol)) / step
        return Slope(cost + self.constant, gradient, 2 * curvature)

    def _turns(self) -> Iterator[tuple[int, float, Protocol]]:
        """A small step in each entry of theta that turns the common motion, and so the coordinates.

        That takes an own gain, agents that differ, and no leader.
        """
        protocol, common = self._protocol, self.loop.open.coordinates.common
        if OWN not in protocol.masks or self._network.assembly.problem.fleet is None:
            return
        own = protocol.gain(OWN)
        scale = protocol.plant.scale[: own.shape[1]]
        sizes = np.abs(own * scale).max(axis=1, keepdims=True) / scale
        steps = _STEP * protocol.pick({term: (term == OWN) * sizes for term in protocol.masks})
        for entry in np.flatnonzero(steps * len(common.states)).tolist():
            # On one side, other states may be the ones that carry the motion.
            for step in steps[entry], -steps[entry]:
                moved = protocol.with_theta(protocol.theta + step * np.eye(len(steps))[entry])
                basis, states = self._network.assembly.coordinates(moved).common
                if np.array_equal(states, common.states):
                    if not np.allclose(basis, common.basis, rtol=_STEP**2, atol=0):
                        yield entry, step, moved
                    break

    def _lagrangian(self, protocol: Protocol) -> float:
        """The cost of nearby gains to first order, from the present X and Y."""
        loop = self._network.assembly.loop(protocol, rate=self._rate)
        residual = loop.residual(self.Y) / loop.divisor
        return float(np.vdot(self.Y, loop.noise) + np.vdot(self.X, residual))

    def _is_positive(self, X: Array) -> bool:
        """A loop that is not stable in mean square may have a fixed point, but no positive one."""
        if not self._has_loss:
            return True
        noise = diagonal(self._noise_of(X))
        return bool((noise >= -_NEGATIVE * noise.max()).all())
