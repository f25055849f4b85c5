"""``python -m control_h2dist``: design for a platoon of vehicles, and print the result."""

import control as ct

import control_h2dist as h2d


def main() -> None:
    lag = 0.5  # seconds from a commanded acceleration to the real one
    vehicle = ct.ss([[0, 1, 0], [0, 0, 1], [0, 0, -1 / lag]], [0, 0, 1 / lag], [1, 0, 0], 0)
    agent = h2d.Agent.from_weights(vehicle, Q=1, R=1)
    platoon = h2d.Network(agent, h2d.Graph.path(10), leaders=[0])
    print("Ten vehicles follow a leader. Each hears only the vehicles next to it.\n")
    print(h2d.synthesize(platoon), end="\n\n")
    print("The same platoon, asked for a cost below gamma = 100:\n")
    print(h2d.synthesize(platoon, gamma=100))


if __name__ == "__main__":
    main()
