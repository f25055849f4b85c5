"""Print the speed of tuning: ``python tests/benchmarks/tuning.py [grid] [--large]``.

`grid` is a file with one branch on each line, as ``from to weight``, for a droop design. `--large`
adds agents of 40 and 100 states, which take many minutes.
"""

import argparse
from pathlib import Path

import numpy as np
from timing import heading, line, timed

import control_h2dist as h2d


def vehicle(lag=0.5):
    A = [[0, 1, 0], [0, 0, 1], [0, 0, -1 / lag]]
    return h2d.Agent.from_weights((A, [0, 0, 1 / lag]), Q=1, R=1)


def random_network(states, shift, nodes):
    """The eigenvalues of A fill a disc of radius 1 around −shift. There are four inputs."""
    rng = np.random.default_rng(states)
    A = rng.normal(size=(states, states)) / np.sqrt(states) - shift * np.eye(states)
    agent = h2d.Agent.from_weights((A, rng.normal(size=(states, 4))), Q=1, R=1)
    return h2d.Network(agent, h2d.Graph.path(nodes))


def seconds(build):
    """The median time for a tuned and certified design, with the building of its network."""
    return timed(lambda: h2d.synthesize(build(), method="tuned"), 5)[1]


def compare(job, time, peer, peers_time):
    line(job, f"{time:.3g}", peer, f"{time / peers_time:.1f} × its time")


def path(lag=0.5, **options):
    return h2d.Network(vehicle(lag), h2d.Graph.path(1000), **options)


def droop(graph):
    swing = [[0, 1], [0, -0.1]], [0, 1]
    machine = h2d.Agent.from_weights(swing, Q=1, R=1, states=["angle", "frequency"])
    structure = h2d.Structure(own=["frequency"], sent=["frequency"])
    springs = [[0, 0], [-1, 0]]
    return h2d.Network(machine, graph, structure=structure, coupling=springs, measure="agents")


def small_agents():
    links = {"dt": 0.1, "delay": 0.25}
    structure = h2d.Structure(own=["x[1]", "x[2]"], sensed=["x[0]"], sent=["x[1]", "x[2]"])
    ideal, delayed = seconds(path), seconds(lambda: path(**links))
    compare("vehicle, path of 1,000, dt 0.1, delay 0.25", delayed, "ideal links", ideal)
    for name, options, plain in [("ideal links", {}, ideal), ("that delay", links, delayed)]:
        time = seconds(lambda options=options: path(structure=structure, **options))
        compare(f"own, sensed and sent terms, {name}", time, "the paper's structure", plain)
    five = seconds(lambda: [path(lag, **links) for lag in (0.3, 0.4, 0.5, 0.6, 0.8)])
    compare("the worst of five lags, that delay", five, "one lag", delayed)


def grid(file):
    edges = np.loadtxt(file)
    laplacian = h2d.Graph.from_edges(edges).laplacian.toarray()
    time = seconds(lambda: droop(h2d.Graph.from_edges(edges)))
    dense = timed(lambda: np.linalg.eigvalsh(laplacian), 5)[1]
    compare(f"droop on {file.stem}", time, "dense `eigvalsh`", dense)


def large_agent(states, shift, nodes):
    net = random_network(states, shift, nodes)
    design, time = timed(lambda: h2d.synthesize(net, method="tuned"))
    result = f"cost {design.cost:,.0f}, bound {design.bound:,.0f}"
    line(f"{states} states, unstable, path of {nodes:,}", f"{time:.3g}", "", result)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("grid", nargs="?", type=Path)
    parser.add_argument("--large", action="store_true")
    options = parser.parse_args()
    heading("tuning", "time, s", "peer", "ratio")
    small_agents()
    if options.grid:
        grid(options.grid)
    large_agent(24, 0.6, 100)
    if options.large:
        large_agent(40, 0.8, 1000)
        large_agent(100, 0.9, 1000)


if __name__ == "__main__":
    main()
