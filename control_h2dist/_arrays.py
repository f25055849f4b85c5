"""Users' numbers and matrices in, checked read-only float arrays out."""

import math
from typing import Any, TypeAlias

import control as ct
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

EPS = float(np.finfo(float).eps)

#: No dense array with more entries than this (800 MB) is built from a network.
DENSE_ENTRIES = 10**8


class ReadOnlyArrays:
    """Keeps an object's arrays read-only through `copy` and `pickle`, which unlock them."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for value in state.values():
            if isinstance(value, np.ndarray):
                frozen(value)


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """Lock an array that we own against writing, and return it."""
    array.flags.writeable = False
    return array


def symmetrised(matrices: Array) -> Array:
    """The symmetric part of a matrix, or of each in a stack."""
    return (matrices + matrices.mT) / 2


def diagonal(matrices: NDArray[Any]) -> NDArray[Any]:
    """The diagonal of a matrix, or of each in a stack."""
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def largest(matrices: Array) -> Array:
    """The largest absolute entry of a matrix, or of each in a stack."""
    return np.abs(matrices).max(axis=(-2, -1))


def outer(vectors: Array) -> Array:
    """``v vᵀ`` for a vector, or for each in a stack."""
    return vectors[..., :, None] * vectors[..., None, :]


def diagonal_scale(matrices: Array) -> Array:
    """Powers of two s that bring the diagonal of ``M / outer(s)`` close to ±1, without rounding."""
    return np.ldexp(1.0, np.frexp(diagonal(matrices))[1] // 2)


def square_root(matrices: Array) -> Array:
    """F with ``FᵀF = M`` for semidefinite M, accurate however its states are scaled."""
    scale = np.sqrt(np.abs(diagonal(matrices)))
    values, vectors = np.linalg.eigh(matrices / outer(np.where(scale > 0, scale, 1)))
    root = (vectors * np.sqrt(np.maximum(values, 0))[..., None, :]) @ vectors.mT
    return root * scale[..., None, :]


def chunks(count: int, order: int) -> list[slice]:
    """Cut a stack of `count` matrices of this order into pieces of about a megabyte."""
    step = max(1, 2**17 // max(order, 1) ** 2)
    return [slice(start, start + step) for start in range(0, count, step)]


def real_array(value: Any, name: str) -> Array:
    """A float copy of any array-like, refusing entries that are not finite real numbers."""
    try:
        array = np.asarray(value.toarray() if sparse.issparse(value) else value)
        if value is None or array.dtype.kind in "mM":
            raise TypeError
        if array.dtype.kind == "O":
            array = array.astype(complex)
        result = np.array(array.real, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"{name} is not a numeric array: got {type(value).__name__}. "
            "Pass real numbers, in rows of equal length."
        ) from None
    if not np.isfinite(result).all():
        raise ValueError(f"{name} has NaN or infinite entries. Replace them with finite numbers.")
    if array.dtype.kind == "c" and array.imag.any():
        raise ValueError(f"{name} has complex entries. Pass real numbers only.")
    return result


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
    allowed = 1e-7 * outer(scale) + 100 * EPS * np.abs(matrices).max()
    if (np.abs(matrices - matrices.mT) > allowed).any():
        raise ValueError(f"{name} is not symmetric. If that is meant, pass ({name} + {name}.T)/2.")
    return symmetrised(matrices)


def weight_root(value: Any, name: str, order: int) -> Array:
    """F with ``FᵀF`` equal to a weight or covariance; a scalar or flat vector is its diagonal."""
    array = real_array(value, name)
    if array.ndim == 0 or array.shape == (order,):
        array = array * np.eye(order)
    weight = symmetric(matrix(array, name, order, order), name)
    least = np.linalg.eigvalsh(weight)[0]
    if np.linalg.eigvalsh(weight / outer(diagonal_scale(weight)))[0] < -1e-12 and (
        least < -order * EPS * np.abs(weight).max() or diagonal(weight).min() < 0
    ):
        raise ValueError(
            f"{name} is indefinite or negative: it has the eigenvalue {least:.6g}. "
            "Pass a positive semidefinite matrix."
        )
    return square_root(weight)


def number(value: Any, name: str) -> float:
    """One finite real number."""
    try:
        if isinstance(value, str | bool):
            raise ValueError
        return float(real_array(value, name).item())
    except ValueError:
        raise ValueError(f"{name} must be one finite real number, but is {value!r}.") from None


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
