"""Array types, and small operations on a matrix or on a stack of matrices."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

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


def padded(matrices: Array, rows: int, cols: int) -> Array:
    """A copy of a matrix, or of each in a stack, with so many more rows and columns of zeros."""
    *stack, height, width = matrices.shape
    result = np.zeros((*stack, height + rows, width + cols))
    result[..., :height, :width] = matrices
    return result
