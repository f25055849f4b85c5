"""Print the speed of graph design: ``python tests/benchmarks/graph_design.py [edges.txt]``.

The file has rows "from to weight". Without one, the graph is a random one of 1,354 nodes. The
agents are three-state vehicles.
"""

import sys
import tracemalloc

import numpy as np
import scipy.linalg
from timing import heading, line, timed

import control_h2dist as h2d

VEHICLE = h2d.Agent.from_weights(([[0, 1, 0], [0, 0, 1], [0, 0, -2]], [0, 0, 2]), Q=1, R=1)


def random_edges(size=1354, extra=356):
    """A tree in which each node hangs on a recent one, and some more edges."""
    rng, nodes = np.random.default_rng(0), np.arange(1, size)
    tree = np.c_[nodes, np.maximum(nodes - rng.integers(1, 50, size - 1), 0)]
    ends = np.r_[tree, rng.integers(size, size=(extra, 2))]
    return np.c_[ends, rng.lognormal(0, 1, len(ends))]


def peak_megabytes(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


if __name__ == "__main__":
    edges = np.loadtxt(sys.argv[1]) if len(sys.argv) > 1 else random_edges()

    def network():
        return h2d.Network(VEHICLE, h2d.Graph.from_edges(edges), measure="agents")

    K, laplacian = h2d.synthesize(network()).K, network().graph.laplacian.toarray()
    _, eigh = timed(lambda: scipy.linalg.eigh(laplacian, driver="evd"), 3)
    jobs = {
        "rank all absent links": lambda: h2d.rank_links(network().closed_loop(K)),
        "rank the loss of each link": lambda: h2d.rank_links(
            network().closed_loop(K), None, remove=True
        ),
        "ten links, gains held": lambda: h2d.choose_links(network(), 10, K),
        "ten links, gains tuned": lambda: h2d.choose_links(network(), 10),
        "five leaders, gains held": lambda: h2d.choose_leaders(network(), 5, K),
    }
    heading("job", "time, s", "times one dense `eigh`", "peak of arrays, MB")
    for name, job in jobs.items():
        _, seconds = timed(job)
        line(name, f"{seconds:.2f}", f"{seconds / eigh:.1f}", f"{peak_megabytes(job):.0f}")
