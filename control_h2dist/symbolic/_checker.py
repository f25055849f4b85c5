"""Proves identities, and inequalities for all ``0 < λ2 ≤ λ ≤ λN`` and all c in an interval.

The region is written in terms of variables that are free to take any positive or nonnegative
value. An inequality is then proved if its factors have coefficients of one sign. The method is
sound: it may fail on a true claim, but never accepts a false one.
"""

import sympy as sp

from control_h2dist.symbolic._intervals import c, hi, lam, lo
from control_h2dist.symbolic._numbers import without_floats

A, B, C, D, P, At, Bt, Ct, Dt = sp.symbols("A B C D P A^T B^T C^T D^T", commutative=False)

_TRANSPOSES = {A: At, B: Bt, C: Ct, D: Dt, P: P, At: A, Bt: B, Ct: C, Dt: D}
_STANDARD_FORM = {Dt * C: 0, Ct * D: 0, Dt * D: 1}

_below, _above = sp.symbols("below above", nonnegative=True, cls=sp.Dummy)
_position = sp.Dummy("position", positive=True)


def transposed(expression: sp.Expr) -> sp.Expr:
    """The transpose of an expression in the matrix symbols, where P is symmetric."""
    if expression.is_Add:
        return sp.Add(*map(transposed, expression.args))
    if expression.is_Mul:
        return sp.Mul(*map(transposed, reversed(expression.args)))
    return _TRANSPOSES.get(expression, expression)


def is_proved(claim: sp.Rel, c_range: sp.Interval) -> bool:
    """Whether sympy proves the claim for every spectrum and every c in the range."""
    if not (isinstance(c_range, sp.Interval) and _is_above_zero(c_range)):
        raise ValueError(f"c_range must be a sympy Interval of positive numbers, but is {c_range}.")
    claim, c_range = without_floats(claim), without_floats(c_range)
    if isinstance(claim, sp.Eq):
        return bool(sp.simplify(sp.expand(claim.lhs - claim.rhs).subs(_STANDARD_FORM)) == 0)
    if not isinstance(claim, sp.Lt | sp.Le | sp.Gt | sp.Ge):
        return claim is sp.true
    spectrum = {lam: lo + _below, hi: lo + _below + _above}
    return all(
        _is_nonnegative(
            (claim.gts - claim.lts).subs(c, value).subs(spectrum), "=" not in claim.rel_op
        )
        for value in _cases(c_range)
    )


def _is_above_zero(interval: sp.Interval) -> bool:
    return bool(interval.start.is_positive or (interval.start == 0 and interval.left_open))


def _cases(interval: sp.Interval) -> list[sp.Expr]:
    """A general interior point, and each end that belongs to the interval."""
    start, stop = interval.start, interval.end
    inside = start + _position if stop == sp.oo else (start + stop * _position) / (1 + _position)
    return [inside] + [start] * (not interval.left_open) + [stop] * (not interval.right_open)


def _is_nonnegative(expression: sp.Expr, strictly: bool) -> bool:
    numerator, denominator = sp.fraction(sp.cancel(expression))
    if numerator == 0:
        return not strictly
    return _sign(numerator, strictly) * _sign(denominator, strictly=True) > 0


def _sign(polynomial: sp.Expr, strictly: bool) -> int:
    """The sign that a polynomial keeps throughout the region, or 0 if none is proved."""
    variables = lo, _below, _above, _position
    if not (polynomial.free_symbols <= set(variables) and polynomial.is_polynomial(*variables)):
        return 0
    constant, factors = sp.factor_list(polynomial)
    sign = int(sp.sign(constant))
    for factor, power in factors:
        signs = {sp.sign(k) for k in sp.Poly(factor, *variables).coeffs()}
        may_vanish = len(signs) > 1 or factor.subs({_below: 0, _above: 0}) == 0
        if (strictly and may_vanish) or (power % 2 and len(signs) > 1):
            return 0
        sign *= int(signs.pop()) ** power
    return sign
