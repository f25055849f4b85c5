"""Draw the manual's pictures into docs/images."""

from pathlib import Path

import control as ct
import control.h2dist as h2d
import matplotlib.pyplot as plt
import numpy as np

folder = Path(__file__).with_name("images")
oscillator = ct.ss([[0, 1], [-1, 0]], [[0], [1]], [[1, 0]], 0)
net = h2d.Network(h2d.Agent.from_weights(oscillator, Q=1, R=1), h2d.Graph.cycle(6))

x0 = np.random.default_rng(1).normal(size=(6, 2))
response = h2d.sync_response(h2d.synthesize(net, gamma=25).closed_loop, 20, x0)
response.plot().figure.savefig(folder / "trajectories.png", dpi=90)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
h2d.bound_plot(net, gamma=60, ax=left)
h2d.mode_plot(net, h2d.synthesize(net, method="tuned", min_rate=0.5).K, ax=right)
figure.savefig(folder / "design.png", dpi=90)
