"""The result of `synthesize`."""

import math
import os
from dataclasses import dataclass
from functools import cached_property

import control as ct

from control_h2dist._analysis import Analysis, cost_text, speed_rows, string_rows
from control_h2dist._costs import Evaluation
from control_h2dist._graphs.changes import Change, change_rows
from control_h2dist._proof.certificate import Certificate
from control_h2dist._storage import record
from control_h2dist._summaries import common_motion_rows, gain_rows
from control_h2dist._support import display
from control_h2dist._support.arrays import Array
from control_h2dist._systems.closed_loop import ClosedLoop
from control_h2dist._systems.controllers import Controller, LocalController
from control_h2dist._systems.gains import Gains
from control_h2dist._systems.network import Network
from control_h2dist._systems.open_loop import subject_of

#: The summary points to tuning when the paper's design is this many times the lower bound.
_FAR = 2

_KINDS = {
    "riccati": "the paper's Riccati design",
    "tuned": "a local optimum of the cost",
    "optimal": "the best gain found",
    "given": "your own gains",
}


@dataclass(frozen=True, eq=False, repr=False)
class Design(display.Summarised):
    """Gains that synchronise a network, with their cost and its proof.

    Costly fields are computed on first use.

    Attributes
    ----------
    method : str
        ``"riccati"`` for the paper's design, ``"tuned"`` for a local minimum of the cost, or
        ``"optimal"`` for the result of the search for the best gain: see `optimality_gap`.
        It is ``"given"`` if your own gains were held while the graph was designed.
    closed_loop : ClosedLoop
        The network under these gains.
    certificate : Certificate or None
        The proof of `bound`; None if there is no proof.
    c, c_interval : float or None, int or None
        The paper's scalar, and its interval: 1 or 2. None for a tuned design.
    converged : bool
        False if tuning stopped early.
    notes : tuple of str
        What else you should know about this design. The summary prints them.
    spectral_bounds : (float, float) or None
        The range of λ that the design was asked to cover, if any.
    changes : tuple of (i, j, before, after)
        If the graph was designed: each link that changed, with its weight before and after. A
        missing link has weight zero. For a link to the leader, i is None.
    cost_before : float or None
        The cost before those changes, under the given gains or else under tuned ones.
    claims_string_stability : bool
        Whether string stability was asked for, and then passed its check.
    min_rate : float
        The decay rate that the design was asked for, and reaches.
    only_reported : tuple of str
        For a design from `load`: the attributes that rest on the file's word alone.
    """

    method: str
    closed_loop: ClosedLoop
    certificate: Certificate | None
    _evaluation: Evaluation
    c: float | None = None
    c_interval: int | None = None
    converged: bool = True
    notes: tuple[str, ...] = ()
    _floor: float = 0.0
    spectral_bounds: tuple[float, float] | None = None
    changes: tuple[Change, ...] = ()
    cost_before: float | None = None
    claims_string_stability: bool = False
    min_rate: float = 0.0
    only_reported: tuple[str, ...] = ()
    #: Those of the notes that came from a file.
    _quoted: tuple[str, ...] = ()

    @property
    def network(self) -> Network:
        """The network that these gains are for."""
        return self.closed_loop.network

    @property
    def cases(self) -> tuple["Design", ...]:
        """A design with these gains for each network that `synthesize` was given.

        With several, `cost`, `bound`, `lower_bound` and `rate` are the worst of theirs, and all
        else is about the case with the greatest bound.
        """
        return (self,)

    @property
    def gains(self) -> Gains:
        """All the gains: K, G, own and feedforward."""
        return self.closed_loop.gains

    @property
    def K(self) -> Array:
        """The gain in ``u = (L ⊗ K)x``, or in ``u_i = K w_i`` with an observer."""
        return self.closed_loop.K

    @property
    def G(self) -> Array | None:
        """The observer's gain; None under state feedback."""
        return self.closed_loop.G

    @property
    def P(self) -> Array | None:
        """The solution of the paper's Riccati equation; None for a tuned design."""
        proof = self.certificate
        return proof.P[0] if proof and proof.covers_range and self.method == "riccati" else None

    @property
    def cost(self) -> float:
        """J, the squared H2 norm from d to ζ."""
        return self._evaluation.cost

    @property
    def cost_error(self) -> float:
        """Zero if `cost` is exact up to rounding; otherwise how far that estimate may be off."""
        return self._evaluation.total[1]

    @property
    def bound(self) -> float | None:
        """The proved upper bound on the cost, below gamma; None if there is no proof."""
        return None if self.certificate is None else self.certificate.bound

    @property
    def lower_bound(self) -> float:
        """No synchronising controller, even a centralised one, costs less."""
        return self._evaluation.model.lower_bound

    @property
    def optimality_gap(self) -> float:
        """No gain K costs less than ``cost / (1 + optimality_gap)``.

        It comes from the proof of ``method="optimal"`` if there is one, else from `lower_bound`.
        """
        floor = max(self._floor, self.lower_bound)
        return max(self.cost / floor - 1, 0.0) if floor else math.inf if self.cost else 0.0

    @cached_property
    def analysis(self) -> Analysis:
        """What `analyze` finds for these gains, such as their margins."""
        return Analysis(self._evaluation)

    @property
    def rate(self) -> float:
        """The decay rate of the slowest mode, the observer included."""
        return self._evaluation.rate

    @property
    def string_gain(self) -> float:
        """On a chain, the most by which an oscillation grows: see `Analysis.string_gain`."""
        return self.analysis.string_gain

    @property
    def string_stable(self) -> bool:
        """Whether `string_gain` is at most 1."""
        return self.string_gain <= 1

    @property
    def certified(self) -> bool:
        """Whether `bound` is proved."""
        return self.certificate is not None

    @cached_property
    def controller(self) -> ct.StateSpace:
        """The whole network's controller, for which ``net.lft(controller)`` is the closed loop."""
        return Controller(self._evaluation.protocol, self._evaluation.model.problem)

    @cached_property
    def local_controller(self) -> ct.StateSpace:
        """What one agent runs, from ``x_rel`` to u, or from ``[y_rel; w_rel]`` to ``[u; w]``.

        A relative signal is ``Σ a_ij (y_i − y_j)`` over the neighbours, to which the agent sends
        its w. The leader counts as a neighbour whose w is zero. If the network has a sample time,
        this is a discrete system, to be run once for each sample. The delay is not part of it.

        Under a `Structure` it has one group of inputs for each term. ``own`` is x_i. ``sensed`` is
        ``Σ a_ij (x_i − x_j)`` as measured on board, and ``received`` is the same sum over the
        packets that have arrived. ``received_sum`` is ``Σ a_ij x_j``, for the feedforward. The
        outputs have the names of the agent's inputs.
        """
        return LocalController(self._evaluation.protocol, self._evaluation.model.problem)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the network, the gains and all that is claimed of them to one JSON file.

        `load` reads it and proves the claims again. An old file is replaced in one step, so a
        failure leaves it whole. Node labels must be integers, strings, or tuples of these.
        """
        record.save(self, path)

    def _summary(self) -> display.Summary:
        network, is_papers = self.closed_loop.network, self.method == "riccati"
        problem, protocol = self._evaluation.model.problem, self._evaluation.protocol
        rows = {"method": f"{self.method} ({_KINDS[self.method]})", **gain_rows(problem, protocol)}
        if self.cost_before is not None:
            rows = change_rows(self.changes) | rows | {"cost before": f"{self.cost_before:.6g}"}
            rows["cost before"] += " (only reported)" * ("cost_before" in self.only_reported)
        rows["cost"] = cost_text(self._evaluation)
        rows["bound"] = (
            f"{display.upper(self.bound)} (certified)" if self.bound else "none (not certified)"
        )
        rows["lower bound"] = f"{self.lower_bound:.6g}"
        known = self._evaluation.has_cost
        ratio = (self.cost if known else self.bound or 0) / (self.lower_bound or float("inf"))
        if ratio:
            about = "about " * (known and self.cost_error > 0)
            rows["lower bound"] += (
                f" (the {'cost' if known else 'bound'} is {about}{ratio:.4g} times this)"
            )
        if self.method == "optimal" and known and self.optimality_gap < math.inf:
            source = "proved" if self._floor > self.lower_bound else "from the lower bound"
            source = "only reported" if "optimality_gap" in self.only_reported else source
            gap = float(display.upper(100 * self.optimality_gap, 3))
            rows["gap"] = f"{'about' if self.cost_error else 'at most'} {gap:g}% ({source})"
        notes = [note for note in self.notes if note not in self._quoted]
        if is_papers:
            rows["c"] = f"{self.c:.6g} (interval {self.c_interval})"
            if ratio > _FAR and self.converged:
                notes.append(
                    'This is far above the lower bound: method="tuned" may cost much less.'
                )
        rows |= speed_rows(self.analysis) | string_rows(self.analysis)
        rows |= common_motion_rows(problem, protocol)
        return display.Summary(f"Design for {subject_of(network)}", rows, notes, self._quoted)
