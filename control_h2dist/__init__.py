"""Certified distributed H2 control, as an extension of python-control.

Identical linear agents sit on a graph and apply ``u = (L ⊗ K)x``. `synthesize` finds a K that
synchronises them and keeps the H2 cost of their disagreement below gamma, and proves it. The
agents may also differ, be tied by physics, feed back their own states, and talk over real links.
This module is also `control.h2dist`.
"""

import importlib as _importlib
import sys as _sys
import typing as _typing

import control as _control

from control_h2dist._analysis import Analysis, analyze, cost
from control_h2dist._certify import certify
from control_h2dist._design import Design
from control_h2dist._graph_design.choices import choose_leaders, choose_links, choose_weights
from control_h2dist._graph_design.ranking import rank_links
from control_h2dist._graphs.graph import Graph
from control_h2dist._loading import load
from control_h2dist._plots.bounds import bound_plot
from control_h2dist._plots.graph import graph_plot
from control_h2dist._plots.modes import mode_plot
from control_h2dist._plots.string import string_plot
from control_h2dist._proof.certificate import Certificate
from control_h2dist._simulation.response import sync_response
from control_h2dist._simulation.result import SyncResponse
from control_h2dist._support.errors import SynthesisError
from control_h2dist._synthesis import c_intervals, synthesize
from control_h2dist._systems.agent import Agent
from control_h2dist._systems.closed_loop import ClosedLoop
from control_h2dist._systems.coupling import Coupling
from control_h2dist._systems.gains import Gains
from control_h2dist._systems.network import Network
from control_h2dist._systems.platoon import platoon
from control_h2dist._systems.structure import Structure

__version__ = "0.2.0"

__all__ = [
    "Agent",
    "Analysis",
    "Certificate",
    "ClosedLoop",
    "Coupling",
    "Design",
    "Gains",
    "Graph",
    "Network",
    "Structure",
    "SyncResponse",
    "SynthesisError",
    "analyze",
    "bound_plot",
    "c_intervals",
    "certify",
    "choose_leaders",
    "choose_links",
    "choose_weights",
    "cost",
    "graph_plot",
    "load",
    "mode_plot",
    "platoon",
    "rank_links",
    "string_plot",
    "sync_response",
    "synthesize",
]

_control.h2dist = _sys.modules["control.h2dist"] = _sys.modules[__name__]

if _typing.TYPE_CHECKING:
    from control_h2dist import symbolic as symbolic
else:

    def __getattr__(name: str) -> object:
        """Import `symbolic`, and with it sympy, on first use."""
        if name == "symbolic":
            return _importlib.import_module("control_h2dist.symbolic")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "symbolic", "__version__"]
