"""The cost models of networks that do not split into modes, and their size limits."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from control_h2dist._costs.modal import ListedModes
from control_h2dist._costs.model import CostModel, Surrogate
from control_h2dist._costs.whole import parts, proof
from control_h2dist._costs.whole.moments import DenseNetwork, Moments
from control_h2dist._costs.whole.paired import PairedModes
from control_h2dist._costs.whole.surrogate import WatchedParts
from control_h2dist._costs.whole.undirected import LossyModes
from control_h2dist._equations import TOLERANCE
from control_h2dist._graphs.graph import listed_spectrum
from control_h2dist._loop import stability
from control_h2dist._loop.links import Links
from control_h2dist._loop.open_network import DENSE_STATES
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.stability import Interval
from control_h2dist._loop.whole_loop import Assembly, WholeLoop
from control_h2dist._loop.wiring import Wiring
from control_h2dist._proof.certificate import Certificate
from control_h2dist._spectrum import DENSE_NODES, Spectrum
from control_h2dist._support.arrays import Array
from control_h2dist._support.errors import PrecisionError

#: The limits for pairs of modes. The kernel has ``(N·m(m + 1)/2)²`` entries, here up to 1.2 GB,
#: and at this many states it takes minutes.
_KERNEL_SIDE, _PAIRED_STATES = 12_000, 50_000

#: Tuning by pairs of modes is the faster way from the first number of states on. At the second,
#: each of its dozens of steps takes about a minute.
_FEW_STATES, _DESIGNED_STATES = 100, 10_000

#: Up to this many states an answer comes within seconds: without loss, and with it.
_QUICK, _QUICK_WITH_LOSS = 1500, 600

#: From this many states on, it pays to use one Schur form for both stability and the cost.
_SHARED_STATES = 150

#: If the agents' natural units differ by less than this factor, errors hardly grow along the graph.
_MILD = 100


class _Layout:
    """What depends on the graphs and the loss alone, and so serves for any dt and delay."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring.of(self._problem)

    @cached_property
    def parts(self) -> list[Wiring]:
        return parts.distinct_parts(self.wiring)

    @cached_property
    def balanced_parts(self) -> list[tuple[Wiring, Array]]:
        return [parts.balanced_part(part) for part in self.parts]

    @cached_property
    def modes(self) -> LossyModes:
        return LossyModes(self._problem, listed_spectrum(self._problem.topology.spectrum))


class WholeNetworkModel(CostModel):
    """One Lyapunov equation for all agents. Stability needs only the eigenvalues, or the parts."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._topology, self._loss = problem.topology, problem.links.loss
        most = _QUICK_WITH_LOSS if self._loss else _QUICK
        self.is_quick = self._topology.size * problem.plant.order <= most
        self._reason = problem.obstacle_to_modes
        self._layout = _Layout(problem)
        #: The gains whose stability a Schur form has just shown, with that form for their cost.
        self._prepared: tuple[Protocol, Moments] | None = None

    def with_links(self, links: Links) -> CostModel:
        problem = replace(self.problem, links=links)
        other = (type(self) if problem.is_kronecker else WholeNetworkModel)(problem)
        other._layout = self._layout
        return other

    @property
    def weight(self) -> float:
        if self.problem.power:
            return float(self._topology.laplacian.matrix.trace())
        return float(self._topology.size - (self._topology.pins is None))

    @property
    def bounds(self) -> Interval:
        # Agents that only physics joins may have no link at all.
        mean = (1 - self._loss) * (self.eigenvalues if len(self.eigenvalues) else np.ones(1))
        return float(mean.real.min()), float(np.abs(mean).max())

    @property
    def eigenvalues(self) -> NDArray[Any]:
        return self._topology.eigenvalues

    @property
    def obstacle_to_region(self) -> str | None:
        if self._loss:
            return "With packet loss, stable modes do not make the network stable in mean square."
        if not self.problem.is_kronecker:
            return f"{self.problem.obstacle_to_eigenvalues or self._reason}."
        if self.eigenvalues.imag.any():
            return "This directed graph has complex eigenvalues, which no real interval covers."
        return None

    def modes(self, purpose: str) -> Spectrum:
        raise self._needs_modes(purpose)

    def mode_costs(self, protocol: Protocol) -> Array:
        raise self._needs_modes("mode_costs")

    def _needs_modes(self, purpose: str) -> ValueError:
        return ValueError(
            f"{purpose} needs a network that splits into independent modes. "
            f"{self._reason}, so this one does not. Use analyze for the cost of the "
            'whole network, and synthesize with method="tuned" for a gain.'
        )

    def describe_spectrum(self) -> str:
        if not len(self.eigenvalues):
            return "empty"
        real, imaginary = self.eigenvalues.real, self.eigenvalues.imag
        span = f"[{real.min():.6g}, {real.max():.6g}]"
        if not imaginary.any():
            return f"within {span}"
        return f"real parts within {span}, imaginary parts within ±{imaginary.max():.6g}"

    def is_stable(self, protocol: Protocol, rate: float = 0) -> bool:
        protocol = protocol.unobserved
        lossy = self._lossy_parts(protocol)
        with np.errstate(all="ignore"):
            return self._mean_is_stable(protocol, rate) and all(
                parts.is_stable(part, protocol, rate) for part in lossy
            )

    def synchronizes(self, protocol: Protocol) -> bool:
        """One large component needs its Schur form for the cost, and that may show stability."""
        states, links = self._topology.size * protocol.order, self.problem.links
        is_large = _SHARED_STATES <= states <= DENSE_STATES and protocol.G is None
        if is_large and not (self.problem.is_kronecker or links.dt or links.loss):
            (part, scale), *_ = self._layout.balanced_parts
            if part.size == self._topology.size and scale.max() < _MILD * scale.min():
                with np.errstate(all="ignore"):
                    if (moments := Moments(self._network, protocol)).is_plainly_stable:
                        self._prepared = protocol, moments
                        return True
        return super().synchronizes(protocol)

    def rate(self, protocol: Protocol) -> float:
        protocol = protocol.unobserved
        lossy = self._lossy_parts(protocol)
        if self.problem.is_kronecker:
            mean = protocol.mean(self._loss)
            rate = float(stability.mode_rates(mean, self._distinct_eigenvalues)[0].min())
        else:
            rate = min(parts.mean_rate(part, protocol)[0] for part in self._parts(protocol))
        with np.errstate(all="ignore"):
            return parts.slowest_rate(lossy, protocol, rate) if lossy else rate

    def require_cost(self, order: int) -> None:
        self._require_dense(order, "the cost")

    def require_design(self) -> None:
        plant = self.problem.plant
        observer = 0 if plant.Cy is None else plant.gain_shape[1]
        self._require_dense(plant.order + observer, "a design")

    def cost(self, protocol: Protocol) -> tuple[float, float]:
        self.require_cost(protocol.order)
        with np.errstate(all="ignore"):
            cost = self._cost(protocol)
        if not 0 <= cost < np.inf:
            raise self._imprecise()
        return cost, 0.0

    def _cost(self, protocol: Protocol) -> float:
        prepared, self._prepared = self._prepared, None
        if prepared and prepared[0] is protocol:
            moments = prepared[1]
        else:
            moments = Moments(self._network, protocol)
        cost = moments.cost() + moments.constant
        is_absurd = moments.is_delicate and cost < (1 - TOLERANCE) * self.lower_bound
        return np.nan if is_absurd else cost

    def _imprecise(self) -> PrecisionError:
        return PrecisionError(
            "The agents synchronise, but double precision cannot give the cost. Either errors grow "
            "along the string, from each agent to those that hear it, as rounding does even where "
            "no disturbance reaches; or the network is too close to instability. Use a gain with "
            "more damping, a shorter delay, fewer agents in a row, or more links to the leader."
        )

    def surrogate(self, span: Interval | None) -> Surrogate:
        if span:
            raise self._needs_modes("spectral_bounds")
        self.require_design()
        networks = [DenseNetwork(Assembly(self.problem, part, True)) for part in self._layout.parts]
        # With every entry of the own gain in use, the common motion is as small as it gets.
        general = self.problem.protocol(own=1)
        heads = [
            DenseNetwork(Assembly(self.problem, wiring, nodes=nodes))
            for wiring, nodes in parts.heads(self._layout.wiring)
        ]
        return WatchedParts(
            self._network, heads, parts.with_states(networks, general), self._modes_are_stable
        )

    def obstacle_to_proof(self, protocol: Protocol) -> str | None:
        return self._excess(self._topology.size, protocol.order, "a certificate")

    def certificate(self, protocol: Protocol, cost: float, gamma: float) -> Certificate:
        self._require_dense(protocol.order, "a certificate")
        with np.errstate(all="ignore"):
            return proof.construct(
                self._network.assembly, protocol, *self._solver(protocol), cost, gamma
            )

    def _solver(self, protocol: Protocol) -> tuple[WholeLoop, proof.Solver | None]:
        """The loop, and the way from a weight on its state to the cost to go, if there is one."""
        moments = Moments(self._network, protocol, proof.ACCURACY)
        return moments.loop, moments.cost_to_go if moments.is_solvable else None

    def checked(self, protocol: Protocol, P: Array) -> Certificate:
        self._require_dense(protocol.order, "a certificate")
        return proof.check(self._network.assembly, protocol, P)

    @cached_property
    def _network(self) -> DenseNetwork:
        return DenseNetwork(Assembly(self.problem, self._layout.wiring))

    @cached_property
    def _distinct_eigenvalues(self) -> NDArray[Any]:
        """Each once. A conjugate pair is stable or unstable together."""
        return np.unique(self.eigenvalues[self.eigenvalues.imag >= 0])

    def _modes_are_stable(self, protocol: Protocol, rate: float) -> bool:
        """Whether no mode of the mean system is too slow; true if it has none."""
        if not self.problem.is_kronecker:
            return True
        mean = protocol.mean(self._loss).shifted(rate)
        return bool(stability.each_stable(mean, self._distinct_eigenvalues).all())

    def _mean_is_stable(self, protocol: Protocol, rate: float) -> bool:
        if self.problem.is_kronecker:
            return self._modes_are_stable(protocol, rate)
        rates = (parts.mean_rate(part, protocol, rate) for part in self._parts(protocol))
        return all(found > error_bound for found, error_bound in rates)

    @cached_property
    def _components(self) -> list[DenseNetwork]:
        return [
            DenseNetwork(Assembly(self.problem, part, is_part=True), scale)
            for part, scale in self._layout.balanced_parts
        ]

    def _parts(self, protocol: Protocol) -> list[DenseNetwork]:
        """Each kind of strongly connected component once."""
        size = max(map(len, self._layout.wiring.components))
        purpose = "stability" + " under loss" * bool(self._loss)
        if excess := self._excess(size, protocol.order, purpose, "reach each other"):
            raise ValueError(excess)
        return parts.with_states(self._components, protocol)

    def _lossy_parts(self, protocol: Protocol) -> Sequence[parts.Part]:
        """The parts in which loss can spoil the stability of the mean system."""
        return self._parts(protocol) if self._loss else []

    def _require_dense(self, order: int, purpose: str) -> None:
        if excess := self._excess(self._topology.size, order, purpose):
            raise ValueError(excess)

    def _excess(self, agents: int, order: int, purpose: str, which: str = "") -> str | None:
        """Why so many agents are too many for the dense model; None if they are not."""
        if agents * order <= DENSE_STATES:
            return None
        return (
            f"This network is too large for {purpose}. {self._reason}, so its "
            f"{agents:,} agents{which and ' that ' + which} make one equation of "
            f"{agents * order:,} states (counting commands in flight and observers), and the limit "
            f"is {DENSE_STATES:,}. Use a smaller network of the same kind, or an undirected graph "
            "without loss, on which identical agents keep their modes."
        )


class LossyUndirectedModel(WholeNetworkModel):
    """The mean system has modes, so cost and stability reach far beyond the dense limit."""

    @property
    def eigenvalues(self) -> Array:
        return listed_spectrum(self._topology.spectrum).eigenvalues

    def require_cost(self, order: int) -> None:
        size, m = self._topology.size, self.problem.plant.gain_shape[0]
        most = min(DENSE_NODES, _KERNEL_SIDE // (m * (m + 1) // 2), _PAIRED_STATES // order)
        if size > most:
            raise ValueError(
                f"This network is too large for packet loss, which couples every pair of its "
                f"modes: it has {size:,} agents, and for agents like these the limit is {most:,}. "
                "Use a smaller network of the same kind, or leave out the loss."
            )

    def require_design(self) -> None:
        order = self.problem.plant.order
        self.require_cost(order)
        if (states := self._topology.size * order) > _DESIGNED_STATES:
            raise ValueError(
                f"This network is too large for a design with packet loss: it has {states:,} "
                f"states (counting commands in flight), and the limit is {_DESIGNED_STATES:,}. "
                "Design for a smaller network of the same kind, and analyze that gain on this one."
            )

    def surrogate(self, span: Interval | None) -> Surrogate:
        if span or self._topology.size * self.problem.plant.order <= _FEW_STATES:
            return super().surrogate(span)
        self.require_design()
        return PairedModes(
            self._layout.modes, self.is_stable, self._mean.surrogate(None), self._loss
        )

    def _cost(self, protocol: Protocol) -> float:
        return self._layout.modes.cost(protocol, self._mean.cost(protocol.mean(self._loss))[0])

    def _solver(self, protocol: Protocol) -> tuple[WholeLoop, proof.Solver | None]:
        solve = self._layout.modes.cost_to_go(
            protocol, self._layout.wiring.reference, proof.ACCURACY
        )
        return self._network.assembly.loop(protocol), solve

    def _modes_are_stable(self, protocol: Protocol, rate: float) -> bool:
        return self._mean.is_stable(protocol.mean(self._loss), rate)

    def _lossy_parts(self, protocol: Protocol) -> Sequence[parts.Part]:
        self.require_cost(protocol.order)
        return [self._layout.modes]

    @cached_property
    def _mean(self) -> ListedModes:
        return ListedModes(self.problem, listed_spectrum(self._topology.spectrum))
