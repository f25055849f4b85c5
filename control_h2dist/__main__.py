"""``python -m control_h2dist``: design for a platoon of trucks, and print the result."""

import sys

import control as ct

import control_h2dist as h2d
from control_h2dist._command import run


def main() -> None:
    lag = 0.5  # seconds from a commanded acceleration to the real one
    truck = ct.ss([[0, 1, 0], [0, 0, 1], [0, 0, -1 / lag]], [0, 0, 1 / lag], [1, 0, 0], 0)
    agent = h2d.Agent.from_weights(truck, Q=[1, 1, 0], R=0.05)
    ahead = h2d.Graph.from_edges([(k, k + 1) for k in range(19)], directed=True)

    print("Twenty trucks follow a leader. Each hears only the truck ahead. For ideal links:\n")
    textbook = h2d.synthesize(h2d.Network(agent, ahead, leaders=[0]))
    print(textbook, end="\n\n")

    real = h2d.Network(agent, ahead, leaders=[0], dt=0.1, delay=0.15, loss=0.1)
    print("A real radio sends every 0.1 s, takes 0.15 s, and loses one packet in ten.")
    print(f"On it the same gain costs {h2d.cost(real, textbook.K):.3g}. For that radio:\n")
    print(h2d.synthesize(real))


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(run(sys.argv[1:]))
    main()
