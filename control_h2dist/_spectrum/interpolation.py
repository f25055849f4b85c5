"""A function of λ at many points, from its values at few."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from control_h2dist._support.arrays import Array, diagonal, outer
from control_h2dist._support.progress import progress

#: Twenty terms about reach the tolerance if no pole is within two radii of the panel's centre.
_NODES = chebyshev.chebpts1(20)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))

#: In log λ. Poles at negative λ are π away, so a wider panel would seldom converge.
_WIDEST_PANEL = 3.0

#: A cost is promised to 1e-8. A series goes three digits further, unless rounding prevents it.
_TOLERANCE, _MOST_NOISE = 1e-11, 1e-8

#: Moving λ by this share draws the function's rounding afresh, and changes nothing else.
_NUDGE = 1e-13

#: So many panels share one call of the function, whose overhead outweighs twenty small solves.
_BATCH = 4


def tabulate(
    function: Callable[[Array], Array], points: Array, order: int, poles: ArrayLike = ()
) -> Array:
    """Positive semidefinite matrices of this order, one at each distinct ascending point.

    Functions of a mode are rational in λ, and smooth in log λ except near their poles. Each
    panel gets a Chebyshev series. A panel is halved if its series has not converged, if the
    function gives NaN on it, or if one of the given complex `poles` is within its radius of its
    centre. One with few points is evaluated at the points themselves.
    """
    table, logs = np.empty((len(points), order, order)), np.log(points)
    pending = _panels(logs, slice(0, len(points)), poles)
    with progress("Evaluating modes", "modes", len(points)) as bar:
        while pending:
            batch, pending = pending[:_BATCH], pending[_BATCH:]
            nodes = [points[panel] if _is_few(panel) else _nodes(logs[panel]) for panel in batch]
            ends = np.cumsum([len(each) for each in nodes[:-1]], dtype=int)
            found = np.split(function(np.concatenate(nodes)), ends)
            for panel, samples in zip(batch, found, strict=True):
                values = samples if _is_few(panel) else _fitted(function, logs[panel], samples)
                if values is None:
                    pending += _halves(logs, panel, poles)
                else:
                    table[panel] = values
                    bar.update(len(values))
    return table


def pole_distances(poles: ArrayLike, logs: Array) -> Array:
    """The distance from each log λ to the logarithm of the nearest pole."""
    given = np.ravel(np.asarray(poles, dtype=complex))
    distances = np.full(np.shape(logs), np.inf)
    for pole in np.log(given[np.isfinite(given) & (given.real > 0)]):
        distances = np.minimum(distances, np.abs(logs - pole))
    return distances


def _is_few(panel: slice) -> bool:
    return bool(panel.stop - panel.start <= 1.5 * len(_NODES))


def _centre_and_radius(logs: Array) -> tuple[float, float]:
    return (logs[-1] + logs[0]) / 2, (logs[-1] - logs[0]) / 2


def _nodes(logs: Array) -> Array:
    centre, radius = _centre_and_radius(logs)
    return np.asarray(np.exp(centre + radius * _NODES))


def _panels(logs: Array, panel: slice, poles: ArrayLike) -> list[slice]:
    """The panel itself if it is worth a try, or else those of its halves."""
    if not _is_few(panel):
        centre, radius = _centre_and_radius(logs[panel])
        if radius > min(_WIDEST_PANEL / 2, float(pole_distances(poles, np.array(centre)))):
            return _halves(logs, panel, poles)
    return [panel]


def _halves(logs: Array, panel: slice, poles: ArrayLike) -> list[slice]:
    (centre, radius), start, stop = _centre_and_radius(logs[panel]), panel.start, panel.stop
    middle = int(np.clip(np.searchsorted(logs, centre), start + 1, stop - 1))
    # Points that differ by rounding alone have no centre between them.
    middle = middle if radius > 1e-14 else (start + stop) // 2
    return _panels(logs, slice(start, middle), poles) + _panels(logs, slice(middle, stop), poles)


def _fitted(function: Callable[[Array], Array], logs: Array, samples: Array) -> Array | None:
    """The values on a panel, from the samples at its nodes; None if no series fits them."""
    if (series := _series(function, _nodes(logs), samples)) is None:
        return None
    centre, radius = _centre_and_radius(logs)
    basis = chebyshev.chebvander((logs - centre) / (radius or 1), len(_NODES) - 1)
    return np.asarray((basis @ series).reshape(-1, *samples.shape[1:]))


def _series(function: Callable[[Array], Array], nodes: Array, samples: Array) -> Array | None:
    """Chebyshev coefficients, if the last ones are negligible beside the least of the samples."""
    series = _FIT @ samples.reshape(len(nodes), -1)
    if not np.isfinite(series).all():
        return None
    least = outer(np.sqrt(np.abs(diagonal(samples)).min(axis=0))).ravel() + 1e-300

    def share(errors: Array) -> float:
        with np.errstate(over="ignore"):
            return float((np.abs(errors).reshape(len(errors), -1) / least).max())

    tail = share(series[-2:])
    if _TOLERANCE < tail <= _MOST_NOISE:
        # Such a tail is the function's own rounding, or else the flank of a peak between the nodes.
        # Rounding shows in the tail at under half its size, but a few samples may understate it.
        few = slice(None, None, 4)
        noise = share(function(nodes[few] * (1 + _NUDGE)) - samples[few])
        return series if tail <= 2 * noise else None
    return series if tail <= _TOLERANCE else None
