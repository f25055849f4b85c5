"""What design needs of the agents and their structure, and analysis does not."""

from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from control_h2dist._equations import has_full_rank, uncontrollable_modes, without_cross_term
from control_h2dist._loop.plant import Plant
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.terms import FEEDFORWARD, is_papers
from control_h2dist._loop.time import Time
from control_h2dist._loop.wiring import Wiring
from control_h2dist._support.arrays import EPS, Array, Mask
from control_h2dist._support.errors import SynthesisError

MARGIN_NOTE = (
    "The cost alone would let a mode reach the stability boundary, or nearly, as when E does not "
    "excite it or C does not see it. A small margin was kept: set min_rate for a wider one."
)


#: In one step, no mode can be told to decay by more than this many powers of e: 10⁻¹³ is rounding.
_FASTEST = 30


def require_designable(problem: Problem, rate: float, loosely: bool = False) -> None:
    """Refuse a network that has no optimal or no fast enough gain; `loosely`, hardly one."""
    counts = [2] if problem.fleet is None else np.bincount(problem.kinds)
    for kind, agent in enumerate(problem.agents):
        # Without a leader, the others can follow one agent that cannot be steered.
        must_follow = problem.topology.pins is not None or counts[kind] > 1
        try:
            if must_follow:
                _require_stabilisable(problem, agent, rate, loosely)
            _require_weights_and_sensors(problem, agent, rate, loosely)
        except ValueError as error:
            raise ValueError(f"{_which(problem, kind)}{error}") from None
        if not (loosely or is_papers(problem.masks)):
            _require_terms(problem, kind, rate, must_follow)


def _which(problem: Problem, kind: int) -> str:
    """The start of a message about one kind of agent."""
    if problem.fleet is None:
        return ""
    first = problem.kinds.tolist().index(kind)
    return f"For the agent at node {problem.topology.labels[first]!r}: "


def _ties(problem: Problem) -> Array:
    """A_c or zeros. A mode that it moves, or sees, may be within reach of the other agents."""
    return 0 * problem.agent.A if problem.coupling is None else problem.coupling.A


def _require_stabilisable(problem: Problem, agent: Plant, rate: float, loosely: bool) -> None:
    pushed = agent if problem.coupling is None else replace(agent, B=np.c_[agent.B, _ties(problem)])
    _require_fast(pushed, rate, loosely, "(A, B)", "stabilisable", "uncontrollable", "an actuator")


def _require_weights_and_sensors(
    problem: Problem, plant: Plant, rate: float, loosely: bool
) -> None:
    if not has_full_rank(plant.input_weight):
        outcome = "no best gain exists" if problem.is_papers_network else "gains may grow unbounded"
        raise ValueError(
            f"D is rank-deficient: some input is free of cost, so {outcome}. Design needs "
            "a D of full column rank: add a small weight on every input (R positive definite)."
        )
    if plant.Cy is None:
        return
    _require_fast(plant.dual, rate, loosely, "(Cy, A)", "detectable", "unobservable", "a sensor")
    if not has_full_rank(plant.dual.input_weight):
        raise ValueError(
            "Dy is rank-deficient: some measurement is free of noise, so no best observer exists. "
            "Design needs a Dy of full row rank: add a little noise to every sensor, as with "
            "Agent.from_weights(..., sensor_noise=1e-4)."
        )


def _require_terms(problem: Problem, kind: int, rate: float, must_follow: bool) -> None:
    """Refuse a structure that leaves out a state or an input which some slow mode needs.

    Such a mode belongs to each agent alone, whatever the gains and the links.
    """
    agent, ties, masks = problem.agents[kind], _ties(problem), dict(problem.masks)
    if FEEDFORWARD in masks and len(Wiring.of(problem).components) == problem.topology.size:
        del masks[FEEDFORWARD]  # It is then part of no loop.
    is_free = reduce(np.logical_or, masks.values(), np.zeros(agent.gain_shape, bool))
    sides = [
        ("state", problem.state_names, is_free.any(axis=0), agent.A.T, np.eye(len(ties)), ties.T)
    ]
    if must_follow:
        sides.append(("input", problem.input_names, is_free.any(axis=1), agent.A, agent.B, ties))
    for noun, names, is_used, A, columns, given in sides:
        if not (needed := _needed(agent.time, A, columns, np.asarray(is_used), given, rate)):
            continue
        motion = f"decays more slowly than min_rate = {rate:g}" if rate else "does not decay"
        raise SynthesisError(
            f"{_which(problem, kind)}This structure cannot synchronise{' fast enough' * bool(rate)}"
            f". No feedback uses the {noun} {' or '.join(repr(names[k]) for k in needed)}, "
            f"without which a motion of the agent {motion}. Allow a gain for it under sensed, sent "
            "or own.",
            infeasible=True,
        )


def _needed(
    time: Time, A: Array, columns: Array, is_used: Mask, given: Array, rate: float
) -> list[int]:
    """The unused columns that would move a slow mode which the used and the given ones do not."""

    def slow_modes(chosen: Mask) -> int:
        growths = _fixed_modes(time, A, np.c_[columns[:, chosen], given])[1]
        return int(np.count_nonzero(growths >= -rate))

    if not (count := slow_modes(is_used)):
        return []
    each = np.eye(len(is_used), dtype=bool)
    return [k for k in range(len(each)) if slow_modes(is_used | each[k]) < count]


def require_resolvable(time: Time, rate: float) -> None:
    """Refuse a rate at which a mode would vanish within one step."""
    if rate * time.dt > _FASTEST:
        raise ValueError(
            f"min_rate = {rate:g} asks every mode to shrink by exp(−{rate * time.dt:g}) in each "
            f"step, which double precision cannot tell from zero. "
            f"Stay below {_FASTEST / time.dt:g}."
        )


def has_free_mode(plant: Plant) -> bool:
    """Whether the best gain, or the best observer, would leave a mode on the stability boundary."""
    for side in [plant] if plant.Cy is None else [plant, plant.dual]:
        A, C = side.A, side.C
        if has_full_rank(side.D):
            A, C, _ = without_cross_term(A, side.B, C, side.D)
        if (_fixed_modes(side.time, A.T, C.T, loosely=True)[1] == 0).any():
            return True
    return False


def has_unexcited_mode(plant: Plant) -> bool:
    """Whether, under state feedback, the disturbance misses a mode that does not decay."""
    return plant.Cy is None and bool((_fixed_modes(plant.time, plant.A, plant.E)[1] >= 0).any())


def _fixed_modes(
    time: Time, A: Array, B: Array, loosely: bool = False
) -> tuple[NDArray[np.complex128], Array]:
    """The eigenvalues that B cannot move, and their growth, which is zero if it is rounding."""
    modes = uncontrollable_modes(A, B, loosely)
    growth, size = time.growth(modes), time.growth(np.abs(modes))
    return modes, np.where(
        np.abs(growth) <= (1e-7 if loosely else 4 * len(A) * EPS) * size, 0, growth
    )


def _require_fast(
    plant: Plant, rate: float, loosely: bool, pair: str, quality: str, flaw: str, remedy: str
) -> None:
    modes, growths = _fixed_modes(plant.time, plant.A, plant.B, loosely)
    if not len(modes):
        return
    growth, pole = (
        growths.max(),
        plant.time.system_matrix(modes[growths.argmax(), None, None]).item(),
    )
    shown = f"{pole.real:.6g}" + (f" ± {abs(pole.imag):.6g}j" if pole.imag else "")
    if growth >= 0:
        raise ValueError(
            f"{pair} is not {quality}: the eigenvalue {shown} of A is {flaw} and does not decay. "
            f"Add {remedy} for that mode, or remove it from the model."
        )
    if growth * (1 - 1e-12) >= -rate:
        raise ValueError(
            f"min_rate = {rate:.6g} cannot be met: the eigenvalue {shown} of A is {flaw}, so no "
            f"gain moves it. Choose a min_rate below {-growth:.6g}, or add {remedy} for that mode."
        )
