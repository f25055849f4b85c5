"""Swing dynamics on a grid: ``python power_grid.py [edges.txt]``, with rows "from to weight".

Each bus is a generator with unit inertia. It sets its power from the weighted differences of angle
and frequency along its lines.
"""

import sys

import control as ct
import control.h2dist as h2d
import matplotlib.pyplot as plt
import numpy as np

# Two invented areas, joined by two weak lines.
BUILT_IN = [
    (1, 2, 8), (2, 3, 6), (3, 4, 9), (4, 1, 5), (1, 3, 4), (4, 5, 7),
    (6, 7, 10), (7, 8, 6), (8, 9, 8), (9, 6, 7), (9, 10, 5),
    (3, 6, 1), (5, 8, 0.5),
]  # fmt: skip

grid = h2d.Graph.from_edges(np.loadtxt(sys.argv[1]) if len(sys.argv) > 1 else BUILT_IN)
generator = ct.ss([[0, 1], [0, -0.5]], [[0], [1]], [[1, 0]], 0, states=["angle", "frequency"])
net = h2d.Network(h2d.Agent.from_weights(generator, Q=1, R=1), grid)

print(h2d.synthesize(net), end="\n\n")
design = h2d.synthesize(net, method="tuned")
print(design, end="\n\n")
print(h2d.analyze(net, design.K))

kick = np.zeros((len(grid.nodes), 2))
kick[0, 1] = 1  # the first generator's frequency jumps
h2d.sync_response(design.closed_loop, 40, kick).plot()
plt.show()
