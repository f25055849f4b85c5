"""The signals that a plot shows, and how the user names them."""

from typing import Any, NamedTuple

import numpy as np

from control_h2dist._support.arrays import Array

#: After some thousand steps, rounding may have reached this share of the numbers involved.
ROUNDING = 1e-12


class Curves(NamedTuple):
    """One signal over time: a row for each agent, and the leader's if there is one."""

    label: str
    agents: Array
    leader: Array | None = None
    #: Whether the agents' signal is constant between its changes, as a digital controller's is.
    is_held: bool = False
    #: Differences up to this size may be rounding alone.
    rounding: float = 0.0
    #: Where each agent should be at the end, if the signal shows a formation.
    targets: Array | None = None
    #: The values at which the signal was clipped.
    limits: tuple[float, ...] = ()

    @property
    def errors(self) -> Array:
        """The agents' rows without the formation, in which each has another place."""
        return self.agents if self.targets is None else self.agents - self.targets[:, None]


def position(name: Any, labels: list[str], kind: str) -> int:
    """The index of a signal that is given by index or by label."""
    if isinstance(name, str) and name in labels:
        return labels.index(name)
    is_index = isinstance(name, int | np.integer) and not isinstance(name, bool)
    if is_index and -len(labels) <= name < len(labels):
        return int(name) % len(labels)
    raise ValueError(
        f"The agent has no {kind} {name!r}. Pass an index below {len(labels)}, "
        f"or one of the labels {labels}."
    )


def chosen(names: Any, labels: list[str], kind: str) -> list[int]:
    """The indices of one signal or of several; of all for None or True, and of none for False."""
    if names is None or isinstance(names, bool | np.bool_):
        return list(range(len(labels))) if names is None or names else []
    if isinstance(names, slice):
        return list(range(len(labels)))[names]
    is_one = isinstance(names, str) or not np.iterable(names)
    return [position(name, labels, kind) for name in ([names] if is_one else names)]
