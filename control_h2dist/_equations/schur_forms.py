"""The Schur forms of a stack of matrices, and Slycot's unchecked Lyapunov solutions in them."""

from contextlib import suppress
from typing import Any

import numpy as np
import slycot
from numpy.typing import NDArray
from scipy.linalg import lapack
from slycot.exceptions import SlycotError, SlycotWarning

from control_h2dist._equations.scaling import triangular_order
from control_h2dist._support.arrays import EPS, Array, Indices, Mask, largest, symmetrised

#: Below this norm of the increment, ``I + A/2`` is well conditioned, and ``I + A`` loses digits.
_SHORT_STEP = 1.0

#: A call of Slycot has more overhead than a small equation has work. So small equations are solved
#: side by side, as one that is block diagonal. Beyond this order its zeros would cost too much.
_PACKED_ORDER = 18

#: With this margin, every divisor in a solve exceeds its cube, which is far above rounding. That
#: also holds for the divisors between two matrices in a pack.
_WIDE_MARGIN = 1e-4


class SchurForms:
    """``A = UTUᵀ`` for each matrix. In discrete time A is the increment ``A_d − I``.

    With a short sample time A_d is close to I, and has lost the digits that decide the solution.
    The increment keeps them. With ``M = I + A/2`` the equation is ``AᵀYM + MᵀYA + Q = 0``, which is
    the continuous one for the Cayley transform ``AM⁻¹``. Slycot solves that if the step is short,
    and otherwise the discrete equation itself.
    """

    def __init__(self, A: Array, is_discrete: bool) -> None:
        # In the triangular order, LAPACK leaves the zeros below the blocks as they are.
        order, identity = triangular_order(A), np.eye(A.shape[-1])
        A, self._inverse = A[:, order][:, :, order], None
        self._is_long = is_discrete & (np.abs(A).sum(axis=1).max(axis=1) >= _SHORT_STEP)
        if is_discrete:
            inverse = np.linalg.inv(identity + ~self._is_long[:, None, None] * A / 2)
            A, self._inverse = A @ inverse, np.empty_like(A)
            states = np.arange(len(identity))[order]
            self._inverse[:, states[:, None], states] = inverse
        T, _, real, imaginary, U, _, failed = zip(*(lapack.dgees(bool, M) for M in A), strict=True)
        self._U, size = np.empty_like(A), largest(np.array(T)) + 1e-300
        self._U[:, order], poles = U, np.array(real) + 1j * np.array(imaginary)
        # A continuous equation is scaled to the size 1, so that none in a pack dwarfs another.
        self._size = np.where(self._is_long, 1, np.ldexp(1.0, np.frexp(size)[1]))[:, None, None]
        self._T = T / self._size + self._is_long[:, None, None] * identity
        #: How far inside the stable region all poles lie, as a share of the matrix's size.
        self.margins = np.where(
            self._is_long,
            (1 - np.abs(1 + poles).max(axis=1)) / (1 + size) / (1 + size),
            -poles.real.max(axis=1) / size,
        )
        self._is_regular: Mask = np.array(failed) == 0
        for k in np.flatnonzero(self._is_regular & (self.margins < _WIDE_MARGIN)).tolist():
            self._is_regular[k] = not self._is_singular(k, poles[k], size[k])
        self.margins[~self._is_regular] = 0

    def _is_singular(self, k: int, poles: NDArray[Any], size: float) -> bool:
        """Whether two poles sum to zero, or in discrete time multiply to 1, within rounding.

        Slycot would warn of that, and a warning can be silenced only for the whole process. So
        LAPACK's triangular solver, which makes the same test and returns a flag, is asked first.
        """
        if self._is_long[k]:
            return bool(np.abs(1 - np.outer(1 + poles, 1 + poles)).min() <= 8 * EPS * (1 + size))
        return bool(lapack.dtrsyl(self._T[k], self._T[k], 0 * self._T[k], trana="T")[2])

    def solve(self, which: Indices, Q: Array, transpose: str) -> Array:
        """The solution for each of these matrices with its own Q; NaN where there is none."""
        if self._inverse is not None:
            side = self._inverse[which] if transpose == "T" else self._inverse[which].mT
            Q = side @ Q @ side.mT
        X, right = np.full_like(Q, np.nan), -Q / self._size[which]
        is_usable = self._is_regular[which] & np.isfinite(right).all(axis=(1, 2))
        kinds = 2 * self._is_long[which] + (self.margins[which] >= _WIDE_MARGIN)
        for kind in set(kinds[is_usable].tolist()):
            (is_long, may_pack), rows = divmod(kind, 2), is_usable & (kinds == kind)
            stacks = np.array([self._T[which[rows]], self._U[which[rows]], right[rows]])
            most = max(1, may_pack * _PACKED_ORDER // Q.shape[-1])
            X[rows] = _in_packs(stacks, most, dico="CD"[is_long], trana=transpose)
        return symmetrised(X)


def _in_packs(stacks: Array, most: int, **options: str) -> Array:
    """The solutions for the stacks of T, U and the right side, up to `most` in one call."""
    count, n = stacks.shape[1:3]
    packs = -(-count // most)
    each = np.arange(-(-count // packs))
    # The last pack is filled up with the first equations again.
    members = np.arange(packs * len(each)).reshape(packs, -1).T % count
    blocks = np.zeros((3, packs, len(each), n, len(each), n))
    blocks[:, :, each, :, each] = stacks[:, members].swapaxes(0, 1)
    X = np.full((packs, len(each) * n, len(each) * n), np.nan)
    for k, (T, U, right) in enumerate(blocks.reshape(3, *X.shape).swapaxes(0, 1)):
        with suppress(SlycotError, SlycotWarning):
            _, _, solution, shrink, *_ = slycot.sb03md57(T, U, right, fact="F", **options)
            X[k] = solution if shrink == 1 else np.nan
    return np.einsum("piaib->piab", X.reshape(blocks.shape[1:])).reshape(-1, n, n)[:count]
