"""The exact discrete plant of a continuous agent whose input is held between samples.

A may be a stack of matrices, as for the modes of agents that are tied by physics.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from control_h2dist._equations import balancing, rescaled
from control_h2dist._loop.plant import Plant
from control_h2dist._loop.time import Discrete
from control_h2dist._support.arrays import EPS, Array, diagonal, padded

#: Gauss's rule on [0, 1]. Over a step with ``‖A‖·t ≤ 1/2``, eight points leave an error of 10⁻²³.
_POINTS, _WEIGHTS = (np.add(np.polynomial.legendre.leggauss(8), [[1], [0]])) / 2

#: Over such a step the exponential's series has an error of 10⁻²¹ after this many terms.
_SERIES = 18

#: A matrix of at least this order is a whole network's, whose powers keep most of their zeros.
_SPARSE_ORDER = 150


class Flow(NamedTuple):
    """What ``ẋ = Ax``, ``z = Cx`` does over a time h, starting from x.

    These are the integrals that Van Loan's block exponentials give. They are kept as square roots,
    which stay semidefinite and need no ``exp(−Ah)``, so a stiff agent does no harm.
    """

    #: ``exp(Ah) − I``, and the integral of ``exp(At)``.
    increment: Array
    integral: Array
    #: ``|energy·x|²`` is the integral of ``|z|²``, and ``|buildup·x|²`` the integral of that.
    #: The latter is empty unless it was asked for.
    energy: Array
    buildup: Array


def flow(A: Array, C: Array, h: float, with_buildup: bool = False) -> Flow:
    """Integrate over a short part of h, and then double the time until it is h."""
    n = A.shape[-1]
    scale = balancing(np.abs(A).reshape(-1, n, n).max(axis=0))
    A, C = rescaled(A, scale), C * scale
    doublings = max(0, math.frexp(2 * h * np.abs(A).sum(axis=-2).max())[1])
    t = math.ldexp(h, -doublings)
    integral, outputs = _series(A, C, t)
    increment, energy = A @ integral, _root(*outputs)
    buildup = energy[..., :0, :]
    if with_buildup:
        buildup = _root(*map(np.multiply, np.sqrt(t - t * _POINTS), outputs))
    peaks = np.abs([increment, integral])
    for _ in range(doublings):
        later = np.eye(n) + increment
        if with_buildup:
            buildup = _root(buildup, math.sqrt(t) * energy, buildup @ later)
        energy = _root(energy, energy @ later)
        integral, increment = integral + later @ integral, increment + later @ increment
        t, peaks = 2 * t, np.maximum(peaks, np.abs([increment, integral]))
    # An oscillation that comes full circle leaves only the rounding of its phase. That must not
    # pass for a motion, or for a way to steer. Half a turn takes more than two doublings.
    if doublings > 2:
        frequency = np.abs(np.linalg.eigvals(A).imag).max(axis=-1)[..., None, None]
        both = np.array([increment, integral])
        increment, integral = np.where(np.abs(both) < 8 * EPS * frequency * h * peaks, 0, both)
    return Flow(
        rescaled(increment, 1 / scale),
        rescaled(integral, 1 / scale),
        energy / scale,
        buildup / scale,
    )


def _series(A: Array, C: Array, t: float) -> tuple[Array, Array]:
    """The integral of ``exp(As)`` up to t, and the weighted ``C·exp(As)`` at Gauss's points.

    Taylor's series has only sums and products, so what one agent cannot reach stays exactly zero.
    """
    term, step = np.broadcast_to(np.eye(A.shape[-1]), A.shape), t * A
    integral, seen = np.zeros(A.shape), []
    if A.ndim == 2 and len(A) >= _SPARSE_ORDER and np.count_nonzero(A) < 10 * len(A):
        step = sparse.csr_array(step)
    output = C @ term
    for k in range(1, _SERIES + 1):
        seen.append(output)
        integral += term * (t / k)
        output = output @ step / k
        if not (term := term @ step / k).any():
            break
    powers = np.sqrt(t * _WEIGHTS)[:, None] * _POINTS[:, None] ** np.arange(len(seen))
    return integral, np.tensordot(powers, seen, 1)


def _root(*parts: Array) -> Array:
    """Triangular R for which ``RᵀR`` is the sum of ``partᵀ·part``."""
    stack = np.concatenate(parts, axis=-2)
    return np.asarray(np.linalg.qr(stack, mode="r")) if stack.size else stack


def sampled(agent: Plant, dt: float, lag: float = 0, clocks: int = 1) -> Plant:
    """The agent under a new command every dt, which acts from `lag` after its sample, lag < dt.

    With a lag, the previous command is one more state. With two clocks, a prompt command that has
    no lag comes first among the inputs, and is added to the other.

    The new z is such that ``|z|²`` is the time average of the true ``|z|²`` over one period. The
    new d has unit covariance: see `_noise`. One last channel of both carries the cost of the noise
    that enters within the period.
    """
    n, m = agent.B.shape
    waiting = m * (lag > 0)
    with np.errstate(all="ignore"):
        change, output = _held(agent, dt, lag, clocks)
        E, within = _noise(agent, dt), flow(agent.A, agent.C, dt, with_buildup=True)
        constant = np.linalg.norm(within.buildup @ agent.E, axis=(-2, -1)) / math.sqrt(dt)
    if not all(np.isfinite(part).all() for part in (change, output, E, constant)):
        raise ValueError(
            f"Within one period of dt = {dt:g} the agent's state outgrows double precision. "
            "Sample faster, and check that dt and the model use the same unit of time."
        )
    A, B = np.split(change, [n + waiting], axis=-1)
    C, D = np.split(padded(output, 1, 0), [n + waiting], axis=-1)
    E = padded(E, waiting, 1)
    F = np.zeros((*C.shape[:-1], E.shape[-1]))
    F[..., -1, -1] = constant
    plant = Plant(A, B, C, D, E, time=Discrete(dt), hidden=waiting, F=F, clocks=clocks)
    if agent.Cy is None:
        return plant
    # A sampled measurement has the noise of the true one, averaged over a period.
    Cy, Dy = agent.measurement
    return replace(
        plant,
        Cy=padded(Cy, 0, waiting),
        Dy=padded(Dy / math.sqrt(dt), 0, n + 1),
        injection=padded(within.integral, waiting, 0),
    )


def held_generator(agent: Plant) -> Array:
    """The dynamics of ``[x; u]`` while u is held."""
    n, m = agent.B.shape
    generator = padded(agent.A, m, m)
    generator[..., :n, n:] = agent.B
    return generator


def _held(agent: Plant, dt: float, lag: float, clocks: int) -> tuple[Array, Array]:
    """``[A B]`` and ``[C D]`` of the sampled plant, from the one or two parts of a period."""
    (n, m), generator = agent.B.shape, held_generator(agent)
    count = clocks + (lag > 0)
    # Each of these picks its part of [x; the previous command; the prompt one; the new one].
    x, *commands = np.vsplit(np.eye(n + m * count), n + m * np.arange(count))
    previous, prompt, new = commands[0], commands[-2] if clocks > 1 else 0, commands[-1]
    moved, outputs = np.zeros((*agent.A.shape[:-2], *x.shape)), []
    for duration, command in [(lag, previous), (dt - lag, new)][not lag :]:
        part, start = flow(generator, np.c_[agent.C, agent.D], duration), padded(x + moved, m, 0)
        start[..., n:, :] = prompt + command
        outputs.append(part.energy @ start / math.sqrt(dt))
        moved = moved + part.increment[..., :n, :] @ start
    change = padded(moved, m * (lag > 0), 0)
    if lag:
        change[..., n:, :] = new - previous
    return change, _root(*outputs)


def _noise(agent: Plant, dt: float) -> Array:
    """E of the sampled plant.

    Its first channels are the mean of d over the period, times √dt. They act as a held d does. The
    other n channels are independent of these, and bring the rest of the state's covariance.
    """
    n, q = agent.E.shape
    dynamics = np.zeros((*agent.A.shape[:-2], q + n, q + n))
    dynamics[..., q:, q:] = agent.A.mT
    root = flow(dynamics, np.c_[np.eye(q) / math.sqrt(dt), agent.E.T], dt).energy
    root = padded(root, q + n - root.shape[-2], 0)
    return (np.where(diagonal(root) < 0, -1, 1)[..., None] * root)[..., q:].mT


def delayed(plant: Plant, steps: int) -> Plant:
    """A discrete plant whose late commands first wait for this many steps, the oldest first."""
    if not steps:
        return plant
    n, m = plant.order, plant.gain_shape[0]
    waiting = steps * m

    def grown(M: Array | None, rows: int, cols: int) -> Array | None:
        return None if M is None else padded(M, rows, cols)

    A, B = padded(plant.A, waiting, waiting), padded(plant.B, waiting, 0)
    C, D = padded(plant.C, 0, waiting), plant.D.copy()
    A[..., n:, n:] = np.eye(waiting, k=m) - np.eye(waiting)
    A[..., :n, n : n + m], C[..., n : n + m] = plant.B[..., -m:], plant.D[..., -m:]
    B[..., -m:], D[..., -m:] = np.eye(n + waiting, m, k=m - n - waiting), 0
    injection = np.eye(n) if plant.injection is None and plant.Cy is not None else plant.injection
    return replace(
        plant,
        A=A,
        B=B,
        C=C,
        D=D,
        E=padded(plant.E, waiting, 0),
        Cy=grown(plant.Cy, 0, waiting),
        hidden=plant.hidden + waiting,
        A_rest=grown(plant.A_rest, waiting, waiting),
        injection=grown(injection, waiting, 0),
        coupling=grown(plant.coupling, waiting, waiting),
    )
