"""One mode in closed form: when it is stable, and what it costs."""

import math
from typing import Any

import numpy as np
import sympy as sp
from sympy.polys.matrices import DomainMatrix

from control_h2dist._systems.network import topology_of
from control_h2dist.symbolic._numbers import exact, exact_matrix, is_positive, too_large
from control_h2dist.symbolic._root_sums import root_sum
from control_h2dist.symbolic._settings import settings_of, time_base
from control_h2dist.symbolic._spectrum import characteristic, laplacian_of
from control_h2dist.symbolic._time_bases import TERMS

#: The determinants for one mode take 2ⁿ minors, and beyond this order nobody could read them.
_STATES = 8


def sync_conditions(A: Any, B: Any, K: Any, lam: Any, *, dt: Any = 0) -> sp.Basic:
    """The conditions for ``A + λBK`` to be stable, joined by `sympy.And`.

    A network synchronises just when they hold at each nonzero eigenvalue of its Laplacian.

    Parameters
    ----------
    A, B, K : array_like or sympy.Matrix
    lam : number or sympy expression
        The eigenvalue λ, which is real.
    dt : float or True, optional
        0 for continuous time, which gives the Routh–Hurwitz conditions. True or any positive
        number for the discrete agent ``x⁺ = Ax + Bu``, which gives Jury's.

    Examples
    --------
    >>> import sympy as sp
    >>> k1, k2, lam = sp.symbols("k1 k2 lam", real=True)
    >>> h2d.symbolic.sync_conditions([[0, 1], [2, 0]], [0, 1], [-k1, -k2], lam)
    (k2*lam > 0) & (k1*lam - 2 > 0)
    >>> h2d.symbolic.sync_conditions(1, 1, -k1, lam, dt=True)
    (k1*lam > 0) & (-k1*lam + 2 > 0)
    """
    time = time_base(dt)
    A, B, K = _dynamics(A, B, K, "analyze(net, K).sync_region")
    (closed,), meanings = _polynomial_matrices(A + exact(lam, "lam") * B * K)
    conditions = []
    for margin in time.margins(closed.charpoly()):
        value = sp.factor(margin.as_expr().xreplace(meanings))
        decided = is_positive(value)
        conditions.append(value > 0 if decided is None else decided)
    return sp.And(*conditions)


def cost(
    A: Any,
    B: Any,
    C: Any,
    D: Any,
    E: Any,
    K: Any,
    graph: Any,
    *,
    dt: Any = None,
    measure: str | None = None,
) -> sp.Expr:
    """J(K) in closed form. The agent's matrices and the gain may hold symbols.

    The formula is the cost wherever `sync_conditions` hold at every nonzero eigenvalue, and
    means nothing elsewhere. Where the gain plainly cannot synchronise, it is ``oo``.

    Parameters
    ----------
    A, B, C, D, E, K : array_like or sympy.Matrix
    graph : Graph, anything that `Graph` takes, or Network
        Undirected, with at most 50 nodes. A network brings its leader, its time base and its
        measure. One with sampling, delay, loss, a structure, a coupling or agents that differ is
        refused.
    dt : float or True, optional
        0 for continuous time. True or any positive number for the discrete agent
        ``x⁺ = Ax + Bu + Ed``, whose J is the square of the discrete H2 norm.
    measure : {"edges", "agents"}, optional
        What the disagreement is, as for `Network`.

    Examples
    --------
    >>> import sympy as sp
    >>> k = sp.Symbol("k", positive=True)
    >>> h2d.symbolic.cost(0, 1, [1, 0], [0, 1], 1, -k, h2d.Graph.path(2))
    (4*k**2 + 1)/(2*k)
    >>> h2d.symbolic.cost(1, 1, 1, 0, 1, -k, h2d.Graph.path(2), dt=True, measure="agents")
    -1/(4*k*(k - 1))
    """
    time, power = settings_of(graph, dt, measure)
    A, B, K = _dynamics(A, B, K, "h2dist.cost")
    C, E = exact_matrix(C, "C", cols=A.rows), exact_matrix(E, "E", rows=A.rows)
    D = exact_matrix(D, "D", C.rows, B.cols)
    topology = topology_of(graph)
    unit, chi = characteristic(laplacian_of(topology, "h2dist.cost"))
    if topology.pins is None:
        chi = chi.exquo(sp.Poly(chi.gen))

    x = sp.Dummy(positive=True)  # The eigenvalue is unit·x.
    matrices, meanings = _polynomial_matrices(A + unit * x * B * K, C + unit * x * D * K, E)
    top, bottom = (part.as_expr().xreplace(meanings) for part in time.squared_norm(*matrices))
    if sp.expand(bottom) == 0:
        return sp.oo
    p, q = sp.Poly((unit * x) ** power * top, x), sp.Poly(bottom, x)
    shared = sp.Poly(x ** min(p.monoms()[-1] + q.monoms()[-1]), x)
    # The sum goes first, since it refuses problems on which the sign tests would take minutes.
    total = root_sum(p.exquo(shared), q.exquo(shared), chi)
    for margin in time.margins(matrices[0].charpoly()):
        value = margin.as_expr().xreplace(meanings)
        is_numeric = value.free_symbols <= {x}
        if value.is_nonpositive or (
            is_numeric and not _is_positive_at_roots(sp.Poly(value, x), chi)
        ):
            return sp.oo
    return total


def _dynamics(A: Any, B: Any, K: Any, alternative: str) -> tuple[sp.Matrix, sp.Matrix, sp.Matrix]:
    n = (
        len(np.atleast_1d(np.array(A, dtype=object)))
        if not hasattr(A, "shape")
        else (*A.shape, 1)[0]
    )
    if n > _STATES:
        raise too_large(f"An agent of {n:,} states", f"{_STATES} states", alternative)
    A, B = exact_matrix(A, "A", n, n), exact_matrix(B, "B", rows=n)
    K = exact_matrix(K, "K", B.cols, n)
    symbols = len(A.free_symbols | B.free_symbols | K.free_symbols)
    allowed = max(k for k in range(TERMS) if math.comb(n + k, n) <= TERMS)
    if symbols > allowed:
        what = f"An agent of {n} states with {symbols} symbols in A, B and K"
        raise too_large(what, f"{allowed} symbols", alternative)
    return A, B, K


def _polynomial_matrices(*matrices: sp.Matrix) -> tuple[list[DomainMatrix], dict[sp.Expr, sp.Expr]]:
    """The matrices over one ring of polynomials, and what each of its variables stands for."""
    entries = [entry for M in matrices for entry in M]
    polynomials, options = sp.parallel_poly_from_expr([sp.Dummy(), *entries])
    names = [sp.Dummy() for _ in options.gens]
    domain = sp.QQ.poly_ring(*names)
    elements = (domain.ring.from_dict(k.as_dict()) for k in polynomials[1:])
    return [
        DomainMatrix(
            [[next(elements) for _ in range(M.cols)] for _ in range(M.rows)], M.shape, domain
        )
        for M in matrices
    ], dict(zip(names, options.gens, strict=True))


def _is_positive_at_roots(polynomial: sp.Poly, chi: sp.Poly) -> bool:
    """Whether a polynomial with numbers for coefficients is positive at every root of χ."""
    if polynomial.domain.is_ZZ or polynomial.domain.is_QQ:
        polynomial = polynomial.replace(polynomial.gen, chi.gen)
        if polynomial.is_zero or polynomial.gcd(chi).degree():
            return False
        # The sign is constant on an interval that holds a root of χ and none of the polynomial.
        isolated = sp.intervals([chi.sqf_part(), polynomial.sqf_part()], strict=True, fast=True)
        return all(polynomial.eval((a + b) / 2) > 0 for (a, b), owners in isolated if 0 in owners)
    return all(is_positive(polynomial.as_expr(root)) for root in set(chi.real_roots()))
