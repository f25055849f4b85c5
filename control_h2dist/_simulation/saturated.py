"""A loop with ideal links whose inputs are clipped. It is not linear, so SciPy integrates it."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.integrate import DOP853, RK45, Radau

from control_h2dist._simulation.actuators import Actuators
from control_h2dist._simulation.continuous import ContinuousLoop
from control_h2dist._simulation.drive import Drive
from control_h2dist._simulation.dynamics import Dynamics
from control_h2dist._simulation.flow import Substep, nearest_line, through
from control_h2dist._simulation.simulation import Snapshot
from control_h2dist._simulation.whole import too_fast
from control_h2dist._support.arrays import Array
from control_h2dist._support.errors import PrecisionError

#: White noise is replaced by the nearest line over substeps with this h·‖A‖. Within a substep that
#: leaves a variance short by about h·‖A‖/7, or 1.5%, which the limits can feel.
_NOISY_REACH = 0.1
#: The integrator's relative tolerance. Under white noise a finer one would gain nothing.
_TOLERANCE, _NOISY_TOLERANCE = 1e-10, 1e-5
#: Beyond this h·‖A‖ an explicit method needs more work just to stay stable than an implicit one.
#: The implicit one factors a matrix at every kink, so each state raises the limit by one.
_STIFF = 100
#: More steps than this between two instants would take minutes.
_MOST_STEPS = 10**5


class SaturatedLoop(ContinuousLoop):
    """``ṡ = A·s + B·clip(commands·s) + E·(given signals)``, for the rows of s in one vector."""

    def __init__(self, dynamics: Dynamics, drive: Drive, state: Array, limits: Actuators) -> None:
        super().__init__(dynamics, drive, state)
        size, self._limits = self._frame.size, limits
        closed, self._E, self._noise = (each.matrix(size) for each in self._flow)
        # An agent's command is its deviation plus the common one, which is zero with a leader.
        control, inputs = self._control, limits.clipped_time.size
        self._commands = replace(control, pull=control.pull + control.common).matrix(size)[:inputs]
        self._clipped_B = self._B.matrix(size)[:, :inputs]
        self._A = closed - self._clipped_B @ self._commands
        self._norm = max(abs(A).sum(axis=1).max() for A in (closed, self._A))
        self._low, self._high = np.tile(limits.low, size), np.tile(limits.high, size)
        self._growth = np.linalg.eigvals(self._flow.A.common).real.max()

    def advance(self, h: float, start: Array, end: Array) -> None:
        self._state = through(self._substeps, h, self._state, start, end)

    def observe(self) -> Snapshot:
        signals = super().observe()
        return signals._replace(u=self._limits.applied(signals.u)[0])

    def _substeps(self, h: float) -> tuple[int, Substep]:
        # Errors grow like the common motion, until the deviations are centred again.
        rate = self._norm / _NOISY_REACH if self._drive.noise else self._growth
        if (count := max(1, math.ceil(h * rate))) > _MOST_STEPS:
            raise too_fast(h, count)
        return count, lambda *rows: self._substep(h / count, *rows)

    def _substep(self, h: float, state: Array, start: Array, end: Array) -> Array:
        level, rise = self._E @ start.ravel(), self._E @ (end - start).ravel()
        if self._drive.noise:
            channels = self._flow.noise.common.shape[1]
            normal = (self._noise @ self._drive.normal(channels).ravel() for _ in range(2))
            level, rise = np.add((level, rise), nearest_line(h, *normal))

        def slope(t: float, s: Array) -> Array:
            u = np.minimum(np.maximum(self._commands @ s, self._low), self._high)
            return np.asarray(self._A @ s + self._clipped_B @ u + level + t / h * rise)

        # Errors are measured against the deviations, or against what is about to be added to them.
        pushes = np.abs([slope(t, state.ravel())[: state[:-1].size] for t in (0, h)])
        size = max(np.abs(state[:-1]).max(), pushes.max() * h / (1 + h * self._norm))
        size = size or 1e-6 * np.abs(state).max() or 1.0
        if not size < 1e290:
            raise OverflowError
        method, options = (RK45 if self._drive.noise else DOP853), {}
        if h * self._norm > _STIFF + state.size:
            method, options = Radau, {"jac": self._jacobian}
        rtol = _NOISY_TOLERANCE if self._drive.noise else _TOLERANCE
        solver = method(slope, 0, state.ravel(), h, rtol=rtol, atol=rtol * size, **options)
        return self._frame.centred(self._finished(solver).reshape(state.shape))

    def _finished(self, solver: DOP853 | RK45 | Radau) -> Array:
        """Run the solver, and count the clipped time. Its steps are short where clipping begins."""
        before = self._excess(solver.y)
        for _ in range(_MOST_STEPS):
            solver.step()
            if not np.abs(solver.y).max() < 1e290:
                raise OverflowError
            if solver.status == "failed":
                break
            after = self._excess(solver.y)
            beyond = np.maximum(before, 0) + np.maximum(after, 0)
            share = beyond / (np.abs(before) + np.abs(after) + 1e-300)
            self._limits.clipped_time += solver.step_size * share
            if solver.status == "finished":
                return np.array(solver.y)
            before = after
        raise PrecisionError(
            f"Under input_limits, this loop switches too fast to be followed over a step of "
            f"{solver.t_bound:.6g}. Use closer time points, or give the network a sample time dt."
        )

    def _excess(self, s: Array) -> Array:
        return self._limits.excess((self._commands @ s).reshape(self._frame.size, -1))

    def _jacobian(self, t: float, s: Array) -> sparse.csc_array:
        is_free = sparse.diags_array((self._excess(s).ravel() <= 0).astype(float))
        return sparse.csc_array(self._A + self._clipped_B @ is_free @ self._commands)
