"""Time steps of agents that are alike: on an undirected graph, or with no link between them."""

from functools import lru_cache, partial

import numpy as np

from control_h2dist._graphs.topology import Topology
from control_h2dist._simulation.drive import Drive
from control_h2dist._simulation.flow import Flow, Steps, Substep
from control_h2dist._simulation.graph_functions import Propagator, calculus_for
from control_h2dist._simulation.mode_steps import exact_step
from control_h2dist._support.arrays import Array
from control_h2dist._support.errors import PrecisionError

#: A step that no series can follow is cut into these many parts.
_SUBSTEPS = 1, 8, 64
#: Placing a jump of a given signal takes steps of about 25 lengths.
_KEPT_STEPS = 32
#: Time points that drift against the samples repeat their steps after at most this many, as a rule.
_KEPT_LONE_STEPS = 4096


def modal_steps(flow: Flow, topology: Topology, drive: Drive, is_at_rest: bool) -> Steps:
    """The step of mode λ, with L in the place of λ. All links of the flow must be those of L."""
    calculus, (order, given) = calculus_for(topology), flow.E.common.shape
    # The covariance of noise need not be as accurate as the response to a given signal.
    tolerances = np.repeat([1e-12, 1e-6], [order + 2 * given, order * bool(drive.noise)])

    @lru_cache(maxsize=_KEPT_STEPS)
    def steps(h: float) -> tuple[int, Substep]:
        for count in _SUBSTEPS:
            step = partial(_mode_step, flow, drive, h / count)
            if of_deviations := calculus.propagator(step, tolerances):
                return count, _substep(flow, drive, h / count, of_deviations, is_at_rest)
        raise PrecisionError(
            f"The loop oscillates too often within one step of {h:.6g}. Use closer time points."
        )

    return steps


def lone_steps(flow: Flow, drive: Drive, is_at_rest: bool) -> Steps:
    """The step of a flow without links, in which one small matrix serves all agents."""

    @lru_cache(maxsize=_KEPT_LONE_STEPS)
    def steps(h: float) -> tuple[int, Substep]:
        step = _mode_step(flow, drive, h, np.zeros(1))[0].T
        return 1, _substep(flow, drive, h, lambda rows: rows @ step, is_at_rest)

    return steps


def _mode_step(flow: Flow, drive: Drive, h: float, eigenvalues: Array) -> Array:
    A, E, noise = (
        each.own + eigenvalues[:, None, None] * sum(blocks for _, blocks in each.links)
        for each in flow
    )
    return exact_step(A, E, noise if drive.noise else None, h)


def _substep(
    flow: Flow, drive: Drive, h: float, of_deviations: Propagator, is_at_rest: bool
) -> Substep:
    """A leader that `is_at_rest` stays at zero, even where its exponential would overflow."""
    A, E, noise = (each.common[None] for each in flow)
    of_common = exact_step(0 * A if is_at_rest else A, E, noise if drive.noise else None, h)[0]

    def substep(state: Array, start: Array, end: Array) -> Array:
        rows = np.concatenate([state, start, end, drive.normal(state.shape[1])], axis=1)
        moved = np.empty_like(state)
        moved[:-1], moved[-1] = of_deviations(rows[:-1]), of_common @ rows[-1]
        return drive.frame.centred(moved)

    return substep
