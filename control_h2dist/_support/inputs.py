"""Users' numbers and matrices in, checked read-only float arrays out."""

import math
import re
from collections.abc import Mapping
from typing import Any

import control as ct
import numpy as np
from scipy import sparse

from control_h2dist._support.arrays import (
    EPS,
    Array,
    diagonal,
    diagonal_scale,
    frozen,
    outer,
    square_root,
    symmetrised,
)
from control_h2dist._support.rounding import SINGLE, rounding_of, typed_time, was_single

#: A weight whose rounding could hide more than this share of it is not passed over in silence.
_COARSEST = 1e-4


def real_array(value: Any, name: str) -> Array:
    """A float copy of any array-like, refusing entries that are not finite real numbers."""
    value = unwrapped(value)
    if np.ma.isMaskedArray(value) and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries. Replace them with finite numbers.")
    try:
        array = np.asarray(value.toarray() if sparse.issparse(value) else value)
        if value is None or array.dtype.kind in "mM":
            raise TypeError
        if has_saved_index(value):
            array = array[:, 1:]
        if array.dtype.kind == "O":
            array = array.astype(complex)
        result = np.array(array.real, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} is not a numeric array: {_why_not_numeric(value)}") from None
    if not np.isfinite(result).all():
        raise ValueError(f"{name} has NaN or infinite entries. Replace them with finite numbers.")
    if array.dtype.kind == "c" and array.imag.any():
        raise ValueError(f"{name} has complex entries. Pass real numbers only.")
    return result


def unwrapped(value: Any) -> Any:
    """The matrix inside a 1 × 1 array of objects, as `loadmat` gives a cell or a struct's field."""
    while isinstance(value, np.ndarray) and value.dtype == object and value.size == 1:
        inner = value.item()
        if inner is value or not (isinstance(inner, np.ndarray) or sparse.issparse(inner)):
            break
        value = inner
    return value


def has_saved_index(value: Any) -> bool:
    """Whether this is a DataFrame whose first column is the index that `to_csv` wrote."""
    names = [str(name) for name in getattr(value, "columns", [])[:2]]
    return names[:1] == ["Unnamed: 0"] and names[1:] not in ([], ["Unnamed: 1"])


def _why_not_numeric(value: Any) -> str:
    """The cause and the remedy, for something that `real_array` could not convert."""
    fields = getattr(getattr(value, "dtype", None), "names", None)
    if fields or isinstance(value, Mapping):
        listed = [repr(field) for field in fields or value if not str(field).startswith("__")]
        return f"it has the fields {', '.join(listed[:10])}. Pass the one that holds the numbers."
    if isinstance(value, np.ndarray | list | tuple) or hasattr(value, "iloc"):
        is_cell = isinstance(value, np.ndarray) and value.dtype == object
        for entry in _entries(value):
            if is_cell and (isinstance(entry, np.ndarray) or sparse.issparse(entry)):
                return f"it holds {value.size} arrays, as a MATLAB cell array does. Pass one."
            if isinstance(entry, str | bytes) and not is_numeral(entry):
                return f"it holds the text {entry!r}. " + (
                    "If that is a number, read the file with pandas' decimal= or thousands=."
                    if re.fullmatch(r"[-+−]?\d[\d.,'\s]*([eE][-+]?\d+)?", str(entry).strip())
                    else "Leave out headers, labels and units, and fill any gaps."
                )
    return f"got {type(value).__name__}. Pass real numbers, in rows of equal length."


def _entries(value: Any) -> list[Any]:
    try:
        return np.asarray(value, dtype=object).ravel().tolist()
    except ValueError:  # Its rows are arrays of different shapes.
        return []


def is_numeral(text: Any) -> bool:
    """Whether this is a number, or a number written out."""
    try:
        float(text)
    except (TypeError, ValueError):
        return False
    return True


def matrix(
    value: Any, name: str, rows: int | None = None, cols: int | None = None, *, why: str = ""
) -> Array:
    """A read-only matrix of the given shape; a flat vector is turned the way that fits."""
    array = real_array(value, name)
    given = array.shape
    if array.ndim == 0 and array == 0:
        array = np.zeros((rows or 1, cols or 1))
    elif array.ndim < 2:
        is_column = cols == 1 or (cols is None and rows != 1)
        array = array.reshape((-1, 1) if is_column else (1, -1))
    if array.size == 0:
        raise ct.ControlDimension(f"{name} is empty. It needs at least one row and one column.")
    if array.ndim > 2 or rows not in (None, len(array)) or cols not in (None, array.shape[1]):
        raise ct.ControlDimension(
            f"{name} has shape {given}, but must have shape ({rows or 'any'}, {cols or 'any'})"
            + (f": {why}." if why else ".")
        )
    return frozen(array)


def square_matrix(value: Any, name: str) -> Array:
    """A read-only square matrix of any order."""
    array = real_array(value, name)
    order = len(array) if array.ndim else 1
    return matrix(array, name, order, order, why="it must be square")


def symmetric(matrices: Array, name: str) -> Array:
    """Remove an asymmetry that comes from rounding, and refuse any other."""
    scale = np.sqrt(np.abs(diagonal(matrices)))
    share = SINGLE if was_single(matrices) else 1e-7
    allowed = share * outer(scale) + 100 * EPS * np.abs(matrices).max()
    if (np.abs(matrices - matrices.mT) > allowed).any():
        raise ValueError(f"{name} is not symmetric. If that is meant, pass ({name} + {name}.T)/2.")
    return symmetrised(matrices)


def weight_root(value: Any, name: str, order: int) -> Array:
    """F with ``FᵀF`` equal to a weight or covariance; a scalar or flat vector is its diagonal."""
    array = real_array(value, name)
    if array.ndim == 0 or array.shape == (order,):
        array = array * np.eye(order)
    given = matrix(array, name, order, order)
    weight = symmetric(given, name)
    least = np.linalg.eigvalsh(weight)[0]
    if np.linalg.eigvalsh(weight / outer(diagonal_scale(weight)))[0] < -_slack(given) and (
        least < -order * EPS * np.abs(weight).max() or diagonal(weight).min() < 0
    ):
        raise ValueError(
            f"{name} is indefinite or negative: it has the eigenvalue {least:.6g}. "
            "Pass a positive semidefinite matrix."
        )
    return square_root(weight)


def _slack(weight: Array) -> float:
    """How far below zero rounding can push an eigenvalue, with the diagonal scaled to about 1."""
    relative, absolute = rounding_of(weight, telling=np.triu(weight, 1))
    least = diagonal(weight)[diagonal(weight) > 0].min(initial=np.inf)
    return 1e-12 + len(weight) * min(relative + absolute / max(least, EPS), _COARSEST)


def number(value: Any, name: str) -> float:
    """One finite real number."""
    try:
        if isinstance(value, str | bool):
            raise ValueError
        return float(real_array(value, name).item())
    except ValueError:
        raise ValueError(f"{name} must be one finite real number, but is {value!r}.") from None


def flag(value: Any, name: str) -> bool:
    """True or False. Anything else, such as "no", might be misread."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, but is {value!r}.")
    return bool(value)


def duration(value: Any, name: str) -> float:
    """One time, as it was typed before single precision rounded it."""
    return typed_time(number(value, name))


def positive(value: Any, name: str) -> float:
    """One positive real number."""
    if (result := number(value, name)) <= 0:
        raise ValueError(f"{name} must be positive, but is {result:g}.")
    return result


def cost_limit(gamma: Any) -> float:
    """The user's gamma, where None or infinity means no limit."""
    if gamma is None or (isinstance(gamma, float) and gamma == math.inf):
        return math.inf
    return positive(gamma, "gamma, the limit on the squared H2 norm,")
