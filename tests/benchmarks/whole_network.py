"""Print the speed of directed and lossy networks: ``python tests/benchmarks/whole_network.py``."""

import control as ct
import numpy as np
import scipy.linalg
from timing import heading, line, timed

import control_h2dist as h2d


def truck(lag):
    A = [[0, 1, 0], [0, 0, 1], [0, 0, -1 / lag]]
    return h2d.Agent.from_weights((A, [0, 0, 1 / lag]), Q=1, R=1)


TRUCK, K = truck(0.5), np.array([[-0.5, -1.8, -0.9]])
RADIO = {"dt": 0.1, "delay": 0.15, "loss": 0.1}
STEPPER = h2d.Agent(1, 1, 1, 0, 1, dt=True)


def random_directed(size):
    """Each vehicle hears the one ahead on a ring, and about three others at random."""
    rng = np.random.default_rng(0)
    links = (rng.random((size, size)) < 3 / size) | np.roll(np.eye(size, dtype=bool), 1, axis=0)
    return rng.uniform(0.5, 1.5, (size, size)) * links * (1 - np.eye(size))


def directed_cost(size):
    weights = random_directed(size)

    def network():
        return h2d.Network(TRUCK, h2d.Graph(weights, directed=True))

    cost, ours = timed(lambda: h2d.cost(network(), K), 3)
    system = network().closed_loop(K).disagreement()
    norm, theirs = timed(lambda: ct.norm(system, 2), 3)
    np.testing.assert_allclose(cost, norm**2, rtol=1e-8)
    job = f"cost, {size} vehicles on a random directed graph"
    return job, ours, f"{theirs / ours:.1f} times faster than `ct.norm`"


def lossy_cost(rows, columns):
    """The graph comes as a plain matrix, so that no closed form of its spectrum helps."""
    weights = h2d.Graph.grid(rows, columns).adjacency.toarray()
    laplacian = np.diag(weights.sum(axis=1)) - weights
    _, ours = timed(
        lambda: h2d.cost(h2d.Network(STEPPER, weights, loss=0.5, measure="agents"), -0.1), 3
    )
    _, eigh = timed(lambda: scipy.linalg.eigh(laplacian, driver="evd"), 3)
    job = f"lossy cost, {rows * columns:,} integrators on a grid"
    return job, ours, f"{ours / eigh:.1f} times one dense `eigh`"


def lossy_design(rows, columns):
    weights = h2d.Graph.grid(rows, columns).adjacency.toarray()

    def network():
        return h2d.Network(STEPPER, weights, loss=0.5, measure="agents")

    return against_one_cost(f"certified lossy design, {rows * columns:,} integrators", network, 1)


def platoon_design(size, repeats):
    def network():
        return h2d.platoon(size, lag=0.5, headway=0.7, **RADIO)

    job = f"certified string-stable design, platoon of {size}"
    return against_one_cost(job, network, repeats, string_stable=True)


def against_one_cost(job, network, repeats, **demands):
    design, ours = timed(lambda: h2d.synthesize(network(), **demands), repeats)
    assert design.converged
    assert design.certified
    _, one = timed(lambda: h2d.cost(network(), design.gains), repeats)
    return job, ours, f"{ours / one:.0f} times one cost"


def differing_cost(size, links):
    """Every vehicle has a lag of its own."""
    weights, fleet = random_directed(size), [truck(lag) for lag in np.linspace(0.4, 0.6, size)]

    def cost(agents):
        graph = h2d.Graph(weights, directed=True)
        return h2d.cost(h2d.Network(agents, graph, leaders=range(0, size, 3), **links), K / 2)

    (value, ours), (_, equal) = timed(lambda: cost(fleet), 3), timed(lambda: cost(TRUCK), 3)
    assert value < np.inf
    job = f"cost, {size} differing vehicles on a random directed graph" + ", by radio" * bool(links)
    return job, ours, f"{ours / equal:.1f} times that of equal ones"


def differing_platoon(size):
    def design(lag):
        return h2d.synthesize(h2d.platoon(size, lag=lag, headway=0.7, **RADIO))

    _, ours = timed(lambda: design(np.linspace(0.4, 0.6, size)))
    _, equal = timed(lambda: design(0.5))
    job = f"certified design, platoon of {size} with differing lags"
    return job, ours, f"{ours / equal:.1f} times that of equal ones"


if __name__ == "__main__":
    heading("job", "time, s", "ratio")
    for job, *arguments in (
        [directed_cost, 300],
        [differing_cost, 300, {}],
        [differing_cost, 100, RADIO],
        [differing_platoon, 50],
        [platoon_design, 20, 3],
        [platoon_design, 100, 1],
        [lossy_cost, 25, 51],
        [lossy_cost, 40, 50],
        [lossy_design, 40, 50],
    ):
        name, seconds, ratio = job(*arguments)
        line(name, f"{seconds:.2f}", ratio)
