"""Time steps of a network that does not split into modes, from its whole sparse matrix."""

import math
from collections import Counter
from functools import partial

import numpy as np

from control_h2dist._simulation.drive import Drive
from control_h2dist._simulation.flow import Flow, Substep, nearest_line
from control_h2dist._simulation.mode_steps import exact_step
from control_h2dist._support.arrays import EPS, Array
from control_h2dist._support.errors import PrecisionError

#: Up to this many states the dense exponential takes seconds.
_DENSE_STATES = 1500
#: Placing a jump of a given signal takes steps of about 25 lengths.
_KEPT_STEPS = 32
#: A substep of the series keeps h·‖A‖ below this. Its terms then cancel less than two digits.
_REACH = 4
#: Under white noise it keeps below this. The nearest line then leaves the covariance short by
#: about ``(h·‖A‖)⁴/720``, or less than one part in 10⁴.
_NOISY_REACH = 0.5
#: More substeps than this would take a minute for one step.
_MOST_SUBSTEPS = 10**5
#: Work is counted in entries of a sparse product. A call from Python takes as long as this many.
_CALL = 5000


class WholeSteps:
    """The exponential of the whole network: as a series in its sparse matrix, or as a dense one.

    The series' work grows with the loop's stiffness and with every use, and the dense matrix's
    does not. So a step takes the series until that has cost as much as the dense matrix would.
    """

    def __init__(self, flow: Flow, drive: Drive) -> None:
        self._drive, self._channels = drive, flow.noise.common.shape[1]
        self._A, self._E, self._noise = (each.matrix(drive.frame.size) for each in flow)
        self._norm = abs(self._A).sum(axis=1).max()
        self._growth = np.linalg.eigvals(flow.A.common).real.max()
        self._dense = dict[float, tuple[int, Substep]]()
        self._spent = Counter[float]()

    def __call__(self, h: float) -> tuple[int, Substep]:
        if h in self._dense:
            return self._dense[h]
        states, given = self._E.shape
        count = max(1, math.ceil(h * self._norm / (_NOISY_REACH if self._drive.noise else _REACH)))
        terms = _terms(h * self._norm / count)
        self._spent[h] += count * terms * (self._A.nnz + states + _CALL)
        dense_work = (states + 2 * given) ** 3 + 50 * _CALL
        if states <= _DENSE_STATES and (self._spent[h] > dense_work or count > _MOST_SUBSTEPS):
            # Rounding grows like the common motion, until the deviations are centred again.
            count = max(1, math.ceil(h * self._growth))
            if count <= _MOST_SUBSTEPS:
                if len(self._dense) == _KEPT_STEPS:
                    del self._dense[next(iter(self._dense))]
                self._dense[h], self._spent[h] = (count, self._new_dense(h / count)), 0
                return self._dense[h]
        if count > _MOST_SUBSTEPS:
            raise too_fast(h, count)
        return count, partial(self._series, h / count, terms)

    def _new_dense(self, h: float) -> Substep:
        frame, random = self._drive.frame, self._drive.noise
        noise = None
        if random:
            as_rows = np.kron(frame.rows(np.eye(frame.size)), np.eye(self._channels))
            noise = (self._noise @ as_rows)[None]
        step = exact_step(self._A.toarray()[None], self._E.toarray()[None], noise, h)[0]

        def substep(state: Array, start: Array, end: Array) -> Array:
            normal = random.standard_normal(state.size) if random else np.empty(0)
            moved = step @ np.concatenate([state, start, end, normal], axis=None)
            return frame.centred(moved.reshape(state.shape))

        return substep

    def _series(self, h: float, terms: int, state: Array, start: Array, end: Array) -> Array:
        """Taylor's series. White noise is replaced by the straight line that is nearest to it."""
        level, rise = self._E @ start.ravel(), self._E @ (end - start).ravel()
        if self._drive.noise:
            normal = (self._noise @ self._drive.normal(self._channels).ravel() for _ in range(2))
            level, rise = np.add((level, rise), nearest_line(h, *normal))
        term = h * (self._A @ state.ravel() + level)
        moved = state.ravel() + term
        for k in range(2, terms + 1):
            term = h / k * (self._A @ term + rise if k == 2 else self._A @ term)
            moved += term
        return self._drive.frame.centred(moved.reshape(state.shape))


def _terms(reach: float) -> int:
    """How many terms reach rounding. The given signals' rise enters with the second."""
    terms, size = 2, 1.0
    while size > EPS / 4:
        terms += 1
        size *= reach / terms
    return terms


def too_fast(h: float, count: int) -> PrecisionError:
    return PrecisionError(
        f"This loop is too fast for a step of {h:.6g}, which would take {count:,} substeps. "
        "Simulate a shorter time, or lower the gain."
    )
