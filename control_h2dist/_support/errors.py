"""The package's two exceptions, and its warnings."""

import inspect
import warnings
from typing import Any


class SynthesisError(ValueError):
    """No gain was found, or proved, to keep the cost below gamma.

    Attributes
    ----------
    best : Design or None
        The best design that was found, if any.
    infeasible : bool
        True only if no gain can meet gamma.
    """

    def __init__(self, message: str, best: Any = None, infeasible: bool = False) -> None:
        super().__init__(message)
        self.best = best
        self.infeasible = infeasible


class PrecisionError(ValueError):
    """A result could not be computed to an accuracy that can be trusted."""


class NoStableGain(PrecisionError):
    """A design method found no gain that synchronises. That does not prove that there is none."""


def warn(message: str) -> None:
    """Issue a warning that points at the user's own line, from here or from python-control."""
    frame, level = inspect.currentframe(), 1
    ours = "control_h2dist", "control"
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
