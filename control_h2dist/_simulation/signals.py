"""What drives a simulation: the disturbance and the leader's input, as lines between knots."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from control_h2dist._support.arrays import Array

#: A function is first looked at on this many pieces, so that few time points hide no short pulse.
_LEAST_PIECES = 500
#: A line may miss a function by this share of its size. The best line has the function's integral
#: and first moment, so the states' error is of the order of the square of this.
_MISFIT = 1e-4
#: This many halvings place a jump to within 10⁻¹⁰ of the simulated time.
_MOST_HALVINGS = 24
#: More pieces than this would take minutes to simulate.
_MOST_PIECES = 200_000
#: Nor may the further pieces hold more values than this, or they would fill memory.
_MOST_VALUES = 2 * 10**7

#: Where a piece is probed. Just inside the ends, a jump at a knot counts for the proper side.
_PROBES = np.array([1e-8, 0.25, 0.5, 0.75, 1 - 1e-8])
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
#: From the probes' values to the two ends of the least-squares line, by Boole's rule.
_BEST_LINE = np.array([4 - 6 * _PROBES, 6 * _PROBES - 2]) * _BOOLE
#: From the two ends of a line to its values at the probes.
_AT_PROBES = np.c_[1 - _PROBES, _PROBES]


@dataclass(frozen=True, eq=False)
class Signal:
    """From ``knots[k]`` to the next knot, a straight line from ``starts[k]`` to ``ends[k]``."""

    knots: Array
    starts: Array
    ends: Array

    @classmethod
    def joining(cls, time: Array, samples: Array) -> "Signal":
        """Straight lines between samples, as in `control.forced_response`."""
        if len(time) == 1:
            return cls(np.r_[time, np.inf], samples, samples)
        return cls(time, samples[:-1], samples[1:])

    @classmethod
    def fitting(cls, time: Array, function: Callable[[float], Array], name: str) -> "Signal":
        """Lines that follow a function of time: a piece is halved until its line fits."""
        first = function(float(time[0]))
        if len(time) == 1:
            return cls.joining(time, first[None])
        longest = (time[-1] - time[0]) / _LEAST_PIECES
        parts = np.ceil(np.diff(time) / longest * (1 - 1e-9)).astype(int)
        knots = np.interp(np.arange(parts.sum()), np.r_[0, parts.cumsum()], time)
        widths, size, fitted = np.diff(knots, append=time[-1]), np.zeros(first.size), []
        budget = len(knots) + min(2 * _MOST_PIECES, _MOST_VALUES // first.size)
        for halvings in range(_MOST_HALVINGS + 1):
            if (budget := budget - len(knots)) < 0:
                raise ValueError(
                    f"{name} changes too often to be followed as a function of time. "
                    "Pass its samples at timepts instead."
                )
            probes = knots[:, None] + widths[:, None] * _PROBES
            ends, misfit = np.empty((len(knots), 2, first.size)), np.empty((len(knots), first.size))
            for k, piece in enumerate(probes.tolist()):
                values = np.array([function(t).ravel() for t in piece])
                size, ends[k] = np.maximum(size, np.abs(values).max(axis=0)), _BEST_LINE @ values
                misfit[k] = np.abs(_AT_PROBES @ ends[k] - values).max(axis=0)
            fits = (misfit <= _MISFIT * size).all(axis=1) | (halvings == _MOST_HALVINGS)
            fitted.append((knots[fits], ends[fits]))
            if fits.all():
                break
            halves = widths[~fits] / 2
            knots, widths = np.r_[knots[~fits], knots[~fits] + halves], np.tile(halves, 2)
        knots, ends = map(np.concatenate, zip(*fitted, strict=True))
        order = np.argsort(knots, kind="stable")
        ends = ends[order].reshape(-1, 2, *first.shape)
        return cls(np.r_[knots[order], time[-1]], ends[:, 0], ends[:, 1])

    def over(self, start: float, end: float) -> tuple[Array, Array]:
        """The values at both ends of a stretch of time that has no knot inside it."""
        k = self.knots[1:-1].searchsorted((start + end) / 2, "right")
        first, (left, right) = self.starts[k], self.knots[k : k + 2]
        slope = (self.ends[k] - first) / (right - left)
        return first + slope * (start - left), first + slope * (end - left)
