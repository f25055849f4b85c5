"""Draw the manual's pictures into docs/images."""

import re
import runpy
from pathlib import Path

import control as ct
import control.h2dist as h2d
import matplotlib.pyplot as plt
import numpy as np

DOCS = Path(__file__).parent


def save(name):
    plt.savefig(DOCS / "images" / f"{name}.png", dpi=90)
    plt.close("all")


def run(source):
    """Run the code of a page. Returns the page, and the names that it defines."""
    page, names = (DOCS / source).read_text(encoding="utf-8"), {}
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)), names)
    return page, names


def platoon_pictures():
    least_headway = run("platoon.md")[1]["least_headway"]
    save("platoon-growth")
    _, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
    ax.axhline(least_headway(dt=0.1, cooperative=False), color="k", ls=":", label="no radio")
    delays = [0, 0.05, 0.1, 0.15, 0.25, 0.4]
    for loss in 0.5, 0.2, 0:
        headways = [least_headway(dt=0.1, delay=delay, loss=loss) for delay in delays]
        ax.plot(delays, headways, "o-", label=f"{loss:.0%} of packets lost")
    ax.set(xlabel="the radio's delay, s", ylabel="least string-stable headway, s")
    ax.set_title("Five trucks with a lag of 0.5 s and dt = 0.1 s, at a cost of 15")
    ax.grid(alpha=0.3)
    ax.legend()
    save("platoon-headway")


plt.show = lambda: None  # the examples end by showing their picture, and here it is saved
runpy.run_path(str(DOCS / "examples" / "trucks.py"))
save("trucks")
platoon_pictures()

oscillator = ct.ss([[0, 1], [-1, 0]], [[0], [1]], [[1, 0]], 0, states=["position", "velocity"])
net = h2d.Network(h2d.Agent.from_weights(oscillator, Q=1, R=1), h2d.Graph.cycle(6))
x0 = np.random.default_rng(1).normal(size=(6, 2))
h2d.sync_response(h2d.synthesize(net), 20, x0).plot()
save("trajectories")

_, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
h2d.bound_plot(net, gamma=60, ax=left)
h2d.mode_plot(h2d.synthesize(net, method="tuned", min_rate=0.5), ax=right)
save("design")

# Each figure that the code of these pages draws is one of the pictures that the page shows.
for source in "simulation.md", "graph-design.md", "formation.md", "power-grid.md":
    page, _ = run(source)
    for number, name in zip(plt.get_fignums(), re.findall(r"\((images/.*?)\)", page), strict=True):
        plt.figure(number).savefig(DOCS / name, dpi=80)
    plt.close("all")
