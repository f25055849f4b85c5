"""A whole network with any structure, coupling and agents, in code that shares nothing with ours.

It keeps late commands in flight, samples by Van Loan's exponentials, and solves for the second
moments by Kronecker products, with one term for each link that can lose a packet. So it is slow,
and suits networks of up to about 40 states.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, expm, null_space

import control_h2dist as h2d

TERMS = "own", "sensed", "sent", "feedforward"


@dataclass(frozen=True)
class Case:
    """Plain numbers. `agents` has a tuple (A, B, C, D, E) for each node."""

    agents: list
    adjacency: np.ndarray
    #: An m × n gain for each term that the structure has. Its nonzero entries are the free ones.
    gains: dict
    pins: np.ndarray | None = None
    coupling: np.ndarray | None = None
    #: The coupling's own adjacency matrix and pins, if it has a second graph.
    ties: tuple | None = None
    measure: str = "agents"
    dt: float | None = None
    delay: float = 0.0
    loss: float = 0.0
    is_discrete: bool = False
    masks: dict = field(default_factory=dict)

    def but(self, **changes):
        return replace(self, **changes)

    # The same network in the package's terms.

    def network(self):
        period = self.dt if self.is_discrete else 0
        agents = [h2d.Agent(*matrices, dt=period) for matrices in self.agents]
        coupling = self.coupling
        if self.ties is not None:
            lines, tied = h2d.Graph(self.ties[0], directed=True), _leaders(self.ties[1])
            coupling = h2d.Coupling(coupling, graph=lines, leaders=tied)
        masks = self.masks or {term: gain != 0 for term, gain in self.gains.items()}
        return h2d.Network(
            agents,
            h2d.Graph(self.adjacency, directed=True),
            leaders=_leaders(self.pins),
            dt=self.dt,
            delay=self.delay,
            loss=self.loss,
            measure=self.measure,
            structure=h2d.Structure(**masks),
            coupling=coupling,
        )

    def package_gains(self):
        own, sensed, sent, feedforward = map(self.gain, TERMS)
        return h2d.Gains(sensed + sent, own=own, feedforward=feedforward)

    def with_gains(self, gains):
        """The same case under the `Gains` of a design."""
        masks = self.masks or {term: gain != 0 for term, gain in self.gains.items()}
        given = {"own": gains.own, "feedforward": gains.feedforward}
        found = {term: given.get(term, gains.K) * mask for term, mask in masks.items()}
        return self.but(gains=found, masks=masks)

    # The reference.

    def gain(self, term):
        return self.gains.get(term, np.zeros(self.agents[0][1].shape[::-1]))

    def cost(self):
        """The mean of ζᵀζ; infinite if the agents do not synchronise."""
        if self.rate() <= 0:
            return np.inf
        operator, noise, weight, constant = self._moments
        operator = operator - np.eye(len(operator)) * bool(self.dt)
        return float(weight.ravel() @ np.linalg.solve(operator, -noise.ravel())) + constant

    def rate(self):
        """The decay rate of the root of the mean square."""
        values = np.linalg.eigvals(self._moments[0])
        return -(np.log(np.abs(values).max()) / self.dt if self.dt else values.real.max()) / 2

    @property
    def size(self):
        return len(self.adjacency)

    @cached_property
    def open_loop(self):
        """A, B, E and the weight on ``[x; u]``, in the agents' own time."""
        A, B, C, D, E = (block_diag(*matrices) for matrices in zip(*self.agents, strict=True))
        if self.coupling is not None:
            A = A + np.kron(_laplacian(*(self.ties or (self.adjacency, self.pins))), self.coupling)
        if self.measure == "edges":
            M = _laplacian(np.maximum(self.adjacency, self.adjacency.T), self.pins)
        else:
            M = np.eye(self.size) - (self.pins is None) / self.size
        output = np.c_[C, D]
        return A, B, E, output.T @ np.kron(M, np.eye(len(C) // self.size)) @ output

    @cached_property
    def commands(self):
        """From x to the prompt command, and to what each link adds to the late one."""
        own, sensed, sent, feedforward = map(self.gain, TERMS)
        eye = np.eye(self.size)
        prompt = np.kron(eye, own) + np.kron(_laplacian(self.adjacency, self.pins), sensed)
        links = [
            self.adjacency[i, j]
            * (
                np.kron(np.outer(eye[i], eye[i]), sent)
                + np.kron(np.outer(eye[i], eye[j]), feedforward - sent)
            )
            for i, j in np.argwhere(self.adjacency)
        ]
        pinned = [] if self.pins is None else np.flatnonzero(self.pins)
        links += [self.pins[i] * np.kron(np.outer(eye[i], eye[i]), sent) for i in pinned]
        return prompt, links

    def step(self, late):
        """The next state and the cost of one period, as matrices on ``[x; late commands sent]``."""
        (A, B, _, W), prompt = self.open_loop, self.commands[0]
        n, m = B.shape
        if not self.dt:
            both = np.r_[np.eye(n), prompt + late]
            return np.c_[A, B] @ both, both.T @ W @ both
        steps = int(np.floor(self.delay / self.dt + 1e-9))
        lag = self.delay - steps * self.dt
        lag *= lag > 1e-9
        kept = steps + (lag > 0)
        x, *earlier = np.split(np.eye(n + kept * m), n + m * np.arange(kept))
        sent = [late @ x, *earlier]  # The entry k was sent k periods ago.
        if self.is_discrete:
            both = np.r_[x, prompt @ x + sent[steps]]
            return np.vstack([np.c_[A, B] @ both, *sent[:kept]]), both.T @ W @ both
        generator, now, weight = np.r_[np.c_[A, B], np.zeros((m, n + m))], x, 0
        for duration, age in [(lag, kept)] * bool(lag) + [(self.dt - lag, steps)]:
            both = np.r_[now, prompt @ x + sent[age]]
            weight = weight + both.T @ _integral(generator, W, duration) @ both / self.dt
            now = expm(generator * duration)[:n] @ both
        return np.vstack([now, *sent[:kept]]), weight

    @cached_property
    def noise(self):
        """The covariance that d adds to x in one period, and its cost within that period."""
        A, _, E, W = self.open_loop
        if not self.dt or self.is_discrete:
            return E @ E.T, 0.0
        points, weights = np.polynomial.legendre.leggauss(20)
        spreads = [_integral(A.T, E @ E.T, t) for t in self.dt * (points + 1) / 2]
        within = weights @ [np.vdot(W[: len(A), : len(A)], X) for X in spreads] / 2
        return _integral(A.T, E @ E.T, self.dt), float(within)

    @cached_property
    def _moments(self):
        links = self.commands[1]
        mean_late = (1 - self.loss) * sum(links, 0 * self.commands[0])
        mean, weight = self.step(mean_late)
        T, direct = self._disagreement(mean, weight), 0 * weight
        A, eye = T.T @ mean @ T, np.eye(T.shape[1])
        operator = np.kron(A, A) if self.dt else np.kron(A, eye) + np.kron(eye, A)
        for link in links if self.loss else []:
            # The step is affine in the late command, and its cost is quadratic.
            (more, above), (_, below) = self.step(mean_late + link), self.step(mean_late - link)
            change, variance = T.T @ (more - mean) @ T, self.loss * (1 - self.loss)
            operator = operator + variance * np.kron(change, change)
            direct += variance * ((above + below) / 2 - weight)
        covariance, constant = self.noise
        reached = T[: len(covariance)]
        return operator, reached.T @ covariance @ reached, T.T @ (weight + direct) @ T, constant

    def _disagreement(self, A, weight):
        """An orthonormal basis of all but the common motion that the cost does not see."""
        if self.pins is not None:
            return np.eye(len(A))
        n = len(self.agents[0][0])
        common = np.kron(np.ones((self.size, 1)), np.eye(n)) / self.size**0.5
        common = np.r_[common, np.zeros((len(A) - len(common), n))]
        for _ in range(n):
            outside = A @ common - common @ (common.T @ A @ common)
            values, vectors = np.linalg.svd(np.r_[outside, weight @ common])[1:]
            common = common @ vectors[values < 1e-10].T
            if not common.size:
                return np.eye(len(A))
        return null_space(common.T)


def _leaders(pins):
    if pins is None or not pins.any():
        return None
    return {int(k): pins[k] for k in np.flatnonzero(pins)}


def _laplacian(adjacency, pins):
    return np.diag(adjacency.sum(axis=1) + (0 if pins is None else pins)) - adjacency


def _integral(A, W, t):
    """The integral of ``exp(Aᵀs)·W·exp(As)`` up to t."""
    n = len(A)
    blocks = expm(np.block([[-A.T, W], [np.zeros((n, n)), A]]) * t)
    return blocks[n:, n:].T @ blocks[:n, n:]


def random_case(seed, **fixed):
    """A small network of masses in which every feature is on or off at random.

    Its gains usually synchronise it. The features can be fixed by name: see `features`.
    """
    rng = np.random.default_rng(seed)
    names = "leader directed differ coupled second_graph delay loss own sensed feedforward"
    features = {name: rng.random() < 0.5 for name in names.split()}
    features["time"] = rng.choice(["continuous", "sampled", "discrete"], p=[0.25, 0.5, 0.25])
    features["measure"] = str(rng.choice(["agents", "edges"]))
    features |= {"size": int(rng.integers(2, 5)), "inputs": int(rng.integers(1, 3))} | fixed
    size, m, time = features["size"], features["inputs"], features["time"]
    dt = None if time == "continuous" else 0.1

    def graph():
        links = rng.uniform(0.5, 1.5, (size, size)) * (rng.random((size, size)) < 0.3)
        links = links * (1 - np.eye(size)) + np.eye(size, k=-1)
        return links if features["directed"] else (links + links.T) / 2

    def pins():
        return rng.uniform(0.5, 1.5, size) * np.r_[1, rng.random(size - 1) < 0.3]

    def agent():
        A, B = np.array([[0, 1], [0, -rng.uniform(0.3, 1)]]), np.array([[0, 0.5], [1, 0.2]])[:, :m]
        B, E = B * rng.uniform(0.7, 1.3), np.array([[0.1, 0], [0.3, 1]]) * rng.uniform(0.7, 1.3)
        C = np.r_[np.diag([1, rng.uniform(0.5, 1)]), np.tile([0, 0.2], (m, 1))]
        D = np.r_[np.zeros((2, m)), np.eye(m) * rng.uniform(0.5, 1)]
        return (np.eye(2) + dt * A, dt * B, C, D, E) if time == "discrete" else (A, B, C, D, E)

    kinds = [agent() for _ in range(3 if features["differ"] else 1)]
    K = -rng.uniform(0.2, 0.5, (m, 2)) * [0.6, 1]
    is_sensed = (rng.random((m, 2)) < 0.5) * features["sensed"]
    gains = {"sensed": K * is_sensed, "sent": K * ~is_sensed}
    if features["own"]:
        gains["own"] = -rng.uniform(0.1, 0.5, (m, 2)) * [rng.random() < 0.4, 1]
    if features["feedforward"] and features["leader"]:
        gains["feedforward"] = rng.uniform(0.05, 0.15, (m, 2)) * [0, 1]
    coupling = ties = None
    if features["coupled"]:
        coupling = -np.array([[0, 0], rng.uniform(0.1, 0.4, 2)]) * (dt if time == "discrete" else 1)
        if features["second_graph"]:
            ties = graph(), pins() * (rng.random() < 0.4)
    delay = rng.choice([0.1, 0.2] if time == "discrete" else [0.04, 0.1, 0.17])
    return Case(
        [kinds[k % len(kinds)] for k in range(size)],
        graph(),
        {term: gain for term, gain in gains.items() if gain.any()},
        pins() if features["leader"] else None,
        coupling,
        ties,
        features["measure"],
        dt,
        float(delay) * (features["delay"] and dt is not None),
        0.25 * (features["loss"] and dt is not None),
        time == "discrete",
    )
