"""The instants at which a simulation stops, in spite of rounding: 3 × 0.1 is not 0.3."""

import numpy as np

from control_h2dist._support.arrays import Array, Indices

#: Times that differ by fewer units in the last place than this are the same instant.
_ROUNDING = 8


class Timeline:
    """Several ascending lists of times, merged. It ends where the first list does.

    Times count as one instant if they differ by no more than rounding and `slack`.

    Attributes
    ----------
    instants : ndarray
    steps : ndarray
        The time from each instant to the next. Steps that differ only by rounding are made equal,
        so that they can share their matrix exponentials.
    counts : list of ndarray
        For each list, how many of its times fall on each instant.
    """

    def __init__(self, lists: list[Array], slack: float) -> None:
        times = np.concatenate(lists)
        groups = _groups(times, _error_bound(times, lists[0][0]) + slack)
        parts = np.split(groups, np.cumsum([len(each) for each in lists])[:-1])
        count = parts[0][-1] + 1
        self.counts = [np.bincount(part, minlength=count)[:count] for part in parts]
        self.instants = _means(times, groups)[:count]
        steps = np.diff(self.instants)
        lengths = _groups(steps, _error_bound(self.instants[1:], lists[0][0]))
        self.steps = _means(steps, lengths)[lengths]


def _error_bound(times: Array, start: float) -> Array:
    return _ROUNDING * np.spacing(np.maximum(np.abs(times), abs(start)))


def _groups(values: Array, error_bound: Array) -> Indices:
    """For each value, its rank among the values that can be told apart."""
    order = np.argsort(values, kind="stable")
    is_new = np.diff(values[order]) > np.minimum(error_bound[order][:-1], error_bound[order][1:])
    groups = np.zeros(len(values), dtype=int)
    groups[order[1:]] = is_new.cumsum()
    return groups


def _means(values: Array, groups: Indices) -> Array:
    return np.bincount(groups, values) / np.bincount(groups)
