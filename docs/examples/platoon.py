"""Twelve vehicles follow a leader. Each hears its neighbours, and the first hears the leader."""

import control as ct
import control.h2dist as h2d
import matplotlib.pyplot as plt
import numpy as np

LAG = 0.5  # seconds from a commanded acceleration to the real one
VEHICLES = 12

vehicle = ct.ss(
    [[0, 1, 0], [0, 0, 1], [0, 0, -1 / LAG]],
    [[0], [0], [1 / LAG]],
    [[1, 0, 0]],
    0,
    states=["position", "speed", "acceleration"],
)
agent = h2d.Agent.from_weights(vehicle, Q=[1, 1, 0.1], R=1)
platoon = h2d.Network(agent, h2d.Graph.path(VEHICLES), leaders=[0])

designs = {
    "paper's": h2d.synthesize(platoon),
    "tuned": h2d.synthesize(platoon, method="tuned"),
    "tuned, min_rate=0.1": h2d.synthesize(platoon, method="tuned", min_rate=0.1),
}

# States are errors from the leader, which has just sped up by 1 m/s.
start = np.tile([0, -1, 0], (VEHICLES, 1))
print(f"{'design':20}     cost    rate  largest gap error")
for name, design in designs.items():
    response = h2d.sync_response(design.closed_loop, np.linspace(0, 60, 601), start)
    gaps = np.diff(response.states[:, 0], axis=0, prepend=0)
    rate = h2d.analyze(platoon, design.K).rate
    print(f"{name:20}{design.cost:9.1f}{rate:8.3f}{np.abs(gaps).max():17.2f} m")

response.plot()
plt.show()
