"""Hold tuning against the proved optimum: ``python tests/benchmarks/local_optima.py [seeds]``.

The agents are random and unstable, with three states and one input. The exit status is 1 if a tuned
gain costs over 1% more than the best one found.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits
from timing import heading, line

import control_h2dist as h2d

GRAPHS = [h2d.Graph.path(100), h2d.Graph.star(20), h2d.Graph.path(10), h2d.Graph.path(30)]


def network(seed):
    rng = np.random.default_rng(seed)
    while np.linalg.eigvals(A := rng.normal(size=(3, 3))).real.max() <= 0:
        pass
    agent = h2d.Agent.from_weights((A, rng.normal(size=(3, 1))), Q=1, R=1)
    return h2d.Network(agent, GRAPHS[seed % len(GRAPHS)])


def trial(seed):
    """What tuning costs beyond the best gain found, whether it converged, and the proved gap."""
    with threadpool_limits(1):
        tuned, best = (h2d.synthesize(network(seed), method=name) for name in ("tuned", "optimal"))
    return tuned.cost / best.cost - 1, tuned.converged, best.optimality_gap


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="?", type=int, default=300)
    with ProcessPoolExecutor() as pool:
        excess, converged, gaps = np.transpose([*pool.map(trial, range(parser.parse_args().seeds))])
    heading("agents", "converged", "optimum proved to 1%", "over 1% worse", "greatest excess")
    counts = (int(np.sum(flags)) for flags in (converged, gaps <= 0.01, excess > 0.01))
    line(len(excess), *counts, f"{excess.max():.3%}")
    return int(excess.max() > 0.01)


if __name__ == "__main__":
    sys.exit(main())
