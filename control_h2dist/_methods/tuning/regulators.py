"""Guesses at theta: a lone agent's optimal gains, copied into the terms of the protocol."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from control_h2dist._loop.links import Links
from control_h2dist._loop.plant import Plant
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.stability import Interval
from control_h2dist._loop.terms import OWN
from control_h2dist._methods import riccati
from control_h2dist._support.arrays import Array
from control_h2dist._support.errors import PrecisionError

#: Factors on the input's weight D, tried in turn. A high one gives the low gain that survives a
#: long delay, and a low one gives the damping that a high `min_rate` needs. Each changes the gain
#: on every state by a different power.
_INPUT_WEIGHTS = 1.0, 10.0, 1e2, 0.1, 1e3, 1e4, 1e6, 1e8


class Regulators:
    """The guesses for a network that multiplies K by the factors in `span`."""

    def __init__(self, problem: Problem, span: Interval, rate: float) -> None:
        self._problem, self._span, self._rate = problem, span, rate
        plant = _lone_agent(problem, math.sqrt(span[0] * span[1]))
        self._weighted = plant.fully_weighted
        # The natural size of each entry of a gain.
        sizes = 1 / np.outer(np.linalg.norm(self._weighted.D, axis=0), plant.scale)
        sizes *= np.linalg.norm(self._weighted.C * plant.scale) / math.sqrt(plant.order)
        #: The natural size of each entry of theta.
        self.units = problem.protocol(sizes / span[1], own=sizes, feedforward=sizes).theta
        #: The best gain for the lone agent, and its cost.
        self.gain, self.cost = -sizes, 0.0
        # Physics may steady a mode that the lone agent cannot.
        with suppress(*[PrecisionError] * (not problem.is_papers_network)):
            lone = riccati.lone_design(plant, rate)
            self.gain, self.cost = np.asarray(lone.K), float(plant.traces(lone.P[0]))

    def batches(self) -> Iterator[list[Array]]:
        """For one weight after another, the gain scaled to the ends and the middle of the span."""
        yield self._scaled(self.gain)
        for weight in _INPUT_WEIGHTS:
            with suppress(PrecisionError):
                weighted = replace(self._weighted, D=weight * self._weighted.D)
                yield self._scaled(weighted.shifted(self._rate).regulator()[1])

    def random(self) -> Iterator[Array]:
        """The gains for random weights, scaled to suit random eigenvalues; the same in each run."""
        plant, (lo, hi), rng = self._weighted, self._span, np.random.default_rng(0)
        n, m = plant.B.shape
        while True:
            # The weights spread over about two decades each way, and couple the states at random.
            states = rng.normal(size=(n, n)) * np.exp(rng.normal(size=(n, 1)))
            inputs, gain = np.exp(1.5 * rng.normal(size=m)), self.gain
            weighted = replace(
                plant, C=np.r_[states @ plant.C[:n], plant.C[n:]], D=plant.D * inputs
            )
            with suppress(PrecisionError):
                gain = weighted.shifted(self._rate).regulator()[1]
            # Half of them suit the least eigenvalue, which on ideal links makes them stable.
            yield self._copied(gain, lo * (hi / lo) ** max(0, rng.uniform(-1, 1)), 0.5)

    def _scaled(self, gain: Array) -> list[Array]:
        lo, hi = self._span
        eigenvalues = (lo, math.sqrt(lo * hi), hi) if hi > lo else (lo,)
        thetas = (self._copied(gain, lam, share) for lam in eigenvalues for share in (0.9, 0.1))
        return list({theta.tobytes(): theta for theta in thetas}.values())

    def _copied(self, gain: Array, lam: float, own_share: float) -> Array:
        """The theta under which the mode λ runs as much of this gain as the structure allows.

        Where an entry could go into K or into the own gain, that takes `own_share` of it.
        """
        ones = self._problem.protocol(1, own=1)
        share = ones.gain(OWN) * np.where(ones.K, own_share, 1)
        return self._problem.protocol((1 - share) * gain / lam, own=share * gain).theta


def _lone_agent(problem: Problem, lam: float) -> Plant:
    """One agent that sees its whole state at once, tied to others that stand still."""
    agent = problem.agent
    if (ties := problem.coupling) is not None:
        if ties.graph is not None:
            lam = float(ties.graph[0].sum() + ties.graph[1].sum()) / problem.topology.size
        agent = replace(agent, A=agent.A + lam * ties.A, A_rest=None)
    return Links(problem.links.dt).plant(agent).fully_measured
