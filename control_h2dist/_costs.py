"""The cost of given gains, summed over the modes, and the least cost of any controller."""

import math
from dataclasses import replace

import numpy as np

from control_h2dist._arrays import Array
from control_h2dist._equations import is_hurwitz, riccati
from control_h2dist._errors import PrecisionError
from control_h2dist._interpolation import tabulate
from control_h2dist._modes import Modes, Plant
from control_h2dist._protocol import Protocol
from control_h2dist._spectrum import ExactSpectrum, Spectrum
from control_h2dist._stability import stable_modes, stable_region, unstable_points
from control_h2dist._weights import has_full_rank, input_metric, without_cross_term

#: The lower bound is rounded down by this share.
LOWER_BOUND_ROUNDING = 1e-12


def synchronizes(protocol: Protocol, spectrum: Spectrum) -> bool:
    """Whether every mode is stable, and the observer too."""
    plant, K = protocol.plant, protocol.K
    if protocol.G is not None and not is_hurwitz(protocol.observer):
        return False
    if isinstance(spectrum, ExactSpectrum):
        return bool(stable_modes(plant, K, spectrum.distinct[0]).all())
    if not len(doubtful := unstable_points(plant, K, spectrum.bounds)):
        return True
    region = stable_region(plant, K, spectrum.bounds)
    for ends in zip(spectrum.bounds, spectrum.inner, strict=True):
        if not any(start < max(ends) and min(ends) < stop for start, stop in region):
            return False
    raise PrecisionError(
        f"The mode is unstable near λ = {doubtful[0]:.6g}, and this graph is too large to tell "
        "whether it has an eigenvalue there. Use a gain that is stable on all of "
        "spectral_bounds; analyze(...).sync_region shows where this one is."
    )


def mode_costs(protocol: Protocol, eigenvalues: Array) -> Array:
    """f(λ) at distinct ascending eigenvalues, from few solves where they are many."""
    plant = protocol.plant.observed(protocol.G)
    costs = tabulate(lambda lams: plant.mode_costs(protocol.K, lams)[:, None, None], eigenvalues, 1)
    if np.isnan(costs).any():
        raise PrecisionError(
            "Double precision cannot give the cost of the mode "
            f"λ = {eigenvalues[np.isnan(costs).argmax()]:.6g}: it is too close to instability, or "
            "too stiff. Use a gain with more damping, or rescale the agent."
        )
    return costs.ravel()


def total_cost(protocol: Protocol, spectrum: Spectrum) -> tuple[float, float]:
    """J, and its error if it is an estimate."""
    if not synchronizes(protocol, spectrum):
        return math.inf, 0.0
    return spectrum.total(lambda eigenvalues: mode_costs(protocol, eigenvalues))


def lower_bound(modes: Modes) -> float:
    """``tr(L)`` times the lone agent's least cost: no controller, even a central one, does better.

    Where the optimum lies on the stability boundary, the Riccati equation has no stabilising
    solution. A slightly more stable A then gives a bound that is valid and nearly as good.
    """
    plant = modes.plant
    if not has_full_rank(plant.D):
        return 0.0
    speed = float(np.abs(np.linalg.eigvals(plant.A)).max()) or 1.0
    for shift in 0, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2:
        try:
            least = _least_cost(plant.shifted(-shift * speed))
        except PrecisionError:
            continue
        return modes.spectrum.trace * least * (1 - LOWER_BOUND_ROUNDING)
    return 0.0


def _least_cost(plant: Plant) -> float:
    P = _optimal_solution(plant)
    if plant.Cy is None or not has_full_rank((dual := plant.dual).D):
        return float(plant.traces(P))
    X = _optimal_solution(dual)
    innovation = (X @ dual.B + dual.C.T @ dual.D) @ input_metric(dual.D)
    return float(replace(plant, E=innovation).traces(P) + dual.traces(X))


def _optimal_solution(plant: Plant) -> Array:
    plain, _ = without_cross_term(plant)
    return riccati(plain.A, plain.B @ input_metric(plain.D), plain.C.T @ plain.C)
