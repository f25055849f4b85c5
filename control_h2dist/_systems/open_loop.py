"""What a network is before it has gains. Both `Network` and `ClosedLoop` build on this."""

from typing import Any

from scipy import sparse

from control_h2dist._loop.problem import Problem
from control_h2dist._loop.terms import is_papers
from control_h2dist._support.display import counted
from control_h2dist._systems.lazy import LazySystem, Signals, repeated
from control_h2dist._systems.stacking import (
    input_groups,
    open_matrices,
    performance_sizes,
    state_groups,
)


class OpenLoop(LazySystem):
    """A problem as a `control.StateSpace` from ``[d; u]`` to ``[ζ; x]``, or to ``[ζ; y]``."""

    #: The base name of the performance output.
    _performance = "zeta"

    def __init__(self, problem: Problem, name: str | None) -> None:
        self._problem, self._loss = problem, problem.links.loss
        plant, size = problem.plant, problem.topology.size
        disturbances, differences = performance_sizes(problem)
        measured = {"x" if plant.Cy is None else "y": len(plant.sensor[0])}
        super().__init__(
            {"d": disturbances} | repeated(input_groups(plant), size),
            {self._performance: differences} | repeated(measured, size),
            repeated(state_groups(plant, "x", "in_flight"), size),
            plant.time.dt,
            name,
        )

    def _realisation(self) -> tuple[Any, Any, Any, Any]:
        A, E, B, C, F, D, Cy, Dy = open_matrices(self._problem)
        feedthrough = sparse.block_array([[F, D], [Dy, None]])
        return A, sparse.hstack([E, B]), sparse.vstack([C, Cy]), feedthrough

    @property
    def _subject(self) -> str:
        problem = self._problem
        parts = [
            str(problem.topology),
            counted(len(problem.agents), "kind") * (problem.fleet is not None),
            "coupled" * (problem.coupling is not None),
            str(problem.links),
            "measure 'agents'" * (not problem.power),
        ]
        return ", ".join(filter(None, parts))

    def _description(self) -> str:
        masks = self._problem.masks
        terms = "" if is_papers(masks) else f"{', '.join(term.name for term in masks)}; "
        return f"{self._subject}; {terms}{super()._description()}"


def problem_of(network: OpenLoop) -> Problem:
    """What a network holds, for the package's own use."""
    return network._problem


def signals_of(network: OpenLoop) -> tuple[Signals, Signals, Signals]:
    """A network's inputs, outputs and states. The first output is the one that is paid for."""
    return network._signals


def subject_of(network: OpenLoop) -> str:
    """A network in a few words."""
    return network._subject
