"""Twenty trucks brake behind a leader, with and without string stability."""

import control.h2dist as h2d
import matplotlib.pyplot as plt
import numpy as np

TRUCKS = 20
HEADWAY = 0.7  # seconds
GAP_AT_REST = 3  # metres

trucks = h2d.platoon(TRUCKS, lag=0.5, headway=HEADWAY, dt=0.1, delay=0.15, loss=0.1)
designs = {
    "least cost": h2d.synthesize(trucks),
    "string stable": h2d.synthesize(trucks, string_stable=True),
}


def braking(t):
    """The leader slows from 25 to 19 m/s."""
    return -2 if 2 <= t < 5 else 0


figure, axes = plt.subplots(2, 2, figsize=(11, 5), sharex=True, sharey="row", layout="constrained")
shades = plt.cm.ScalarMappable(plt.Normalize(1, TRUCKS), "viridis")
for (name, design), (upper, lower) in zip(designs.items(), axes.T, strict=True):
    run = h2d.sync_response(design, 35, leader_state=[0, 25, 0], leader_input=braking)
    error, speed = run.trajectories[:, 0], run.trajectories[:, 1]
    gap = GAP_AT_REST + HEADWAY * speed + error
    for panel, curves in (upper, speed), (lower, gap):
        panel.set_prop_cycle(color=shades.to_rgba(np.arange(1, TRUCKS + 1)))
        panel.plot(run.time, curves.T, lw=1)
        panel.grid(alpha=0.3)
    upper.plot(run.time, run.leader[1], "k--", label="leader")
    upper.legend(frameon=False)
    upper.set_title(f"{name}: string gain {design.string_gain:.3g}, cost {design.cost:.1f}")
    lower.set_xlabel("time, s")
axes[0, 0].set_ylabel("speed, m/s")
axes[1, 0].set_ylabel("gap, m")
figure.colorbar(shades, ax=axes, label="truck", ticks=[1, 5, 10, 15, 20], aspect=35, pad=0.02)
plt.show()
