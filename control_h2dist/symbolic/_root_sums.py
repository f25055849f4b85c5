"""The sum of a rational function over the roots of a polynomial, without finding them."""

import math

import sympy as sp
from sympy.polys.matrices import DomainMatrix
from sympy.polys.rings import PolyElement

from control_h2dist.symbolic._numbers import too_large

#: The most terms that the denominator of a closed form may have.
TERMS = 3000


def root_sum(p: sp.Poly, q: sp.Poly, chi: sp.Poly) -> sp.Expr:
    """``Σ p/q`` over the roots of the monic polynomial χ; ``oo`` if one is a root of q.

    These are the residues of ``pχ'/(qχ)`` at the roots of χ. All residues add up to zero, so the
    work can be done modulo q, whose degree does not grow with the graph.
    """
    if p.is_zero:
        return sp.S.Zero
    coefficients, meanings = _abbreviated(p.all_coeffs(), q.all_coeffs(), chi.degree())
    variable = sp.Dummy()
    ring, (mu, *elements) = sp.sring([variable, *coefficients], variable, *meanings, field=True)
    tops, bottoms = elements[: p.degree() + 1], elements[p.degree() + 1 :]
    lead = bottoms[0]

    def stretched(terms: list[PolyElement]) -> PolyElement:
        """The polynomial in μ = lead·λ, in which q is monic: then nothing needs fractions."""
        return sum(
            (t * lead**k * mu ** (len(terms) - 1 - k) for k, t in enumerate(terms)), ring.zero
        )

    Q, X = stretched(bottoms).exquo(lead), stretched([ring(k) for k in chi.all_coeffs()])
    whole, rest = divmod(stretched(tops), Q)
    numerator = ((whole * X.diff(mu)) % X).coeff_wrt(mu, chi.degree() - 1)
    denominator = ring.one
    if degree := q.degree():
        # Cramer's rule for the leading coefficient of rest·χ'/χ modulo q.
        columns = [X % Q]
        while len(columns) < degree:
            columns.append((mu * columns[-1]) % Q)
        target = (rest * (X.diff(mu) % Q)) % Q
        denominator, top = (
            determinant([[column.coeff_wrt(mu, k) for k in range(degree)] for column in matrix])
            for matrix in (columns, [*columns[:-1], target])
        )
        numerator = numerator * denominator - top
    if not denominator:
        return sp.oo
    power = degree - 1 - p.degree()
    numerator, denominator = numerator * lead ** max(power, 0), denominator * lead ** max(-power, 0)
    for factor, _ in lead.factor_list()[1]:
        while not (
            (above := divmod(numerator, factor))[1] or (below := divmod(denominator, factor))[1]
        ):
            numerator, denominator = above[0], below[0]
    return _fraction(numerator, denominator, meanings)


def determinant(rows: list[list[PolyElement]]) -> PolyElement:
    """The determinant of a matrix of polynomials, by a method that never divides."""
    matrix = DomainMatrix(rows, (len(rows), len(rows)), rows[0][0].ring.to_domain())
    return matrix.charpoly()[-1] * (-1) ** len(rows)


def _abbreviated(
    tops: list[sp.Expr], bottoms: list[sp.Expr], roots: int
) -> tuple[list[sp.Expr], dict[sp.Expr, sp.Expr]]:
    """The coefficients in the variables that give the shorter result, and what those stand for.

    The variables are the user's own, or one for each coefficient that is not rational.
    """
    coefficients = tops + bottoms
    names = {k: sp.Dummy() for k in coefficients if not k.is_Rational}
    terms = math.comb(roots + max(len(names.keys() & bottoms), 1) - 1, roots)
    meanings = {name: k for k, name in names.items()}
    own = sorted(set().union(*(k.free_symbols for k in coefficients)), key=sp.default_sort_key)
    if own and all(_is_rational_polynomial(k, own) for k in coefficients):
        degrees = [max(sp.degree(k, symbol) for k in bottoms) for symbol in own]
        if (own_terms := math.prod(roots * degree + 1 for degree in degrees)) <= terms:
            terms, names, meanings = own_terms, {}, {symbol: symbol for symbol in own}
    if terms > TERMS:
        what = f"A closed form of about {terms:,} terms"
        raise too_large(what, f"{TERMS:,} terms", "h2dist.cost, or give some symbols values")
    return [names.get(k, k) for k in coefficients], meanings


def _is_rational_polynomial(expression: sp.Expr, symbols: list[sp.Symbol]) -> bool:
    polynomial = expression.as_poly(*symbols)
    return polynomial is not None and all(k.is_Rational for k in polynomial.coeffs())


def _fraction(top: PolyElement, bottom: PolyElement, meanings: dict[sp.Expr, sp.Expr]) -> sp.Expr:
    """The ratio in the user's symbols, with whole coefficients; factored if it is short."""
    (above, top), (below, bottom) = top.primitive(), bottom.primitive()
    ratio = top.as_expr().xreplace(meanings) / bottom.as_expr().xreplace(meanings)
    ratio *= sp.Rational(above / below)
    is_short = len(top) + len(bottom) <= 50 and max(top.max_norm(), bottom.max_norm()) < 10**30
    return sp.factor(ratio) if is_short and sp.count_ops(ratio) <= 600 else ratio
