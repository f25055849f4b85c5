"""How much more delay, and how long a sample time, one pair of gains can take."""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from control_h2dist._costs.evaluation import Evaluation
from control_h2dist._costs.mean_system import mean_system
from control_h2dist._costs.small_gain import has_small_gain
from control_h2dist._loop.links import MOST_IN_FLIGHT, Links
from control_h2dist._support.errors import PrecisionError

#: Up to this many steps of delay, eigenvalues decide stability faster than a sweep does.
_FEW_STEPS = 8

#: The search for a delay tries at least this many points in each sample period, and at most that
#: many. In between, it tries so many for each turn of the agent's fastest lasting oscillation.
_FEWEST_POINTS_PER_PERIOD, _MOST_POINTS_PER_PERIOD, _POINTS_PER_TURN = 4, 128, 16

#: A search moves on by at most this share of where it is. The search for a sample time also takes
#: no more than an eighth of a turn of any oscillation that outlasts the period.
_STRIDE = 0.1

#: While samples are much faster than every motion, holding acts like a delay of dt/2, which may
#: help as well as harm. Each root then moves almost in proportion to dt, so these few shares of
#: such a sample time show where it crosses. The first stands for the fastest sampling.
_SHORT_SHARES = np.r_[1e-9, 2.0 ** np.arange(-10, 1)]

#: Near an alias a stride is this share of the distance to it. A window that slips through is one
#: where the feedback outweighs the damping by less than about 1%.
_APPROACH = 0.25

#: A motion that loses less than this in a period counts as undamped: it fails at the alias itself.
_LEAST_DAMPING = 1e-6

#: The search tries the alias itself for a motion that loses less than this in a period.
_LIGHT_DAMPING = 0.01

#: After this many time constants a motion is lost in rounding. After `_FADED`, it is below 1%.
_GONE, _FADED = 36, 5

#: A search gives up after this many points, which take some seconds.
_MOST_POINTS = 3000

#: The relative accuracy of a margin that is found by bisection.
_ACCURACY = 1e-9

#: Summaries show the margins while the number of states times that of inputs is at most the first
#: of these. Under loss, the search must also stay within so many states for the network, and for
#: one agent. The margins then take a second or two at most.
_QUICK_ORDER, _QUICK_LOSSY_STATES, _QUICK_LOSSY_ORDER = 24, 300, 30

#: The sweeps behind a summary may take about this many milliseconds. A delay margin takes one
#: sweep in continuous time, and sampling or a delay makes that a few dozen.
_QUICK_WORK, _SWEEPS_IF_SAMPLED = 1000, 30

Poles = list[NDArray[Any]]


class Margins:
    """Each margin changes one property of the links, and keeps the others."""

    def __init__(self, evaluation: Evaluation) -> None:
        self._evaluation, self._problem = evaluation, evaluation.model.problem
        self._mean = mean_system(evaluation)

    @cached_property
    def are_quick(self) -> bool:
        problem = self._problem
        if not (self._evaluation.model.is_quick and problem.agent.B.size <= _QUICK_ORDER):
            return False
        try:
            if self._mean.work * (_SWEEPS_IF_SAMPLED if problem.links.dt else 1) > _QUICK_WORK:
                return False
            return not problem.links.loss or self._lossy_search_is_quick()
        except ValueError:  # Summaries ask this, and printing must not fail.
            return False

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

        last, failing = _bracket(holds, 0.0, self._further_delays(), "a further delay")
        return _bisected(holds, last, failing) if links.dt or math.isinf(last) else last

    @cached_property
    def sample_time(self) -> float:
        """The least sample time at which a continuous agent's gains stop synchronising."""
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
            _short_sample_times(short, links.delay),
            _longer_sample_times(self._mean.open_poles, short, links.delay),
            [links.dt] if links.dt else [],
        )
        last, failing = _bracket(may_hold, 0.0, iter(points), "a sample time")
        if 0 < last < screened:
            while not holds(last := failing / 2):
                if (failing := last) < short * _SHORT_SHARES[0]:
                    return 0.0
        return _bisected(holds, last, failing) if last else 0.0

    def _further_delays(self) -> Iterator[float]:
        """Small strides near each crossing of the mean system, and a leap to the next."""
        links, period = self._problem.links, float(self._problem.plant.time.dt)
        stride = period / (_points_per_period(self._mean.open_poles, period) if links.dt else 1)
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
                ahead = min(ahead, period + _STRIDE * now)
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
        try:
            return self._evaluation.with_links(links).synchronizes
        except PrecisionError:
            return False

    def _synchronises_in_the_mean(self, links: Links) -> bool:
        prompt = Links(links.dt).plant(self._problem.agent)
        protocol = replace(self._evaluation.protocol, plant=prompt)
        return protocol.observer_is_stable and self._mean.is_stable(links)


def _points_per_period(blocks: Poles, dt: float) -> int:
    poles = np.concatenate(blocks, axis=None)
    turns = np.abs(poles.imag[-poles.real * dt < _FADED]).max(initial=0) * dt / (2 * math.pi)
    wanted = math.ceil(_POINTS_PER_TURN * turns)
    return min(max(wanted, _FEWEST_POINTS_PER_PERIOD), _MOST_POINTS_PER_PERIOD)


def _short_sample_times(short: float, delay: float) -> list[float]:
    """Sample times up to this one, which divide the delay where they can.

    A remainder would add a state that changes wholly in each step. Its rounding would drown the
    change of a slow mode.
    """
    times = (short * _SHORT_SHARES).tolist()
    return sorted({delay / math.ceil(delay / dt) if dt < delay else dt for dt in times} | {short})


def _longer_sample_times(blocks: Poles, dt: float, delay: float) -> Iterator[float]:
    """Sample times beyond dt, until the agents come to rest within one period.

    The gains may fail in a narrow window near a sample time at which two motions of one block
    alias. That window is about as wide as it is far from the alias, and damping keeps it at a
    distance. So the strides shrink on the way to each alias, down to that distance.
    """
    # For each pair of poles, the real part is their sum, and the imaginary part their beat.
    pairs = np.concatenate(
        [poles[:, :, None] + poles[:, None].conj() for poles in blocks], axis=None
    )
    pairs = np.unique(pairs[pairs.imag > 0])
    all_beats, decays = pairs.imag, -pairs.real / 2
    slowest = -np.concatenate(blocks, axis=None).real.max()
    while dt < delay or slowest * (dt - delay) < _GONE:
        is_alive = decays * dt < _FADED
        beats, lost = all_beats[is_alive], decays[is_alive] * dt
        periods = 2 * math.pi / beats
        aliases = periods * (np.floor(dt * (1 + _ACCURACY) / periods) + 1)
        distances = np.minimum(aliases - dt, dt - (aliases - periods))
        nearest = np.maximum(np.abs(lost), _LEAST_DAMPING) / beats
        strides = np.minimum(_APPROACH * np.maximum(distances, nearest), periods / 4)
        dt = float(np.r_[dt * (1 + _STRIDE), dt + strides, aliases[lost < _LIGHT_DAMPING]].min())
        yield dt


def _bracket(
    holds: Callable[[float], bool], last: float, points: Iterator[float], what: str
) -> tuple[float, float]:
    """The last point that holds and the first that fails; both infinite if all hold."""
    for point in islice(points, _MOST_POINTS):
        if not holds(point):
            return last, point
        last = point
    if next(points, None) is None:
        return math.inf, math.inf
    raise PrecisionError(
        f"The gains synchronise up to {what} of {last:.6g}, where the search gave up. Analyse a "
        "network with the links that you have in mind."
    )


def _bisected(holds: Callable[[float], bool], last: float, failing: float) -> float:
    """The end of the range that holds, from the safe side."""
    for _ in range(64):  # More halvings than a double has bits.
        if not failing - last > _ACCURACY * last:
            break
        middle = (last + failing) / 2
        last, failing = (middle, failing) if holds(middle) else (last, middle)
    return last
