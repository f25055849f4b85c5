"""How much more delay, and how long a sample time, one pair of gains can take."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from control_h2dist._costs import scan
from control_h2dist._costs.evaluation import Evaluation
from control_h2dist._costs.mean_system import mean_system
from control_h2dist._costs.small_gain import has_small_gain
from control_h2dist._loop.links import MOST_IN_FLIGHT, Links
from control_h2dist._support.errors import PrecisionError

#: Up to this many steps of delay, eigenvalues decide stability faster than a sweep does.
_FEW_STEPS = 8

#: Summaries show the margins while the number of states times that of inputs is at most the first
#: of these. Under loss, the search must also stay within so many states for the network, and for
#: one agent. The margins then take a second or two at most.
_QUICK_ORDER, _QUICK_LOSSY_STATES, _QUICK_LOSSY_ORDER = 24, 300, 30

#: The sweeps behind a summary may take about this many milliseconds. A delay margin takes one
#: sweep in continuous time, and sampling or a delay makes that a few dozen.
_QUICK_WORK, _SWEEPS_IF_SAMPLED = 1000, 30

#: A summary scans this many sample times of a small network, and half as many once a sweep takes
#: the second number of milliseconds. Weak gains on a damped resonance would need thousands.
_QUICK_POINTS, _HALVING_WORK = 400, 50


class Margins:
    """Each margin changes one property of the links, and keeps the others."""

    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation, self._problem = evaluation, evaluation.model.problem
        self._mean = mean_system(evaluation)
        self._known: dict[Links, bool] = {}

    @cached_property
    def are_quick(self) -> bool:
        problem = self._problem
        if not (self._evaluation.model.is_quick and problem.agent.B.size <= _QUICK_ORDER):
            return False
        try:
            sweeps = _SWEEPS_IF_SAMPLED if problem.links.dt else 1
            if not self._mean.has_few_blocks or sweeps * self._mean.work > _QUICK_WORK:
                return False
            return not problem.links.loss or self._lossy_search_is_quick()
        except ValueError:  # Summaries ask this, and printing must not fail.
            return False

    @cached_property
    def sample_time_is_quick(self) -> bool:
        """Whether a short scan finds it. What that scan learns is kept for the full one."""
        if not self.are_quick:
            return False
        try:
            self._sample_time(int(_QUICK_POINTS / (1 + self._mean.work / _HALVING_WORK)))
        except ValueError:
            return False
        return True

    def _lossy_search_is_quick(self) -> bool:
        """Each step of delay adds states, and the search may go as far as the mean system holds."""
        problem, links = self._problem, self._problem.links
        most = _QUICK_LOSSY_STATES / self._mean.size
        if problem.plant.order > most:
            return False
        if not self._mean.feels_delay:
            return True
        if not self._evaluation.synchronizes:
            return not links.delay
        end = self._mean.next_crossing(replace(links, delay=0.0), links.delay)
        n, m = problem.agent.B.shape
        return n + m * end / problem.plant.time.dt <= min(most, _QUICK_LOSSY_ORDER)

    @cached_property
    def delay(self) -> float:
        """The further delay of the late terms up to which the gains synchronise.

        An observer's error does not feel a delay on the links, so only K matters.
        """
        links = self._problem.links
        if not self._evaluation.synchronizes:
            return 0.0
        if not self._mean.feels_delay:
            return math.inf
        if not self._problem.plant.time.dt:
            return self._mean.next_crossing(links, 0)

        def holds(extra: float) -> bool:
            return self._synchronises(replace(links, delay=links.delay + extra))

        last, failing = scan.bracket(holds, 0.0, self._further_delays(), "a further delay")
        return scan.bisected(holds, last, failing) if links.dt or math.isinf(last) else last

    @cached_property
    def sample_time(self) -> float:
        """The least sample time at which a continuous agent's gains stop synchronising."""
        return self._sample_time(scan.MOST_POINTS)

    def _sample_time(self, most: int) -> float:
        links = self._problem.links
        if not (links.dt or self._evaluation.synchronizes):
            return 0.0
        if not self._mean.feels_delay:
            links = replace(links, delay=0.0)

        def holds(dt: float) -> bool:
            return self._synchronises(replace(links, dt=dt))

        # The poles of an observer's error are among those of the plant that has it built in.
        observed = replace(self._evaluation.protocol, plant=self._problem.agent).observed.plant
        speed = max(self._mean.speed, float(np.abs(np.linalg.eigvals(observed.A)).max()))
        short = 0.25 / (speed or 1.0)
        # As dt falls the losses average out, and each step of delay is one more state of the whole
        # network. So the mean system screens the short sample times.
        screened = max(short, links.delay / _FEW_STEPS) if links.loss else 0.0

        def may_hold(dt: float) -> bool:
            if dt < screened and dt != links.dt:
                return self._synchronises_in_the_mean(replace(links, dt=dt))
            return holds(dt)

        # The network's own sample time is tried too, so the answer agrees with `synchronizes`.
        points = heapq.merge(
            scan.short_sample_times(short, links.delay),
            scan.longer_sample_times(self._mean.open_poles, short, links.delay),
            [links.dt] if links.dt else [],
        )
        last, failing = scan.bracket(may_hold, 0.0, iter(points), "a sample time", most)
        if 0 < last < screened:
            while not holds(last := failing / 2):
                if (failing := last) < short * scan.SHORT_SHARES[0]:
                    return 0.0
        return scan.bisected(holds, last, failing) if last else 0.0

    def _further_delays(self) -> Iterator[float]:
        """Small strides near each crossing of the mean system, and a leap to the next."""
        links, period = self._problem.links, float(self._problem.plant.time.dt)
        stride = period / (scan.points_per_period(self._mean.open_poles, period) if links.dt else 1)
        lags, extra = np.arange(0, period - stride / 2, stride).tolist(), 0.0
        lagged = (replace(self._problem, links=replace(links, delay=lag)) for lag in lags)
        if links.loss and all(has_small_gain(each, self._evaluation.protocol) for each in lagged):
            return
        while True:
            now = links.delay + extra
            # A crossing between two whole steps shows only at the second.
            ahead = min(
                self._mean.next_crossing(replace(links, delay=lag), now - lag - period) + lag - now
                for lag in lags
            )
            if links.loss:  # The mean square is lost before the mean is.
                ahead = min(ahead, period + scan.STRIDE * now)
            if math.isinf(ahead):
                return
            extra += max(stride, period * (math.floor(ahead / period) - 1))
            yield extra

    def _synchronises(self, links: Links) -> bool:
        """Whether the gains synchronise over these links. What is in doubt counts as unstable."""
        agent = self._problem.agent
        if (steps := links.timing(agent)[0]) > _FEW_STEPS:
            if not (in_the_mean := self._synchronises_in_the_mean(links)) or not links.loss:
                return in_the_mean
            if steps * agent.B.shape[1] > MOST_IN_FLIGHT:
                raise PrecisionError(
                    f"Under loss this margin lies beyond {steps - 1} steps of delay, which is too "
                    "far to search. Analyse a network with the links that you have in mind."
                )
        if links not in self._known:
            try:
                self._known[links] = self._evaluation.with_links(links).synchronizes
            except PrecisionError:
                self._known[links] = False
        return self._known[links]

    def _synchronises_in_the_mean(self, links: Links) -> bool:
        prompt = Links(links.dt).plant(self._problem.agent)
        protocol = replace(self._evaluation.protocol, plant=prompt)
        return protocol.observer_is_stable and self._mean.is_stable(links)
