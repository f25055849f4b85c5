"""A line of vehicles that keep a time headway, as a `Network` with a structure and a coupling."""

from collections.abc import Mapping, Set
from typing import Any

import numpy as np
from scipy import sparse

from control_h2dist._graphs.graph import Graph
from control_h2dist._support.arrays import Array
from control_h2dist._support.inputs import flag, number, real_array
from control_h2dist._support.rounding import typed_time
from control_h2dist._systems.agent import Agent
from control_h2dist._systems.coupling import Coupling
from control_h2dist._systems.network import Network
from control_h2dist._systems.structure import Structure

_STATES = "error", "speed", "acceleration"

#: The error grows by the speed ahead less the vehicle's own, whatever the controller does.
_CLOSING = (0, -1, 0), (0, 0, 0), (0, 0, 0)


def platoon(
    N: int,
    *,
    lag: Any,
    headway: Any,
    Q: Any = (1, 0, 0),
    R: Any = 1,
    cooperative: bool = True,
    dt: float | None = None,
    delay: float = 0,
    loss: float = 0,
) -> Network:
    """N vehicles behind a leader, each of which follows the one ahead at a time headway.

    A vehicle's states are ``error``, ``speed`` and ``acceleration``. The error is the gap, less
    ``headway·speed`` and the gap at rest::

        error' = speed ahead − speed − headway·acceleration
        lag·acceleration' = u + d − acceleration

    It feeds back its own error and acceleration, and senses the difference in speed by radar. If it
    is cooperative, the acceleration of the vehicle ahead comes by radio and is fed forward. The
    result is a plain `Network` with ``measure="agents"``, whose node 0 follows the leader.

    Parameters
    ----------
    N : int
        The number of followers.
    lag : float or list of float
        The time constant from the commanded acceleration u to the real one.
    headway : float or list of float
        The time gap. With 0 the spacing is constant. Either this or `lag` may list one value for
        each follower, from the front to the back.
    Q, R : array_like
        The weights on the three states and on u, as for `Agent.from_weights`.
    cooperative : bool
        False is adaptive cruise control without a radio, which no delay or loss affects.
    dt, delay, loss : float
        The controller's period, and the radio's delay and share of lost packets: see `Network`.

    Examples
    --------
    >>> trucks = h2d.platoon(20, lag=0.5, headway=0.7, dt=0.1, delay=0.15, loss=0.1)
    >>> trucks.structure
    Structure(own=['error', 'acceleration'], sensed=['speed'], feedforward=['acceleration'])
    """
    size = _followers(N)
    lags, headways = _times(lag, "lag", size), _times(headway, "headway", size)
    if (lags <= 0).any():
        raise ValueError(
            f"lag must be positive, but {_culprit(lags, lags <= 0)}. Pass the time constant of the "
            "drive, such as 0.1 s for a car or 0.5 s for a truck."
        )
    if (headways < 0).any():
        raise ValueError(
            f"headway must not be negative, but {_culprit(headways, headways < 0)}. Pass the time "
            "gap to the vehicle ahead, or 0 for constant spacing."
        )
    pairs = [(float(lag), float(headway)) for lag, headway in np.broadcast(lags, headways)]
    kinds = {pair: _vehicle(*pair, Q, R) for pair in set(pairs)}
    ahead = Graph(sparse.eye_array(size, k=-1, format="csr"), directed=True)
    return Network(
        kinds[pairs[0]] if len(kinds) == 1 else [kinds[pair] for pair in pairs],
        ahead,
        leaders=[0],
        dt=dt,
        delay=delay,
        loss=loss,
        measure="agents",
        structure=Structure(
            own=["error", "acceleration"],
            sensed=["speed"],
            feedforward=["acceleration"] if flag(cooperative, "cooperative") else None,
        ),
        # The coupling names its graph, so that a new link or leader leaves the physics alone.
        coupling=Coupling(_CLOSING, graph=ahead, leaders=[0]),
    )


def _vehicle(lag: float, headway: float, Q: Any, R: Any) -> Agent:
    A, B = [[0, 0, -headway], [0, 0, 1], [0, 0, -1 / lag]], [0, 0, 1 / lag]
    return Agent.from_weights((A, B), Q, R, states=_STATES)


def _followers(N: Any) -> int:
    count = number(N, "N, the number of followers,")
    if count < 1 or not count.is_integer():
        raise ValueError(
            f"N is the number of followers, so it must be a whole number from 1, but is {N!r}."
        )
    return int(count)


def _times(value: Any, name: str, size: int) -> Array:
    """A flat array with one time for all followers, or with one for each."""
    if isinstance(value, str | bool | Mapping | Set):
        raise TypeError(
            f"{name} must be a number, or a list with one for each follower from the front to the "
            f"back, but is {value!r}."
        )
    times = real_array(list(value) if hasattr(value, "__next__") else value, name)
    if times.ndim and not times.size == max(times.shape) == size:
        given = f"lists {times.size:,} values" if times.ndim == 1 else f"has shape {times.shape}"
        raise ValueError(
            f"{name} {given}, but N is {size:,}. Pass one number for all followers, or a list with "
            "one for each. The leader is not one of them."
        )
    return np.array([typed_time(time) for time in times.ravel().tolist()])


def _culprit(times: Array, is_wrong: Any) -> str:
    first = int(is_wrong.argmax())
    return f"is {times[first]:g}" + f" for follower {first}" * (len(times) > 1)
