"""Changes of the states' units and order, which round nothing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from control_h2dist._support.arrays import Array, Indices

#: Up to this order a matrix is too small to hold a string, and sorting it would only cost time.
_SMALL = 8


def balancing(A: Array) -> Array:
    """Powers of two s for which the rows and columns of ``diag(1/s) A diag(s)`` weigh the same."""
    return np.asarray(lapack.dgebal(A, scale=1, permute=0)[3])


def rescaled(A: Array, scale: Array) -> Array:
    """``diag(1/s) A diag(s)``, for one matrix or a stack."""
    return A * scale[..., None, :] / scale[..., :, None]


def state_scale(A: Array, B: Array, C: Array) -> Array:
    """The size of each state at which a system's input, dynamics and output are in balance."""
    links = np.zeros((len(A) + 1, len(A) + 1))
    links[:-1, :-1] = A - np.diag(np.diag(A))
    links[:-1, -1] = np.linalg.norm(B, axis=1)
    links[-1, :-1] = np.linalg.norm(C, axis=0)
    scale = balancing(links)
    return scale[:-1] / scale[-1]


def triangular_order(stack: NDArray[Any]) -> Indices | slice:
    """An order of the states in which all these matrices are block upper triangular.

    LAPACK then keeps the zeros below the blocks. In another order it fills them with rounding,
    which scatters the eigenvalues that the blocks share, as the agents of a chain do.
    """
    order = stack.shape[-1]
    if order <= _SMALL:
        return slice(None)
    reaches, count = stack.any(axis=0) | np.eye(order, dtype=bool), 0
    while count < (count := int(reaches.sum())) < order**2:
        reaches = (paths := reaches.astype(np.float32)) @ paths > 0
    if count == order**2:
        return slice(None)
    # A state depends on more states than any in a later block. Each block goes by its first state.
    return np.lexsort([(reaches & reaches.T).argmax(axis=1), -reaches.sum(axis=1)])
