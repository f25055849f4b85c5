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


plt.show = lambda: None  # the examples end by showing their picture, and here it is saved
runpy.run_path(str(DOCS / "examples" / "trucks.py"))
save("trucks")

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
    page = (DOCS / source).read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)), {})
    for number, name in zip(plt.get_fignums(), re.findall(r"\((images/.*?)\)", page), strict=True):
        plt.figure(number).savefig(DOCS / name, dpi=80)
    plt.close("all")
