"""The growth of an oscillation from one agent of a chain to the next, against its frequency."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any, NamedTuple

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from control_h2dist._analysis import Analysis, evaluate, loop_in
from control_h2dist._design import Design
from control_h2dist._loop.relay import Relay
from control_h2dist._loop.string import Peak
from control_h2dist._plots.canvas import BLACK, PALETTE, Canvas
from control_h2dist._support import display
from control_h2dist._support.arrays import Array
from control_h2dist._support.inputs import real_array
from control_h2dist._systems.network import as_network

_POINTS = 400

#: The axis reaches so far beyond the slowest and the fastest pole, where the curves are level.
_BEYOND = 20

#: A resonance gets points of its own, at these multiples of its half-width from its centre.
_AROUND = np.sinh(np.linspace(-4, 4, 33))

#: A peak above this would flatten all else, so the axis of the growth is then logarithmic.
_TALL = 10

#: The colours come round again with other dashes. Black is kept for the line at 1.
_STYLES = [{"ls": ls, "color": color} for ls, color in product(["-", "--", "-."], PALETTE[:-1])]


class _Chain(NamedTuple):
    """One curve. It has a relay for each kind of agent, and none if some kind is unstable."""

    name: str
    peak: Peak
    relays: list[Relay]
    is_lossy: bool


def string_plot(
    net: Any,
    K: Any = None,
    G: Any = None,
    *,
    omega: Any = None,
    label: Any = None,
    ax: Any = None,
    title: str | None = None,
) -> ct.ControlPlot:
    """Draw how much a steady oscillation grows from one agent to the next, against its frequency.

    A string-stable design stays below the line at 1. Any other has a dot on its peak, which is
    `Analysis.string_gain`. With loss the growth is that of the mean motion. If the agents differ,
    each kind has a thin curve, below the greatest of them.

    Parameters
    ----------
    net : Design, ClosedLoop, Analysis or Network; or a list of them, or a dict by name
        Each must be a chain. A design for several cases has a curve for each.
    K, G
        As for `analyze`: the gains for every `Network` among them.
    omega : array_like, optional
        The frequencies, in radians per unit of time, or just the least and the greatest. Curves
        end at Nyquist's frequency. The default covers all poles and resolves narrow peaks.
    label : str or list of str, optional
        A name for each design.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.
    title : str, optional

    Examples
    --------
    >>> gains = h2d.Gains([0, -1, 0], own=[0.5, 0, 0])
    >>> nets = {f"{h} s": h2d.platoon(5, lag=0.4, headway=h) for h in (0.5, 1)}
    >>> plot = h2d.string_plot(nets, gains)
    """
    chains = [
        _chain(*each) for name, item in _named(net, label) for each in _cases(name, item, K, G)
    ]
    grid, is_span = _frequencies(omega, chains)
    canvas = Canvas(ax, 1)
    (panel,) = canvas.panels
    # A second call on the same axes goes on with the next colour.
    drawn = sum(line.get_gid() == "growth" for line in panel.lines)
    curves, marks = [], []
    for k, chain in enumerate(chains, drawn):
        frequencies = _resolved(grid, chain) if is_span else grid
        curve, *others = _draw(panel, chain, frequencies, _STYLES[k % len(_STYLES)])
        curves.append(curve)
        marks += others
    marks.append(panel.axhline(1, color=BLACK, ls=":", lw=1.2, label="limit of string stability"))
    panel.set(xscale="log", ylabel="growth from one agent to the next")
    panel.margins(x=0)
    if (top := panel.dataLim.ymax) > _TALL:
        panel.set(yscale="log", ylim=(1 / _TALL, 2 * top))
    else:
        panel.set_ylim(0, 1.08 * top)
    return canvas.finished([curves + marks], "frequency ω, in rad per unit of time", title)


def _named(net: Any, label: Any) -> list[tuple[str, Any]]:
    """What the user passed, with a name for each. One that stands alone needs none."""
    if isinstance(net, Mapping):
        names, items = list(net), list(net.values())
    elif isinstance(net, list | tuple) or hasattr(net, "__next__"):
        items = list(net)
        names = [f"design {k}" for k in range(len(items))]
    else:
        names, items = [""], [net]
    if not items:
        raise ValueError("string_plot has nothing to draw. Pass a design, or a list of them.")
    if label is not None:
        names = list(label) if np.iterable(label) and not isinstance(label, str) else [label]
        if len(names) != len(items):
            raise ValueError(
                f"label has {display.counted(len(names), 'name')}, for "
                f"{display.counted(len(items), 'design')}. Pass one for each."
            )
    return list(zip(map(str, names), items, strict=True))


def _cases(name: str, item: Any, K: Any, G: Any) -> list[tuple[str, Analysis]]:
    if not isinstance(item, Analysis) and loop_in(item) is None:
        return [(name, Analysis(evaluate(as_network(item), K, G)))]
    if K is not None or G is not None:
        raise TypeError(
            f"This {type(item).__name__} has its own gains. For others, pass the network. To "
            "compare designs, pass them in one list: string_plot([first, second])."
        )
    if not isinstance(item, Design):
        return [(name, item if isinstance(item, Analysis) else Analysis(evaluate(item, K, G)))]
    if len(item.cases) == 1:
        return [(name, item.analysis)]
    start = f"{name}, " * bool(name)
    return [(f"{start}case {k}", case.analysis) for k, case in enumerate(item.cases)]


def _chain(name: str, analysis: Analysis) -> _Chain:
    peak, strings = analysis._string_peak, analysis._strings
    relays = [each.relay(analysis._protocol) for each in strings if peak.gain < math.inf]
    return _Chain(name, peak, relays, bool(strings[0].problem.links.loss))


def _frequencies(omega: Any, chains: list[_Chain]) -> tuple[Array, bool]:
    """The frequencies, and whether they only fill a span, so that more may be added."""
    if omega is None:
        relays = [relay for chain in chains for relay in chain.relays]
        # A delay line has poles near z = 0, which seem very fast and show nowhere.
        speeds = [min(abs(pole), relay.highest) for relay in relays for pole in relay.poles]
        speeds += [chain.peak.frequency for chain in chains if 1 < chain.peak.gain < math.inf]
        ends = [relay.highest for relay in relays] or [math.inf]
        speeds = [speed for speed in speeds if speed] or [min(ends) if min(ends) < math.inf else 1]
        omega = min(speeds) / _BEYOND, min(max(speeds) * _BEYOND, max(ends))
    given = np.unique(real_array(omega, "omega"))
    if len(given) < 2 or given[0] <= 0:
        raise ValueError(
            "omega must hold two or more positive frequencies, such as (0.01, 10), since the axis "
            "is logarithmic."
        )
    return (np.geomspace(given[0], given[1], _POINTS), True) if len(given) == 2 else (given, False)


def _resolved(grid: Array, chain: _Chain) -> Array:
    """The grid, with the peak and with more points on each resonance."""
    poles = [pole for relay in chain.relays for pole in relay.poles if pole.imag > -pole.real]
    more = np.r_[chain.peak.frequency, np.ravel([p.imag + p.real * _AROUND for p in poles])]
    return np.union1d(grid, more[(grid[0] < more) & (more < grid[-1])])


def _draw(panel: Axes, chain: _Chain, frequencies: Array, style: dict[str, Any]) -> list[Line2D]:
    """The curve, and then those of the kinds and the dot on the peak, if there are any."""
    gain, frequency, _ = chain.peak
    verdict = f"string gain {display.above_one(gain)}{display.string_scope(chain.is_lossy)}"
    verdict = verdict if chain.relays else "unstable, so no oscillation is steady"
    label = f"{chain.name}: " * bool(chain.name) + verdict
    frequencies = frequencies[frequencies <= (chain.relays[0].highest if chain.relays else 0)]
    if not len(frequencies):
        return panel.plot([], [], gid="growth", label=label, **style)
    growths = np.array([relay.growth(frequencies) for relay in chain.relays])
    lines = panel.plot(frequencies, growths.max(axis=0), lw=1.8, gid="growth", label=label, **style)
    if len(growths) > 1:
        lines += panel.plot(frequencies, growths.T, lw=0.7, alpha=0.6, **style)
    if gain > 1 and frequencies[0] <= frequency <= frequencies[-1]:
        lines += panel.plot(frequency, gain, "o", color=style["color"], ms=5)
    return lines
