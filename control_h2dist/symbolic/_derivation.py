"""The proof of both of the paper's designs, as steps that sympy checks."""

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import sympy as sp

from control_h2dist.symbolic._checker import A, At, B, Bt, C, Ct, D, P, is_proved, transposed
from control_h2dist.symbolic._intervals import c, c_intervals, coefficient, hi, lam, landmarks, lo

_ANY_C = sp.Interval.open(0, sp.oo)
_TEXT = {
    "lambda_2": "λ2",
    "lambda_N": "λN",
    "lambda": "λ",
    "^T": "ᵀ",
    "**(-2)": "⁻²",
    "**2": "²",
    "**3": "³",
}
_TEXT |= {"*": "·", "<=": "≤", ">=": "≥", "sqrt(5)": "√5"}


@dataclass(frozen=True, repr=False)
class Step:
    """A claim about c, λ, λ2 and λN, with its meaning in words.

    To try a claim of your own, use the positive symbols ``c``, ``lambda``, ``lambda_2`` and
    ``lambda_N``.

    >>> import sympy as sp
    >>> c, lam = sp.symbols("c lambda", positive=True)
    >>> claim = c**2 * lam**3 - 2 * c * lam < 0
    >>> h2d.symbolic.Step("Any c up to 1 will do.", claim, sp.Interval.Lopen(0, 1)).verify()
    False
    """

    statement: str
    claim: sp.Rel
    c_range: sp.Interval = _ANY_C

    def verify(self) -> bool:
        """Whether sympy proves the claim for all ``0 < λ2 ≤ λ ≤ λN`` and all c in `c_range`."""
        return is_proved(self.claim, self.c_range)

    def _range(self, show: Callable[[sp.Expr], str], weak: str) -> str:
        start, stop, left_open, right_open = self.c_range.args
        upper = "" if stop == sp.oo else f" {'<' if right_open else weak} {show(stop)}"
        return f"{show(start)} {'<' if left_open else weak} c{upper}"

    def __repr__(self) -> str:
        claim = self.claim
        lines = [str(claim)]
        if isinstance(claim, sp.Rel):
            lines = [f"{claim.lhs}", f"  {claim.rel_op.replace('==', '=')} {claim.rhs}"]
        if self.c_range != _ANY_C:
            lines.append(f"  for {self._range(str, '<=')}")
        formula = "\n".join(lines)
        for plain, pretty in _TEXT.items():
            formula = formula.replace(plain, pretty)
        if len(short := " ".join(formula.split())) <= 80:
            formula = short
        return f"{textwrap.fill(self.statement, 84)}\n{textwrap.indent(formula, '    ')}"

    def _repr_latex_(self) -> str:
        where = (
            r"\qquad \text{for } " + self._range(sp.latex, r"\le") if self.c_range != _ANY_C else ""
        )
        return f"{self.statement}\n$${sp.latex(self.claim)} {where}$$"


class Derivation(tuple[Step, ...]):
    """The steps in order. Prints as text, and as LaTeX in Jupyter."""

    def __repr__(self) -> str:
        return "\n\n".join(f"{k}. {step}" for k, step in enumerate(self, 1))

    def _repr_latex_(self) -> str:
        return "\n\n".join(f"({k}) {step._repr_latex_()}" for k, step in enumerate(self, 1))

    _repr_markdown_ = _repr_latex_


@cache
def derivation() -> Derivation:
    """The proof of both designs and of the best c, with every step checked by sympy.

    >>> steps = h2d.symbolic.derivation()
    >>> all(step.verify() for step in steps)
    True
    """
    steps = Derivation([_riccati_step(), *_worst_mode_steps(), *_best_c_steps()])
    for step in steps:
        if not step.verify():
            raise RuntimeError(f"sympy could not prove this step:\n{step}")
    return steps


def _riccati_step() -> Step:
    K = -c * Bt * P
    closed, output = A + lam * B * K, C + lam * D * K
    return Step(
        "With K = −cBᵀP, DᵀC = 0 and DᵀD = I, the left side of the Lyapunov inequality of mode λ "
        "is that of a Riccati inequality. Call the coefficient of PBBᵀP g(λ). Since λ ≤ λN, one P "
        "serves all modes if it serves λN·CᵀC and the greatest g.",
        sp.Eq(
            transposed(closed) * P + P * closed + lam * transposed(output) * output,
            At * P + P * A + coefficient(c, lam) * P * B * Bt * P + lam * Ct * C,
            evaluate=False,
        ),
    )


def _worst_mode_steps() -> list[Step]:
    first, second = c_intervals(lo, hi)
    g, g_lo, g_hi = (coefficient(c, value) for value in (lam, lo, hi))
    return [
        Step(
            "g lies below its chord, so the worst mode is at an end of the spectrum.",
            (hi - lo) * g <= (hi - lam) * g_lo + (lam - lo) * g_hi,
        ),
        Step(
            "The two ends change places at c*, where the last factor vanishes.",
            sp.Eq(g_hi - g_lo, sp.collect(sp.factor(g_hi - g_lo), c), evaluate=False),
        ),
        Step("In interval 1 the worst mode is λ2.", g <= g_lo, first),
        Step("In interval 2 the worst mode is λN.", g <= g_hi, second),
        Step(
            "In interval 1 the worst coefficient is negative, so the Riccati equation has a "
            "solution for every stabilisable agent.",
            g_lo < 0,
            first,
        ),
        Step("The same holds in interval 2.", g_hi < 0, second),
        Step("It fails for every larger c.", g_hi >= 0, sp.Interval(second.end, sp.oo)),
    ]


def _best_c_steps() -> list[Step]:
    switch, vertex, _ = landmarks()
    ratio = sp.Dummy(positive=True)
    (golden,) = sp.solve((vertex - switch).subs({lo: ratio, hi: 1}), ratio)
    distance = lo / hi - golden
    cofactor = sp.factor(sp.cancel((vertex - switch) / distance, extension=True))
    slope = coefficient(c, hi).diff(c)
    return [
        Step(
            "P, and with it the bound, falls as the worst coefficient falls. In interval 1 that "
            "coefficient has a negative slope in c, so c* is the best choice there.",
            coefficient(c, lo).diff(c) < 0,
            c_intervals(lo, hi)[0],
        ),
        Step(
            "In interval 2 its slope is negative below 1/λN² and positive above. So the best c is "
            "the larger of c* and 1/λN².",
            sp.Eq(slope, sp.Mul(slope.diff(c), c - vertex, evaluate=False), evaluate=False),
        ),
        Step(
            "A factor of their difference vanishes where λ2/λN is 1 over the golden ratio.",
            sp.Eq(vertex - switch, distance * cofactor, evaluate=False),
        ),
        Step(
            "The other factor is positive, so 1/λN² is best just when λ2/λN exceeds that, 0.618.",
            sp.Gt(cofactor, 0, evaluate=False),
        ),
    ]
