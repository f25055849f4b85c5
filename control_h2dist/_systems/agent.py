"""One agent: its dynamics, what it pays for, and what it measures."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np
from scipy.linalg import block_diag

from control_h2dist._loop.plant import Plant
from control_h2dist._support.arrays import Array, frozen
from control_h2dist._support.inputs import matrix, number, square_matrix, weight_root
from control_h2dist._systems.lazy import LazySystem, linear_system, same_time_base, time_base


class Agent(LazySystem):
    """The agent ``ẋ = Ax + Bu + Ed``, ``z = Cx + Du``, as a `control.StateSpace`.

    Its inputs are ``[d; u]``. Its outputs are ``[z; x]``, or ``[z; y]`` if it measures only
    ``y = Cy x + Dy d``. The inherited ``.B`` is therefore ``[E B]``; the blocks are `Bu`, `Bd`,
    `Cz`, `Dzu`, `Cy` and `Dyd`. All matrices are read-only copies.

    A discrete agent has ``x⁺ = Ax + Bu + Ed``, with d of unit covariance.

    Parameters
    ----------
    A, B, C, D, E : array_like
        A flat vector is turned the way that fits, and a scalar 0 is a zero matrix.
    Cy, Dy : array_like, optional
        The measurement. Design needs a Dy of full row rank: noise on every sensor.
    dt : float or True
        The time base, as in python-control: 0 for continuous time, the sample time of a discrete
        agent, or True if that is unspecified. To sample a continuous agent, give `Network` a dt.
    states, inputs : list of str, optional
        Names for x and for u. A `Structure` uses the states' names; summaries and plots use both.
    name : str, optional
        The system's name in python-control.

    Examples
    --------
    >>> agent = h2d.Agent(A=0, B=1, C=[1, 0], D=[0, 1], E=1)
    >>> agent.input_labels, agent.output_labels
    (['d[0]', 'u[0]'], ['z[0]', 'z[1]', 'x[0]'])
    """

    def __init__(
        self,
        A: Any,
        B: Any,
        C: Any,
        D: Any,
        E: Any,
        *,
        Cy: Any = None,
        Dy: Any = None,
        dt: float | None = 0,
        name: str | None = None,
        states: Any = None,
        inputs: Any = None,
    ) -> None:
        A = square_matrix(A, "A")
        n = len(A)
        B = matrix(B, "B", rows=n, why="one row for each state")
        C = matrix(C, "C", cols=n, why="one column for each state")
        D = matrix(D, "D", len(C), B.shape[1], why="the rows of C and the columns of B")
        E = matrix(E, "E", rows=n, why="one row for each state")
        if Cy is not None:
            Cy = matrix(Cy, "Cy", cols=n, why="one column for each state")
            Dy = 0 if Dy is None else Dy
            Dy = matrix(Dy, "Dy", len(Cy), E.shape[1], why="the rows of Cy and the columns of E")
        elif Dy is not None:
            raise ValueError("Dy is given without Cy. Pass both, for y = Cy x + Dy d.")
        self._A, self._plant = A, Plant.of_system(time_base(dt), A, B, C, D, E, Cy, Dy)
        measured = {"x": n} if Cy is None else {"y": len(Cy)}
        super().__init__(
            {"d": E.shape[1], "u": B.shape[1]},
            {"z": len(C)} | measured,
            {"x": n},
            self._plant.time.dt,
            name,
        )
        if states is not None:
            self.set_states(_names(states, n, "states"))
        if inputs is not None:
            disturbances = self.input_labels[: E.shape[1]]
            self.set_inputs(disturbances + _names(inputs, B.shape[1], "inputs", disturbances))

    @classmethod
    def from_weights(
        cls,
        sys: Any,
        Q: Any,
        R: Any,
        E: Any = None,
        *,
        N: Any = None,
        Cy: Any = None,
        sensor_noise: Any = None,
        dt: float | None = None,
        states: Any = None,
        inputs: Any = None,
    ) -> Agent:
        """An agent that pays ``xᵀQx + uᵀRu + 2xᵀNu``.

        The weights are those of `control.lqr`, but the fourth argument is E: pass N by name.

        Parameters
        ----------
        sys : control.StateSpace, or the pair (A, B)
        Q, R : array_like
            Positive semidefinite weights. A scalar or a flat vector gives the diagonal.
        E : array_like, optional
            Where the disturbance enters. The default is B.
        N : array_like, optional
            The cross weight, n × m. With it, ``[[Q, N], [Nᵀ, R]]`` must be positive semidefinite.
        Cy : array_like, optional
            What the agent measures. With `sensor_noise`, the default is ``sys.C``.
        sensor_noise : array_like, optional
            The covariance of the noise on y. Its channels follow those of E in d.
        dt : float or True, optional
            The time base of a pair (A, B), which is continuous by default. A system has its own.
        states, inputs : list of str, optional
            Names for x and for u. The default is the system's own names.

        Examples
        --------
        >>> mass = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
        >>> h2d.Agent.from_weights(mass, Q=[1, 1], R=1, sensor_noise=0.01).Dyd
        array([[0. , 0.1]])
        """
        if isinstance(sys, tuple | list) and len(sys) == 2:
            A, B = sys
        elif isinstance(sys, Agent):
            raise TypeError("sys is an Agent already. For new weights, pass (agent.A, agent.Bu).")
        else:
            if isinstance(sys, ct.TransferFunction):
                warnings.warn(
                    "Q and K refer to states, and those of a transfer function are arbitrary: "
                    "they are the states of ct.ss(sys). Pass a model with states of your own.",
                    stacklevel=2,
                )
            sys = linear_system(sys, "sys, unless it is a pair (A, B),")
            A, B = sys.A, sys.B
            states = _own_names(sys.state_labels, len(A)) if states is None else states
            inputs = _own_names(sys.input_labels, B.shape[1]) if inputs is None else inputs
            is_open = sys.dt is None or (sys.dt is True and bool(dt))
            if not (dt is None or is_open) and not same_time_base(dt, sys.dt):
                raise ValueError(
                    f"dt = {dt} conflicts with the system's own dt = {sys.dt}. Leave dt out. To "
                    "put a continuous agent under digital control, pass dt to Network."
                )
            dt = sys.dt if dt is None else dt
            if Cy is None and sensor_noise is not None:
                _refuse_feedthrough(sys.D, "u to y", "Subtract the known D·u from the measurement")
                Cy = sys.C
        A = square_matrix(A, "A")
        B = matrix(B, "B", rows=len(A), why="one row for each state")
        E = matrix(B if E is None else E, "E", rows=len(A), why="one row for each state")
        (n, m), Dy = B.shape, None
        C, D = np.hsplit(_weights_root(Q, R, N, n, m), [n])
        if sensor_noise is not None:
            if Cy is None:
                raise ValueError("sensor_noise needs a measurement. Pass Cy, or a system with a C.")
            sensors = len(matrix(Cy, "Cy", cols=n, why="one column for each state"))
            noise = weight_root(sensor_noise, "sensor_noise", sensors).T
            E, Dy = np.c_[E, np.zeros((n, sensors))], np.c_[np.zeros((sensors, E.shape[1])), noise]
        return cls(A, B, C, D, E, Cy=Cy, Dy=Dy, dt=dt, states=states, inputs=inputs)

    @classmethod
    def from_plant(cls, P: Any, *, nmeas: int = 0, ncon: int) -> Agent:
        """An agent from a generalised plant, partitioned as for `control.h2syn`.

        The last `ncon` inputs are u and the last `nmeas` outputs are y. With ``nmeas=0`` the
        agent measures its whole state. The agent has the plant's dt.

        >>> P = ct.ss(0, [[1, 1]], [[1], [0]], [[0, 0], [0, 1]])
        >>> h2d.Agent.from_plant(P, ncon=1).Dzu.ravel()
        array([0., 1.])
        """
        P = linear_system(P, "P")
        q = P.ninputs - _channels(ncon, "ncon", 1, P.ninputs, "input for d")
        p = P.noutputs - _channels(nmeas, "nmeas", 0, P.noutputs, "output for z")
        D = matrix(P.D, "D")
        if P.isctime():
            _refuse_feedthrough(D[:p, :q], "d to z", "It makes the H2 cost infinite: filter d or z")
        _refuse_feedthrough(D[p:, q:], "u to y", "Subtract the known D·u from the measurement")
        Cy, Dy = (P.C[p:], D[p:, :q]) if nmeas else (None, None)
        matrices = P.A, P.B[:, q:], P.C[:p], D[:p, q:], P.B[:, :q]
        states = _own_names(P.state_labels, P.nstates)
        inputs = _own_names(P.input_labels[q:], P.ninputs - q)
        agent = cls(*matrices, Cy=Cy, Dy=Dy, dt=P.dt, states=states, inputs=inputs)
        agent._plant = replace(agent._plant, F=D[:p, :q])
        return agent

    @property
    def Bu(self) -> Array:
        """The paper's B, from u to ẋ."""
        return self._plant.B

    @property
    def Bd(self) -> Array:
        """The paper's E, from d to ẋ."""
        return self._plant.E

    @property
    def Cz(self) -> Array:
        """The paper's C, from x to z."""
        return self._plant.C

    @property
    def Dzu(self) -> Array:
        """The paper's D, from u to z."""
        return self._plant.D

    @property
    def Cy(self) -> Array:
        """From x to the measurement. It is the identity if the agent measures its whole state."""
        return frozen(np.eye(self.nstates)) if self._plant.Cy is None else self._plant.Cy

    @property
    def Dyd(self) -> Array:
        """From d to the measurement."""
        return frozen(np.zeros_like(self.Bd)) if self._plant.Dy is None else self._plant.Dy

    def _realisation(self) -> tuple[Array, Array, Array, Array]:
        unmeasured = np.zeros((len(self.Cy), self.Bu.shape[1]))
        D = np.block([[self._plant.feedthrough, self.Dzu], [self.Dyd, unmeasured]])
        return self._A, np.c_[self.Bd, self.Bu], np.r_[self.Cz, self.Cy], D


def plant_of(agent: Agent) -> Plant:
    """An agent's matrices, for the package's own use."""
    return agent._plant


def input_names(agent: Agent) -> list[str]:
    """The names of u."""
    return list(agent.input_labels[-agent.Bu.shape[1] :])


def _own_names(labels: list[str], count: int) -> list[str] | None:
    """A system's labels, unless they only number its inputs, or would clash with those of d."""
    is_numbered = any(re.fullmatch(r"[ud]\[\d+\]", label) for label in labels)
    return None if is_numbered or len(labels) != count else labels


def _names(given: Any, count: int, what: str, taken: Sequence[str] = ()) -> list[str]:
    names = [given] if isinstance(given, str) or not np.iterable(given) else list(given)
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"{what} must be a list of names, but is {given!r}.")
    if len(names) != count or len({*names, *taken}) != count + len(taken):
        raise ValueError(
            f"{what} must list {count} different names, one for each of the agent's {what}, but "
            f"is {names}."
        )
    return [str(name) for name in names]


def _weights_root(Q: Any, R: Any, N: Any, n: int, m: int) -> Array:
    """``[C D]``, for which ``|Cx + Du|²`` is the weighted cost."""
    root = block_diag(weight_root(Q, "Q", n), weight_root(R, "R", m))
    cross = matrix(
        0 if N is None else N, "N", n, m, why="a row for each state and a column for each input"
    )
    if not cross.any():
        return root
    weights = root.T @ root + np.block([[np.zeros((n, n)), cross], [cross.T, np.zeros((m, m))]])
    return weight_root(weights, "The joint weight [[Q, N], [Nᵀ, R]]", n + m)


def _refuse_feedthrough(block: Array, path: str, remedy: str) -> None:
    if np.any(block):
        raise ValueError(f"The plant has direct feedthrough from {path}. {remedy}.")


def _channels(value: Any, name: str, least: int, total: int, other: str) -> int:
    count = number(value, name)
    if total <= least:
        raise ct.ControlDimension("P needs the inputs [d; u], but has only one. Try from_weights.")
    if not (count.is_integer() and least <= count < total):
        raise ct.ControlDimension(
            f"{name} is {value}, but must be a whole number from {least} to {total - 1}, "
            f"which leaves at least one {other}."
        )
    return int(count)
