"""A 4 × 5 array of oscillators synchronises from noisy differences of position alone."""

import control as ct
import control.h2dist as h2d
import matplotlib.pyplot as plt
import numpy as np

oscillator = ct.ss([[0, 1], [-4, 0]], [[0], [1]], [[1, 0]], 0, states=["position", "velocity"])
agent = h2d.Agent.from_weights(oscillator, Q=[4, 1], R=1, sensor_noise=0.01)
array = h2d.Network(agent, h2d.Graph.grid(4, 5))

design = h2d.synthesize(array, method="tuned")
print(design)
print("Proved in exact arithmetic:", design.certificate.verify(exact=True))

noisy = h2d.sync_response(design.closed_loop, np.arange(5000), disturbance="white", seed=1)
print(f"Simulated mean of |ζ|², over the cost: {np.mean(noisy.disagreement**2) / design.cost:.2f}")

start = np.random.default_rng(0).normal(size=(20, 2))
h2d.sync_response(design.closed_loop, 30, start).plot()
plt.show()
