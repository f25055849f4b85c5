"""The network on average over its losses, cut into blocks whose stability is independent.

The blocks are the modes where there are any, and otherwise the strongly connected components.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from control_h2dist._costs.evaluation import Evaluation
from control_h2dist._costs.whole import parts
from control_h2dist._equations import rescaled
from control_h2dist._loop.crossover import DelayedModes, nearest_modes, zoomed
from control_h2dist._loop.links import Links
from control_h2dist._loop.phase_sweep import Blocks, PhaseSweep
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.terms import OWN, SENSED, SENT
from control_h2dist._loop.whole_loop import Assembly
from control_h2dist._loop.wiring import Wiring
from control_h2dist._support.arrays import Array

Sweep = DelayedModes | PhaseSweep

#: Up to the first number of modes are all swept, in a second or two. Of more, a sample is taken
#: that has the second number of points, both evenly spaced and in even ratios.
_ALL_MODES, _SAMPLE = 5000, 200

#: One sweep over a component of this many states takes minutes.
_MOST_STATES = 500

#: Each kind of component is built and sampled by itself, which takes a few milliseconds.
_FEW_PARTS = 8


class MeanSystem(ABC):
    """One set of gains, over any links."""

    def __init__(self, evaluation: Evaluation) -> None:
        self._model, self._problem = evaluation.model, evaluation.model.problem
        self._protocol = evaluation.protocol.unobserved.mean(self._problem.links.loss)
        self._sweeps: dict[Links, Sequence[Sweep]] = {}

    def next_crossing(self, links: Links, delay: float) -> float:
        """The least further delay, from this one on, at which stability may change."""
        return min(sweep.next_crossing(delay) for sweep in self._swept(links))

    def is_stable(self, links: Links) -> bool:
        """Stability, at a cost that does not grow with the steps of delay."""
        lag = links.timing(self._problem.agent)[1]
        sweeps = self._swept(replace(links, delay=lag))
        return all(sweep.are_stable(links.delay - lag) for sweep in sweeps)

    @cached_property
    def feels_delay(self) -> bool:
        """Whether a late term is part of any loop. Feedforward along a chain is not."""
        return any(blocks.late.any() for blocks in self._ideal)

    @cached_property
    def speed(self) -> float:
        """The greatest modulus of a pole: without gains, with the prompt ones, and with all."""
        loops = [loop for prompt, late in self._ideal for loop in (prompt, prompt + late)]
        poles = [*self.open_poles, *map(np.linalg.eigvals, loops)]
        return float(max(np.abs(values).max() for values in poles))

    @property
    @abstractmethod
    def open_poles(self) -> list[NDArray[Any]]:
        """The poles without any gain, which move the state between samples: a row for a block."""

    @property
    @abstractmethod
    def work(self) -> float:
        """Roughly the milliseconds of one sweep; 0 if they do not grow with the network."""

    @property
    def size(self) -> int:
        """How many agents a test of stability under loss has to take."""
        return self._problem.topology.size

    @property
    def has_few_blocks(self) -> bool:
        """Whether the blocks can be built for a hundred sample times within a second or two."""
        return True

    @abstractmethod
    def _blocks(self, problem: Problem, protocol: Protocol) -> list[Blocks]:
        """The blocks, in a stack for each order."""

    def _sweep(self, problem: Problem, protocol: Protocol) -> Sequence[Sweep]:
        return [PhaseSweep(protocol.plant.time, stack) for stack in self._blocks(problem, protocol)]

    @cached_property
    def _ideal(self) -> list[Blocks]:
        return self._blocks(*self._over(Links()))

    def _over(self, links: Links) -> tuple[Problem, Protocol]:
        """The protocol is already the mean one, so the links lose nothing."""
        problem = replace(self._problem, links=replace(links, loss=0.0))
        return problem, replace(self._protocol, plant=problem.plant)

    def _swept(self, links: Links) -> Sequence[Sweep]:
        if links not in self._sweeps:
            self._sweeps[links] = self._sweep(*self._over(links))
        return self._sweeps[links]


class _Modes(MeanSystem):
    """Each mode is a block of its own, since λ also changes the loop that is not late."""

    @cached_property
    def open_poles(self) -> list[NDArray[Any]]:
        A, coupling = self._problem.agent.A, self._problem.coupling
        modes = A[None] if coupling is None else A + self._modes[:, None, None] * coupling.A
        return [np.linalg.eigvals(modes)]

    @property
    def work(self) -> float:
        return len(self._modes) * self._problem.agent.order**2 / 30

    @cached_property
    def _listed(self) -> NDArray[Any] | None:
        if not self._model.is_exact:
            return None
        values = np.unique(self._model.eigenvalues)
        return values if values.imag.any() else values.real

    @cached_property
    def _modes(self) -> NDArray[Any]:
        """All modes, or a sample if they are real and very many."""
        listed, span = self._listed, self._span
        if listed is not None and (len(listed) <= _ALL_MODES or np.iscomplexobj(listed)):
            return listed
        sample = np.r_[np.geomspace(*span, _SAMPLE), np.linspace(*span, _SAMPLE)]
        return nearest_modes(sample, span, listed)

    @property
    def _span(self) -> tuple[float, float]:
        if self._listed is None:
            return self._model.bounds
        return float(self._listed.real.min()), float(np.abs(self._listed).max())

    def _blocks(self, problem: Problem, protocol: Protocol) -> list[Blocks]:
        return [_mode_blocks(protocol, self._modes)]

    def _sweep(self, problem: Problem, protocol: Protocol) -> Sequence[Sweep]:
        if self._modes is self._listed:
            return super()._sweep(problem, protocol)
        sweeps = []

        def first_to_cross(modes: Array) -> float | None:
            sweeps.append(PhaseSweep(protocol.plant.time, _mode_blocks(protocol, modes)))
            delay, block = sweeps[-1].first_crossing()
            return modes[block] if delay < np.inf else None

        zoomed(self._modes, first_to_cross, self._span, self._listed)
        return sweeps


def _mode_blocks(protocol: Protocol, modes: NDArray[Any]) -> Blocks:
    late = modes[:, None, None] * (protocol.at(modes).plant.B @ protocol.placed(SENT))
    return Blocks(_prompt(protocol).state_matrices(modes), late)


def _prompt(protocol: Protocol) -> Protocol:
    """The protocol that is left if every packet is lost."""
    return protocol.mean(loss=1)


class _ScaledModes(_Modes):
    """λ only scales the late gain, so one frequency response serves for all modes."""

    @property
    def work(self) -> float:
        return 0.0

    def _blocks(self, problem: Problem, protocol: Protocol) -> list[Blocks]:
        return [_mode_blocks(protocol, np.array(self._span))]

    def _sweep(self, problem: Problem, protocol: Protocol) -> Sequence[Sweep]:
        loop, late = protocol.feedback(), protocol.inputs(SENT)
        loop = loop._replace(B=loop.B[:, late], K=loop.K[late])
        return [DelayedModes(loop, protocol.plant.time, self._span, self._listed)]


class _Components(MeanSystem):
    """Each kind of strongly connected component is a block."""

    @cached_property
    def open_poles(self) -> list[NDArray[Any]]:
        problem, protocol = self._over(Links())
        idle = protocol.with_theta(0 * protocol.theta)
        poles = [np.linalg.eigvals(stack.prompt) for stack in self._blocks(problem, idle)]
        if (motion := problem.common_motion) is not None:
            # Where agents differ, an own gain can turn a common motion into disagreement.
            actual, without = (motion.subspace(p.gain(OWN)).basis for p in (protocol, idle))
            if not np.array_equal(actual, without):
                common = np.linalg.eigvals(motion.matrix(idle.gain(OWN)))
                return [np.concatenate([common, *map(np.ravel, poles)])[None]]
        return poles

    @property
    def work(self) -> float:
        states = np.array([part.size for part, _ in self._parts]) * self._problem.agent.order
        return float(np.sum(3 + states**2 / 15 + states**3 / 1500))

    @property
    def size(self) -> int:
        return sum(part.size for part, _ in self._parts)

    @property
    def has_few_blocks(self) -> bool:
        return len(self._parts) <= _FEW_PARTS

    @cached_property
    def _parts(self) -> list[tuple[Wiring, Array]]:
        return list(map(parts.balanced_part, parts.distinct_parts(Wiring.of(self._problem))))

    def _blocks(self, problem: Problem, protocol: Protocol) -> list[Blocks]:
        found, late = [], [term for term in protocol.gains if term.is_late]
        for part, units in self._parts:
            assembly = Assembly(problem, part, is_part=True)
            if not len(kept := assembly.coordinates(protocol).kept):
                continue  # A lone root may have no state but the common motion.
            loop, scale = assembly.loop(_prompt(protocol)), units[kept // protocol.order]
            gains = (np.kron(loop.graph.of_term(t), protocol.placed(t))[:, kept] for t in late)
            pair = loop.A, loop.B @ sum(gains, 0 * loop.F)
            found.append(rescaled(np.array(pair), scale))
        orders = groupby(sorted(found, key=np.size), np.size)
        return [Blocks(*np.stack(list(pairs), axis=1)) for _, pairs in orders]

    def _sweep(self, problem: Problem, protocol: Protocol) -> Sequence[Sweep]:
        agents = max(part.size for part, _ in self._parts)
        if (states := agents * problem.agent.order) > _MOST_STATES:
            raise ValueError(
                f"This network is too large for a search over the delay. It has no modes, so its "
                f"{agents:,} agents that reach each other make one loop of {states:,} states, and "
                f"the limit is {_MOST_STATES}. Analyse a network with the links that you have in "
                "mind."
            )
        return super()._sweep(problem, protocol)


def mean_system(evaluation: Evaluation) -> MeanSystem:
    """The finest blocks that this network has under every sample time."""
    problem = evaluation.model.problem
    is_sampled_physics = problem.coupling is not None and not problem.agent.time.dt
    # Sampling takes only real matrices, and the modes of a directed graph may be complex.
    if problem.obstacle_to_eigenvalues or (
        is_sampled_physics and not problem.topology.is_symmetric
    ):
        return _Components(evaluation)
    if problem.coupling is None and not evaluation.protocol.gain(SENSED).any():
        return _ScaledModes(evaluation)
    return _Modes(evaluation)
