"""The only calls to Slycot: matrix equations, scaled, refined and checked.

Plain matrices come in. Nothing here knows of agents, gains or graphs.
"""

from control_h2dist._equations.algebraic_riccati import regulator, riccati, riccati_residual
from control_h2dist._equations.banded_lyapunov import BandedLyapunov, is_banded
from control_h2dist._equations.discrete_riccati import discrete_regulator
from control_h2dist._equations.error_bound import TOLERANCE, Equation, Sensitivity, refined_cost
from control_h2dist._equations.extended import Extended
from control_h2dist._equations.lyapunov import DiscreteLyapunov, Lyapunov
from control_h2dist._equations.mode_pairs import pair_covariances, pair_solutions, solve_pairs
from control_h2dist._equations.network_lyapunov import BlockBasis, NetworkLyapunov
from control_h2dist._equations.poles import decay_rates, growth_per_step, uncontrollable_modes
from control_h2dist._equations.scaling import balancing, rescaled, state_scale
from control_h2dist._equations.standard_form import has_full_rank, input_metric, without_cross_term

__all__ = [
    "TOLERANCE",
    "BandedLyapunov",
    "BlockBasis",
    "DiscreteLyapunov",
    "Equation",
    "Extended",
    "Lyapunov",
    "NetworkLyapunov",
    "Sensitivity",
    "balancing",
    "decay_rates",
    "discrete_regulator",
    "growth_per_step",
    "has_full_rank",
    "input_metric",
    "is_banded",
    "pair_covariances",
    "pair_solutions",
    "refined_cost",
    "regulator",
    "rescaled",
    "riccati",
    "riccati_residual",
    "solve_pairs",
    "state_scale",
    "uncontrollable_modes",
    "without_cross_term",
]
