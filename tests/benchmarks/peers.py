"""What users do today, with python-control and SciPy alone."""

import control as ct
import numpy as np
import scipy.linalg as la
from scipy.optimize import minimize
from scipy.sparse.linalg import splu


def kronecker_norm(agent, L, K):
    """``ct.norm`` on the full system without its consensus mode."""
    L = L.toarray()
    U = la.null_space(np.ones((1, len(L))))
    reduced, each = U.T @ L @ U, np.eye(len(L) - 1)
    root = la.cholesky(reduced)
    A = np.kron(each, agent.A) + np.kron(reduced, agent.Bu @ K)
    C = np.kron(root, agent.Cz) + np.kron(root @ reduced, agent.Dzu @ K)
    return ct.norm(ct.ss(A, np.kron(each, agent.Bd), C, 0), 2, print_warning=False) ** 2


def lyap_loop_bfgs(agent, L, start):
    """BFGS with the exact gradient, and two calls to ``ct.lyap`` for each mode."""
    eigenvalues = np.linalg.eigvalsh(L.toarray())[1:]
    A, B, C, D, E = agent.A, agent.Bu, agent.Cz, agent.Dzu, agent.Bd

    def log_cost(entries):
        K, total, gradient = entries.reshape(start.shape), 0.0, np.zeros(start.shape)
        for lam in eigenvalues:
            closed, output = A + lam * B @ K, C + lam * D @ K
            if np.linalg.eigvals(closed).real.max() >= 0:
                return 1e3, np.zeros(start.size)
            Y, X = ct.lyap(closed.T, lam * (output.T @ output)), ct.lyap(closed, E @ E.T)
            total += np.trace(E.T @ Y @ E)
            gradient += 2 * lam * (B.T @ Y + lam * D.T @ output) @ X
        return np.log(total), gradient.ravel() / total

    return np.exp(minimize(log_cost, start.ravel(), jac=True, method="BFGS").fun)


def grounded_lu(L):
    """SciPy's sparse LU with its default settings."""
    return splu(L[1:, 1:].tocsc())


def tuned_grounded_lu(L):
    """The same, with the ordering and the settings that suit a Laplacian."""
    options = {"SymmetricMode": True}
    return splu(L[1:, 1:].tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
