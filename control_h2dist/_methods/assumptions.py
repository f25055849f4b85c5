"""What design needs of an agent, and analysis does not."""

import numpy as np

from control_h2dist._equations import uncontrollable_modes
from control_h2dist._modes import Plant
from control_h2dist._weights import has_full_rank


def require_designable(plant: Plant, rate: float) -> None:
    """Refuse an agent for which no optimal or no fast enough gain exists."""
    _require_movable(plant, rate, "(A, B)", "stabilisable", "uncontrollable", "an actuator")
    if not has_full_rank(plant.D):
        raise ValueError(
            "D is rank-deficient: some input is free of cost, so no best gain exists. Design needs "
            "a D of full column rank: add a small weight on every input (R positive definite)."
        )
    if plant.Cy is None:
        return
    _require_movable(plant.dual, rate, "(Cy, A)", "detectable", "unobservable", "a sensor")
    if not has_full_rank(plant.dual.D):
        raise ValueError(
            "Dy is rank-deficient: some measurement is free of noise, so no best observer exists. "
            "Design needs a Dy of full row rank: add a little noise to every sensor, as with "
            "Agent.from_weights(..., sensor_noise=1e-4)."
        )


def _require_movable(
    plant: Plant, rate: float, pair: str, quality: str, flaw: str, remedy: str
) -> None:
    fixed = uncontrollable_modes(plant.A, plant.B)
    if not len(fixed):
        return
    noise = 1e-13 * np.abs(np.linalg.eigvals(plant.A)).max()
    slowest = fixed[fixed.real.argmax()]
    real = 0.0 if abs(slowest.real) <= noise else slowest.real
    shown = f"{real:.6g}" + (f" ± {abs(slowest.imag):.6g}j" if slowest.imag else "")
    if real >= 0:
        raise ValueError(
            f"{pair} is not {quality}: the eigenvalue {shown} of A is {flaw} and does not decay. "
            f"Add {remedy} for that mode, or remove it from the model."
        )
    if real + noise >= -rate:
        raise ValueError(
            f"min_rate = {rate:.6g} cannot be met: the eigenvalue {shown} of A is {flaw}, so no "
            f"gain moves it. Choose a min_rate below {-real:.6g}, or add {remedy} for that mode."
        )
