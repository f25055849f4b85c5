"""``python -m control_h2dist``: the paper's design, and then a string-stable platoon of trucks."""

import sys

import control_h2dist as h2d
from control_h2dist._command import run


def main() -> None:
    print("Six oscillators on a ring must swing together, at a cost below 40.\n")
    oscillator = h2d.Agent.from_weights(([[0, 1], [-1, 0]], [0, 1]), Q=1, R=1)
    print(h2d.synthesize(h2d.Network(oscillator, h2d.Graph.cycle(6)), gamma=40), end="\n\n")

    print("Twenty trucks follow a leader, each 0.7 s behind the one ahead. Their radio sends")
    print("every 0.1 s, takes 0.15 s, and loses one packet in ten. No oscillation may grow.\n")
    trucks = h2d.platoon(20, lag=0.5, headway=0.7, dt=0.1, delay=0.15, loss=0.1)
    stable = h2d.synthesize(trucks, string_stable=True)
    print(stable, end="\n\n")

    print("The leader brakes from 25 to 19 m/s. Without that demand, the last truck slows more:\n")
    print(f"  {'design':16}{'cost':>6}{'string gain':>14}{'least speed':>14}")
    for name, design in ("string stable", stable), ("least cost", h2d.synthesize(trucks)):
        response = h2d.sync_response(
            design, 40, leader_state=[0, 25, 0], leader_input=lambda t: -2 if 2 <= t < 5 else 0
        )
        speed = response.trajectories[-1, 1].min()
        print(f"  {name:16}{design.cost:6.1f}{design.string_gain:14.3f}{speed:10.1f} m/s")


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(run(sys.argv[1:]))
    main()
