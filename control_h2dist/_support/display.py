"""Short summaries, for a terminal and for a notebook."""

import html
import math
import textwrap
from collections.abc import Callable, Sequence
from decimal import ROUND_CEILING, Context
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from control_h2dist._support.arrays import Array

#: The columns that printed text may fill.
WIDTH = 88

#: Solvers leave about this share of a gain in the entries that should be zero.
_NOISE = 1e-9

_QUOTED = "Only reported by the file:"


class Summary(NamedTuple):
    title: str
    rows: dict[str, str]
    notes: Sequence[str] = ()
    #: Text from a file. It is set apart, so that it cannot pass for a row or a note of ours.
    quoted: Sequence[str] = ()


class Summarised:
    """Prints as its `_summary`."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        title, rows, notes, quoted = self._summary()
        width = max(map(len, rows)) + 4
        lines = [title]
        for label, value in rows.items():
            lines.append(f"  {label}".ljust(width) + value.replace("\n", "\n" + " " * width))
        lines += [textwrap.fill(note, WIDTH) for note in notes] + [_QUOTED] * bool(quoted)
        lines += [textwrap.indent(textwrap.fill(note, WIDTH - 2), "> ") for note in quoted]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        title, rows, notes, quoted = self._summary()
        left = 'style="text-align: left; white-space: pre"'
        cells = "".join(
            f"<tr><th {left}>{html.escape(label)}</th>"
            f"<td {left}><samp>{html.escape(value)}</samp></td></tr>"
            for label, value in rows.items()
        )
        remarks = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
        remarks += f"<p>{_QUOTED}</p>" * bool(quoted)
        remarks += "".join(f"<blockquote>{html.escape(note)}</blockquote>" for note in quoted)
        return f"<p><strong>{html.escape(title)}</strong></p><table>{cells}</table>{remarks}"


def counted(count: int, noun: str) -> str:
    """Such as "1 edge" or "1,000 edges"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def upper(bound: float, digits: int = 6) -> str:
    """An upper bound, rounded up so that what is printed is true as well."""
    return f"{float(Context(digits, ROUND_CEILING).create_decimal(bound)):.{digits}g}"


def above_one(ratio: float) -> str:
    """A ratio to six digits, or to as many more as it takes to show how far it exceeds 1."""
    digits = 2 - math.floor(math.log10(ratio - 1)) if 1 < ratio < 2 else 0
    return f"{ratio:.{max(digits, 6)}g}"


def gain(K: Array) -> str:
    """A matrix to six digits, shortened if it is large."""
    return np.array2string(
        K + 0.0, formatter={"float_kind": "{:.6g}".format}, threshold=60, max_line_width=WIDTH - 16
    )


def denoised(K: Array, A: Array, B: Array) -> Array:
    """The gain of the loop ``A + BK``, with zeros in the place of rounding noise.

    A tiny entry may matter, if its state has other units or moves slowly. So it must also be tiny
    in the units that balance the loop.
    """
    sizes = np.abs(K)
    scale = lapack.dgebal(np.abs(A) + np.abs(B) @ sizes, scale=1, permute=0)[3]
    effects = np.linalg.norm(B / scale[:, None], axis=0)[:, None] * sizes * scale
    return np.where((sizes < _NOISE * sizes.max()) & (effects < _NOISE * effects.max()), 0.0, K)


def estimate(value: float, error: float) -> str:
    """A cost, which never looks exact unless it is."""
    return f"{value:.6g} ± {error:.2g} (estimate)" if error else f"{value:.6g}"


def attempt(describe: Callable[[], str]) -> str:
    """A field that may be beyond double precision, or a size limit. Printing must not fail."""
    try:
        return describe()
    except ValueError:
        return "undecided: ask for it to see why"


def string_scope(is_lossy: bool, has_kinds: bool = False) -> str:
    """What a string gain is about, if not the plain motion of equal agents."""
    return " in the mean" * is_lossy + ", kind by kind" * has_kinds
