"""Random platoons, each designed by the package and by SciPy's SLSQP from many starts.

The tests take a few of them. For many, run ``PYTHONPATH=tests python tests/platoon/platoon_sweep.py
0 100``.
"""

import sys
from itertools import combinations_with_replacement

import numpy as np
import string_reference as ref
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov
from scipy.optimize import minimize

import control_h2dist as h2d

#: For larger platoons SLSQP designs the first few vehicles, and its gains are then tried on all.
FEW = 4


def random_platoon(seed, sizes=(1, 2, 3, 4, 4, 4, 10, 20)):
    """The arguments of `platoon`. Headways are drawn so that many are short."""
    rng = np.random.default_rng(seed)
    size, kinds = int(rng.choice(sizes)), rng.choice([1, 1, 2, 3])
    kind = np.arange(size) % kinds
    lags = rng.uniform(0.1, 0.8, kinds)
    headways = 0.3 * (2 / 0.3) ** (rng.random() ** 2 * rng.uniform(0.7, 1, kinds))
    options = {"N": size, "lag": lags[kind].round(2), "headway": headways[kind].round(2)}
    options |= {"R": rng.choice([0.1, 1, 1, 10]), "cooperative": bool(rng.random() < 0.8)}
    if dt := rng.choice([0, 0.02, 0.05, 0.1, 0.1, 0.2]):
        options |= {"dt": dt, "delay": dt * rng.choice([0, 0.5, 1, 1.5, 3])}
        options["loss"] = rng.choice([0, 0.1, 0.3, 0.6])
    return options


def as_gains(theta):
    error, speed, acceleration, ahead = np.r_[theta, 0][:4]
    return h2d.Gains([0, speed, 0], own=[error, 0, acceleration], feedforward=[0, 0, ahead])


def quadratic(function, count):
    """A quick copy of a function that gives arrays of at most the second degree in theta."""
    pairs = np.array(list(combinations_with_replacement(range(count + 1), 2)))
    points = np.eye(count + 1)[pairs].sum(axis=1)[:, 1:]

    def powers(theta):
        return np.r_[1, theta][pairs].prod(axis=1)

    values = np.array([function(point) for point in points])
    terms = np.tensordot(np.linalg.inv([powers(point) for point in points]), values, 1)
    return lambda theta: np.tensordot(powers(theta), terms, 1)


class Peer:
    """The cost and the growths of a platoon, from the matrices of `structured_reference`."""

    def __init__(self, N, lag, headway, R, cooperative, **links):
        self.count, self.size, self.dt = 3 + cooperative, min(N, FEW), links.get("dt")
        self.variance = links.get("loss", 0) * (1 - links.get("loss", 0))
        vehicles = list(zip(lag, headway, strict=True))
        self.frequencies = np.geomspace(0.01, np.pi / self.dt if self.dt else 300, 100)

        def kind(vehicle, theta):
            return ref.platoon_case(*vehicle, as_gains(theta), R=R, **links)

        def fleet(theta):
            kinds = [kind(vehicle, theta) for vehicle in vehicles[:FEW]]
            return ref.as_chain(kinds[0], self.size).but(agents=[each.agents[0] for each in kinds])

        def whole(theta):
            case = fleet(theta)
            late = (1 - case.loss) * sum(each := case.commands[1])
            A, weight = case.step(late)
            steps = [(case.step(late + link), case.step(late - link)) for link in each]
            direct = sum((more[1] + less[1]) / 2 - weight for more, less in steps)
            return [A, weight + self.variance * direct, *(more[0] - A for more, _ in steps)]

        self.whole, self.noise = quadratic(whole, self.count), fleet(np.ones(self.count)).noise
        self.chains = [
            quadratic(lambda theta, v=vehicle: ref.mean_loop(kind(v, theta), 3), self.count)
            for vehicle in set(vehicles)
        ]

    def cost(self, theta):
        A, weight, *changes = self.whole(theta)
        poles = np.linalg.eigvals(A)
        if (np.abs(poles).max() - 1 if self.dt else poles.real.max()) > -1e-6:
            return np.inf
        noise = np.pad(self.noise[0], (0, len(A) - len(self.noise[0])))
        if not self.dt:
            return np.vdot(weight, solve_continuous_lyapunov(A, -noise))
        # What a loss adds moves back by one vehicle in each round.
        X = 0 * A
        for _ in range(self.size if self.variance else 1):
            lost = self.variance * sum(change @ X @ change.T for change in changes)
            X = solve_discrete_lyapunov(A, noise + lost, method="bilinear")
        return np.vdot(weight, X) + self.noise[1]

    def margins(self, theta):
        w, margins = self.frequencies, []
        s = np.exp(1j * w * self.dt) if self.dt else 1j * w
        for chain in self.chains:
            A = chain(theta)
            n = len(A) // 3
            behind = np.hstack(np.vsplit(A[n:, :n], 2))
            rows = np.flatnonzero(np.abs(behind).max(axis=1) > 1e-13)
            states = np.linalg.solve(s[:, None, None] * np.eye(n) - A[:n, :n], np.eye(n)[:, rows])
            r = len(rows)
            companion = np.tile(np.eye(2 * r, k=-r, dtype=complex), (len(w), 1, 1))
            companion[:, :r] = np.concatenate([M[rows] @ states for M in np.hsplit(behind, 2)], 2)
            growth = np.abs(np.linalg.eigvals(companion)).max(axis=1)
            margins.append((1 - growth) * (1 + 1 / w**2))
        return np.concatenate(margins)

    def design(self, starts):
        """The least cost among the string-stable ends of these descents, and its gains."""
        best = np.inf, None
        for guess in starts:
            lowered = (guess * 0.7**k for k in range(20))
            if (start := next((x for x in lowered if self.cost(x) < np.inf), None)) is not None:
                scale = np.abs(start) + 0.1
                end = minimize(
                    lambda x, scale=scale: np.log(min(self.cost(scale * x), 1e9)),
                    start / scale,
                    method="SLSQP",
                    constraints={"type": "ineq", "fun": lambda x, s=scale: self.margins(s * x)},
                    options={"ftol": 1e-7, "maxiter": 30},
                )
                theta = scale * end.x
                if self.margins(theta).min() > -1e-6 and self.cost(theta) < best[0]:
                    best = self.cost(theta), as_gains(theta)
        return best


def starts(options):
    """Gains that ignore the radio, lean on it, and even oppose it."""
    lag, headway = max(options["lag"]), min(options["headway"])
    own = min(1 - 2.2 * lag / headway, -0.3)
    aheads = (0, 0.6, -0.2) if options["cooperative"] else (0,)
    gains = [[0.3, -(1 - own) * (1 - ahead) / headway, own, ahead * (1 - own)] for ahead in aheads]
    return np.array(gains)[:, : 3 + options["cooperative"]]


def compared(options):
    """The package's design or None, and what SLSQP's gains cost or infinity."""
    net = h2d.platoon(**options)
    try:
        design = h2d.synthesize(net, string_stable=True)
    except h2d.SynthesisError:
        design = None
    cost, gains = Peer(**options).design(starts(options))
    return design, h2d.cost(net, gains) if gains and options["N"] > FEW else cost


if __name__ == "__main__":
    for seed in range(*map(int, sys.argv[1:3])):
        options = random_platoon(seed, *[[int(size)] for size in sys.argv[3:]])
        design, theirs = compared(options)
        ours = design.cost if design and design.certified and design.converged else np.inf
        print(f"seed {seed}, N = {options['N']}: {ours:.6g} against {theirs:.6g}", end="")
        print(" (worse)" * int(ours > 1.005 * theirs), flush=True)
