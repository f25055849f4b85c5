"""A stack of small Lyapunov equations is solved in packs. No matrix may feel its neighbours."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_continuous_lyapunov, solve_discrete_lyapunov

from control_h2dist._equations import DiscreteLyapunov, Extended, Lyapunov


def stable(rng, count, n):
    A = rng.normal(size=(count, n, n))
    growth = np.linalg.eigvals(A).real.max(axis=1) + 10.0 ** rng.uniform(-5, 0, count)
    return A - growth[:, None, None] * np.eye(n)


def weights(rng, count, n):
    C = rng.normal(size=(count, n, n)) * 10.0 ** rng.uniform(-20, 20, (count, 1, 1))
    return C.mT @ C


def assert_close(found, expected):
    for X, Y in zip(found, expected, strict=True):
        assert_allclose(X, Y, rtol=0, atol=1e-7 * np.abs(Y).max())


@pytest.mark.parametrize("n", [1, 2, 3, 7, 10])
@pytest.mark.parametrize("count", [1, 7, 23])
def test_speeds_and_weights_of_any_size_share_a_stack(rng, n, count):
    A, Q = stable(rng, count, n), weights(rng, count, n)
    speeds = 2.0 ** rng.integers(-60, 60, (count, 1, 1))
    solver = Lyapunov(speeds * A)
    assert solver.plainly_stable().all()
    assert_close(speeds * solver.controllability(Q), map(solve_continuous_lyapunov, A, -Q))
    assert_close(speeds * solver.observability(Q), map(solve_continuous_lyapunov, A.mT, -Q))


@pytest.mark.parametrize("n", [1, 2, 4, 9])
def test_short_and_long_steps_share_a_stack(rng, n):
    A, Q = stable(rng, 20, n), weights(rng, 20, n)
    half = A * 10.0 ** rng.uniform(-2, 1, (20, 1, 1))
    steps = np.linalg.solve(np.eye(n) - half, np.eye(n) + half)
    solver = DiscreteLyapunov(steps - np.eye(n))
    assert_close(solver.controllability(Q), map(solve_discrete_lyapunov, steps, Q))
    assert_close(solver.observability(Q), map(solve_discrete_lyapunov, steps.mT, Q))


@pytest.mark.parametrize(
    ("kind", "A", "expected"),
    [
        (Lyapunov, [-1, 0, 1, -2], [1 / 2, np.nan, -1 / 2, 1 / 4]),
        (DiscreteLyapunov, [-1.5, -2, -3, -1], [4 / 3, np.nan, -1 / 3, 1]),
    ],
)
def test_singular_and_mirrored_matrices_spoil_no_others(kind, A, expected):
    """The first and the third together would make a singular equation, of which Slycot warns."""
    solver = kind(np.reshape(A, (4, 1, 1)).astype(float))
    assert_allclose(solver.observability(np.ones((4, 1, 1))).ravel(), expected)
    assert solver.plainly_stable().tolist() == [True, False, False, True]


@pytest.mark.parametrize("gain", [1, 1e4, 1e8])
def test_quick_norms_agree_with_the_careful_ones(gain):
    # In rotated coordinates, with a high gain on a state that is not excited, huge terms cancel.
    T = np.array([[0.6, 0.8], [-0.8, 0.6]])
    A, E = (T @ np.diag([-gain, -1.0]) @ T.T)[None], T[:, 1:]
    C = (np.diag([gain, 1.0]) @ T.T)[None]
    careful = Lyapunov(A).squared_norms(Extended.of(E), Extended.of(C))[0]
    assert_allclose(Lyapunov(A).quick_norms(E, C)[0], careful, rtol=1e-10)
    assert_allclose(careful, 0.5, rtol=1e-6)
