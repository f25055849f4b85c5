"""A `control.StateSpace` that is read-only, and that costs nothing until it is used."""

import inspect
from functools import cached_property
from typing import Any

import control as ct
import numpy as np
from scipy import sparse

from control_h2dist._loop.time import CONTINUOUS, Discrete, Time
from control_h2dist._support.arrays import DENSE_ENTRIES, Array, frozen
from control_h2dist._support.display import counted
from control_h2dist._support.errors import warn
from control_h2dist._support.inputs import duration
from control_h2dist._support.rounding import same_time

#: Base names of signals, each with its number of channels.
Signals = dict[str, int]

_PRINTED_STATES = 12

MEAN_ONLY = (
    "This network loses packets (loss = {:g}), which python-control's matrices cannot show: they "
    "are at best the mean system, which can be stable and cheap while the network is neither. For "
    "the network itself, pass it and its gains to cost, analyze, certify or sync_response."
)


class LazySystem(ct.StateSpace):
    """Builds its matrices and signal labels on first use. Subclasses give `_realisation`."""

    #: The probability that a packet is lost, which no matrices can show.
    _loss = 0.0

    def __init__(
        self,
        inputs: Signals,
        outputs: Signals,
        states: Signals,
        dt: float | None,
        name: str | None = None,
    ) -> None:
        # StateSpace.__init__ would need the matrices, so only its base class is set up.
        ct.NonlinearIOSystem.__init__(
            self, self.updfcn, self.outfcn, inputs=0, outputs=0, states=0, dt=dt, name=name
        )
        for attribute in "input_index", "output_index", "state_index", "updfcn", "outfcn":
            delattr(self, attribute)
        self._signals = inputs, outputs, states
        self.ninputs, self.noutputs, self.nstates = (sum(s.values()) for s in self._signals)

    def _realisation(self) -> tuple[Any, Any, Any, Any]:
        """A, B, C and D, dense or sparse."""
        raise NotImplementedError

    def _require_small(self) -> None:
        rows, cols = max(self.nstates, self.noutputs), max(self.nstates, self.ninputs)
        if rows * cols >= DENSE_ENTRIES:
            raise ValueError(
                f"This system has {self.nstates:,} states, {self.ninputs:,} inputs and "
                f"{self.noutputs:,} outputs, too large for dense matrices: the limit is "
                f"{DENSE_ENTRIES:,} entries. synthesize, cost, analyze, sync_response and "
                "local_controller need none, and work at any size."
            )

    @cached_property
    def _matrices(self) -> list[Array]:
        self._require_small()
        return [frozen(M.toarray() if sparse.issparse(M) else M) for M in self._realisation()]

    def _read(self, which: int) -> Array:
        """One of the matrices. If python-control asks for it, the user is told of any loss."""
        if self._loss and (frame := inspect.currentframe()) and frame.f_back:
            caller = frame.f_back.f_back
            if caller and caller.f_globals.get("__name__", "").partition(".")[0] == "control":
                warn(MEAN_ONLY.format(self._loss))
        return self._matrices[which]

    def lft(self, other: Any, nu: int = -1, ny: int = -1) -> ct.StateSpace:
        """python-control's linear fractional transformation. Under loss it is the mean system."""
        result = super().lft(other, nu, ny)
        if loss := self._loss or getattr(other, "_loss", 0):
            result.ignored_loss = loss
        return result

    @property
    def A(self) -> Array:
        """Dynamics matrix, read-only."""
        return self._read(0)

    @property
    def B(self) -> Array:
        """Input matrix, read-only."""
        return self._read(1)

    @property
    def C(self) -> Array:
        """Output matrix, read-only."""
        return self._read(2)

    @property
    def D(self) -> Array:
        """Feedthrough matrix, read-only."""
        return self._read(3)

    @cached_property
    def input_index(self) -> dict[str, int]:
        return _index(self._signals[0])

    @cached_property
    def output_index(self) -> dict[str, int]:
        return _index(self._signals[1])

    @cached_property
    def state_index(self) -> dict[str, int]:
        return _index(self._signals[2])

    def updfcn(self, t: float, x: Array, u: Array, params: Any) -> Array:
        return self.dynamics(t, x, u)

    def outfcn(self, t: float, x: Array, u: Array, params: Any) -> Array:
        return self.output(t, x, u)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_matrices"}

    @property
    def _is_small(self) -> bool:
        """Whether to print the matrices. Under loss they would not be the whole truth."""
        return max(self.nstates, self.ninputs, self.noutputs) <= _PRINTED_STATES and not self._loss

    def _description(self) -> str:
        inputs, outputs = (", ".join(signals) for signals in self._signals[:2])
        return f"{counted(self.nstates, 'state')}; {inputs} -> {outputs}"

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name}: {self._description()}>"

    def __str__(self) -> str:
        return super().__str__() if self._is_small else repr(self)

    def _repr_html_(self) -> str | None:
        return super()._repr_html_() if self._is_small else None


def repeated(signals: Signals, agents: int) -> Signals:
    """One agent's signals, for a whole network."""
    return {base: agents * count for base, count in signals.items()}


def renamed_signals(system: LazySystem) -> dict[str, list[str]]:
    """The labels of the inputs, outputs and states, for each group that has been renamed."""
    groups = zip(("input", "output", "state"), system._signals, strict=True)
    # Labels that were never built cannot have been renamed, and there may be millions.
    return {
        f"{group}s": list(index)
        for group, signals in groups
        if (index := vars(system).get(f"{group}_index")) and index != _index(signals)
    }


def _index(signals: Signals) -> dict[str, int]:
    labels = (f"{base}[{k}]" for base, count in signals.items() for k in range(count))
    return {label: position for position, label in enumerate(labels)}


def linear_system(sys: Any, name: str) -> ct.StateSpace:
    """A linear system in state-space form."""
    if not isinstance(sys, ct.StateSpace | ct.TransferFunction):
        raise TypeError(
            f"{name} must be a control.StateSpace, not {type(sys).__name__}. Build one with "
            "ct.ss or ct.linearize; from a Design, take its closed_loop."
        )
    return sys if isinstance(sys, ct.StateSpace) else ct.ss(sys, dt=sys.dt)


def time_base(dt: Any) -> Time:
    """The time that a `dt` of python-control stands for. An unspecified one is continuous."""
    if dt is None or isinstance(dt, bool | np.bool_):
        return Discrete(True) if dt else CONTINUOUS
    if (period := duration(dt, "dt, the sample time,")) < 0:
        raise ValueError(
            f"dt is a sample time, so it must not be negative: got {period:g}. Pass the seconds "
            "between two samples, or leave dt out for continuous time."
        )
    return Discrete(period) if period else CONTINUOUS


def same_time_base(dt: Any, other: Any) -> bool:
    """Whether two values of python-control's `dt` agree, but for rounding."""
    first, second = time_base(dt).dt, time_base(other).dt
    return (first is True) == (second is True) and same_time(first, second)
