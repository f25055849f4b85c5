"""Which of many agents stand out from the rest, and so deserve a name in a plot."""

import numpy as np

from control_h2dist._plots.signals import ROUNDING
from control_h2dist._support.arrays import Array

#: A plot names no more outliers than this, nor more than one agent in this many.
_MOST, _MINORITY = 3, 6
#: Agents stand out if they are this many times as far from the median as any other is.
_GAP = 1.5
#: A distance below this share of a panel's range cannot be seen.
_VISIBLE = 0.02


def outliers(signals: list[Array]) -> list[int]:
    """The agents that stand apart in any signal, at their peak or at the end; the clearest first.

    Each signal has a row for each agent.
    """
    found: list[tuple[float, int]] = []
    for values in signals:
        distances = np.abs(values - np.median(values, axis=0))
        unseen = _VISIBLE * distances.max() + ROUNDING * np.abs(values).max()
        for distance in distances.max(axis=1), distances[:, -1]:
            order = np.argsort(-distance, kind="stable")[: 1 + min(_MOST, len(values) // _MINORITY)]
            ranked = distance[order] + unseen
            gaps = ranked[:-1] / ranked[1:]
            if gaps.max() > _GAP:
                found += [(-gaps.max(), int(agent)) for agent in order[: gaps.argmax() + 1]]
    return list(dict.fromkeys(agent for _, agent in sorted(found)))[:_MOST]


def extremes(signals: list[Array]) -> list[int]:
    """The agents that reach the top and the bottom of each signal."""
    return [int(k) for v in signals for k in (v.max(axis=1).argmax(), v.min(axis=1).argmin())]
