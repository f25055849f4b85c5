"""The constraint that no oscillation grows from one agent of a chain to the next."""

import math

import numpy as np

from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.relay import Complex
from control_h2dist._loop.string import OpenString, Peak, open_strings, string_peak
from control_h2dist._loop.terms import FEEDFORWARD, OWN
from control_h2dist._methods.tuning.case import Case
from control_h2dist._methods.tuning.constraint import Constraint
from control_h2dist._support import display
from control_h2dist._support.arrays import Array

#: The first frequencies, as multiples of the natural one. They are densest where peaks usually are.
_GRID = np.exp(np.sinh(np.linspace(-2.45, 2.45, 81)))

#: Below this share of the natural frequency the margins are magnified no further, since rounding is
#: magnified with them.
_LOWEST = 3e-3

#: A peak that was missed gets new frequencies around it, at these shares of the gap that it lay in.
_CLOSER = np.sinh(np.linspace(-3, 3, 13)) / 20

#: The growth is held so far below 1, which leaves it room to rise between close frequencies.
_ROOM = 2e-6

#: Where no gains are string stable, the peak often nears 1 only as the cost grows without limit.
#: Under the tuner's greatest penalty, this weight lets the cost double to lower the peak by 0.3%.
_NEAR_MISS = 0.02


class StringStability(Constraint):
    """A margin for each kind of agent, each of some frequencies, and each leading eigenvalue.

    The growth g is 1 at ω = 0 whenever speeds agree, and has no slope there. So the margin is about
    ``(1 − g)(1 + ω₀²/ω²)``, which at low frequencies becomes the curvature of g. Whatever rises
    between the frequencies is found by the exact peak.
    """

    note = "String stability limits the design: gains that let oscillations grow would cost less."

    def __init__(self, case: Case) -> None:
        self._case, self._strings = case, open_strings(case.model.problem)
        self._natural = _natural_frequency(case, self._strings[0])
        dt = case.model.problem.plant.time.dt
        grid = np.unique(np.minimum(self._natural * _GRID, math.pi / dt if dt else math.inf))
        self._frequencies = [grid] * len(self._strings)
        self._is_relaxed = False

    def margins(self, theta: Array) -> tuple[Array, Array]:
        protocol, margins, jacobians = self._case.protocol(theta), [], []
        for string, frequencies in zip(self._strings, self._frequencies, strict=True):
            squares, slopes = _squared_growths(string, protocol, frequencies)
            relative = (frequencies[:, None] / self._natural) ** 2
            weights = _NEAR_MISS if self._is_relaxed else 1 + 1 / np.maximum(relative, _LOWEST**2)
            # This is 1 − g near g = 1. It is smooth at g = 0, and gentle on a high resonance.
            below = -np.log1p((squares - 1) / 2) - _ROOM * relative / (1 + relative)
            margins.append((weights * below).ravel())
            jacobians.append(np.concatenate(-(weights / (1 + squares))[..., None] * slopes))
        return np.concatenate(margins), np.concatenate(jacobians)

    def refine(self, theta: Array) -> bool:
        protocol, is_refined = self._case.protocol(theta), False
        for kind, string in enumerate(self._strings):
            (gain, frequency, _), known = string_peak([string], protocol), self._frequencies[kind]
            # A peak that the margins show, or nearly, is none of the grid's fault.
            if 1 < gain < math.inf and string.relay(protocol).growth(known).max() < (1 + gain) / 2:
                gap = np.abs(known - frequency).min()
                closer = np.abs(frequency + 2 * gap * _CLOSER)
                self._frequencies[kind], is_refined = np.r_[known, closer], True
        return is_refined

    def relax(self) -> bool:
        """With equal weights, the worst margin is that of the string gain itself."""
        self._is_relaxed = True
        return True

    def failure(self, theta: Array) -> str | None:
        peak = string_peak(self._strings, self._case.protocol(theta))
        return None if peak.gain <= 1 else _message(self._case.model.problem, peak)


def _natural_frequency(case: Case, string: OpenString) -> float:
    """The mean speed of the poles of one agent under its own best gain."""
    problem = string.problem
    agent, ties = problem.agent, problem.coupling
    A = agent.A + agent.B @ case.regulators.gain
    A = A if ties is None else A + string.tie * ties.A
    speeds = np.abs(np.linalg.eigvals(A)) / (agent.time.dt or 1)
    speeds = speeds[speeds > 1e-6 * speeds.max()]
    return float(np.exp(np.log(speeds).mean())) if len(speeds) else 1.0


def _squared_growths(
    string: OpenString, protocol: Protocol, frequencies: Array
) -> tuple[Array, Array]:
    """``|μ|²`` for the leading eigenvalues μ of the relay at each frequency, and its gradient.

    Each input may have one that reaches 1, as on each axis of a vehicle in the plane.
    """
    relay, count = string.relay(protocol), protocol.plant.gain_shape[0]
    pencils, passed = relay.pencils(frequencies), len(string.shift)
    states = np.linalg.solve(pencils, relay.B)
    G = np.asarray(relay.D + relay.C @ states, dtype=complex)
    values, right = _leading(G, count)
    left = _left_vectors(G, values)
    left = np.linalg.pinv(left @ right) @ left
    # μ changes by ``to_own·dK₀·motion + to_ahead·dK₁·motion``, in the gains of `OpenString.gains`.
    motion, to_ahead = (states @ right).mT, left[..., passed:]
    to_own = left @ G[..., passed:]
    effects = (
        2 * (values.conj()[..., None, None] * rows[..., None] * motion[..., None, :]).real
        for rows in (to_own, to_ahead)
    )
    return np.abs(values) ** 2, string.gradient(protocol, *effects)


def _leading(G: Complex, count: int) -> tuple[Complex, Complex]:
    """The eigenvalues of the greatest modulus in each matrix, with their eigenvectors."""
    values, vectors = np.linalg.eig(G)
    order = np.argsort(-np.abs(values), axis=-1)[:, :count]
    return np.take_along_axis(values, order, 1), np.take_along_axis(vectors, order[:, None], 2)


def _left_vectors(G: Complex, values: Complex) -> Complex:
    """A row for each of these eigenvalues of each matrix.

    They are matched by value, not by rank: at Nyquist's frequency G is real, and the two of a
    conjugate pair have the same modulus.
    """
    (found, vectors), each, rows = np.linalg.eig(G.mT), np.arange(len(G)), []
    for value in values.T:
        nearest = np.abs(found - value[:, None]).argmin(axis=1)
        rows.append(vectors[each, :, nearest])
        found[each, nearest] = np.inf
    return np.stack(rows, axis=1)


def _message(problem: Problem, peak: Peak) -> str:
    node = problem.topology.labels[int((problem.kinds == peak.kind).argmax())]
    whose = f", for agents like node {node!r}" * (problem.fleet is not None)
    links, helps = problem.links, ["a longer headway"]
    if OWN not in problem.masks and problem.coupling is None:
        helps = ["a time headway, as in platoon, instead of a constant spacing"]
    if flaws := [name for name in ("delay", "loss") if getattr(links, name)]:
        helps.append(f"a radio with less {' and '.join(flaws)}")
    if links.dt:
        helps.append("a shorter dt")
    if FEEDFORWARD not in problem.masks:
        helps.append("feedforward from the agent ahead")
    return (
        f"No string-stable gains were found. The least string gain reached is "
        f"{display.above_one(peak.gain)}, at ω = {peak.frequency:.3g}{whose}. That design is this "
        f"error's .best. What would help: {', or '.join(helps)}."
    )
