"""Every eigenvalue of a Laplacian, by the dense or the banded solver: whichever is less work."""

import math

import numpy as np
import scipy.linalg

from control_h2dist._spectrum import banded
from control_h2dist._spectrum.exact import ExactSpectrum
from control_h2dist._spectrum.laplacian import Laplacian, too_weakly_connected
from control_h2dist._support.arrays import EPS, Array

#: Any graph is listed up to this many nodes, where the dense solver takes some ten seconds.
DENSE_NODES = 5000

#: The banded solver may take a little longer than that: enough for a band of 7 at 20,000 nodes.
_MOST_WORK = 1.2 * DENSE_NODES**3

#: A wider graph beyond `DENSE_NODES` is a mesh. Its enclosure is dozens of times quicker.
_WIDEST_BAND = 10

#: Eigenvalues below this share of the largest have fewer than nine digits, until refined.
_SMALL = 1e-7

#: Differences along the edges are formed this many at a time, which takes 32 MB.
_BLOCK_ENTRIES = 2**22


def exact_spectrum(laplacian: Laplacian) -> ExactSpectrum | None:
    """All nonzero eigenvalues, each with nearly all its digits; None if that is too much work."""
    if (narrow := _narrowed(laplacian)) is not None:
        values = banded.eigenvalues(narrow)
        if (least := _banded_least(narrow, values)) is not None:
            return _with_errors(laplacian, values, least)
    if laplacian.size > DENSE_NODES:
        return None
    values = _dense_eigenvalues(laplacian)
    return _with_errors(laplacian, values, _dense_least(laplacian, values))


def is_listable(laplacian: Laplacian) -> bool:
    """Whether a solver for all eigenvalues is affordable. This is quick to tell."""
    return laplacian.size <= DENSE_NODES or _narrowed(laplacian) is not None


def unrefined_eigenvalues(laplacian: Laplacian) -> Array:
    """All N eigenvalues of a listable graph in any number of parts, to ε times the greatest."""
    narrow = _narrowed(laplacian)
    return _dense_eigenvalues(laplacian) if narrow is None else banded.eigenvalues(narrow)


def _narrowed(laplacian: Laplacian) -> Laplacian | None:
    size = laplacian.size
    if size > DENSE_NODES:
        return banded.narrowed(laplacian, _MOST_WORK, _WIDEST_BAND)
    # The dense solver can use several cores, so the banded one must promise to halve the work.
    return banded.narrowed(laplacian, size**3 / 2, size)


def _dense_eigenvalues(laplacian: Laplacian) -> Array:
    # The transpose is in Fortran's order, so LAPACK needs no copy.
    dense = laplacian.matrix.toarray().T
    return scipy.linalg.eigvalsh(dense, overwrite_a=True, check_finite=False, driver="ev")


def _noise(laplacian: Laplacian) -> float:
    """A solver's error as a share of the greatest eigenvalue: N roundings add up like √N."""
    return (8 + math.sqrt(laplacian.size)) * EPS


def _small_count(laplacian: Laplacian, values: Array) -> int:
    """How many eigenvalues to refine. The zero one counts, unless it is the only small one."""
    count = int(np.searchsorted(values, _SMALL * values[-1]))
    return count if count > laplacian.is_singular and len(laplacian.weights) else 0


def _dense_least(laplacian: Laplacian, values: Array) -> Array:
    """The small eigenvalues again, to high relative accuracy."""
    if not (count := _small_count(laplacian, values)):
        return values[:0]
    vectors = scipy.linalg.eigh(laplacian.matrix.toarray(), subset_by_index=(0, count - 1))[1]
    return scipy.linalg.svdvals(_differences(laplacian, vectors))[::-1] ** 2


def _banded_least(laplacian: Laplacian, values: Array) -> Array | None:
    """The same without a dense matrix; None if they are too many, or fail their check."""
    if not (count := _small_count(laplacian, values)):
        return values[:0]
    basis = banded.low_subspace(laplacian, values, _SMALL * values[-1])
    if basis is None:
        return None
    _, roots, rotation = scipy.linalg.svd(_differences(laplacian, basis))
    least, vectors = roots[::-1][:count] ** 2, basis @ rotation[::-1][:count].T
    # The errors that we state need vectors as good as the dense solver's, with none missed.
    residual = scipy.linalg.norm(laplacian.matrix @ vectors - vectors * least, 2)
    error_bound = max(residual, np.abs(least - values[:count]).max())
    return least if error_bound <= _noise(laplacian) * values[-1] else None


def _differences(laplacian: Laplacian, vectors: Array) -> Array:
    """The triangular factor of the vectors' differences along the edges, where nothing cancels.

    Its squared singular values are the eigenvalues that belong to the span of the vectors.
    """
    count = vectors.shape[1]
    triangle = np.zeros((count, count))
    step = max(count, _BLOCK_ENTRIES // count)
    for start in range(0, laplacian.root.shape[0], step):
        differences = laplacian.root[start : start + step] @ vectors
        triangle = scipy.linalg.qr(np.vstack([triangle, differences]), mode="r")[0][:count]
    return triangle


def _with_errors(laplacian: Laplacian, values: Array, least: Array) -> ExactSpectrum:
    """The spectrum, with the refined values in the place of the least."""
    if not len(laplacian.weights):
        return ExactSpectrum(values)  # The matrix is diagonal, so nothing was rounded.
    greatest, noise = float(values[-1]), _noise(laplacian)
    nonzero = np.sort(np.r_[least, values[len(least) :]][int(laplacian.is_singular) :])
    lowest, error = float(nonzero[0]), noise
    if len(least):
        # A singular value is off by the noise. The error of its vector counts only squared, over
        # the gap to the eigenvalues that were not refined.
        gap = np.clip((values[len(least)] - lowest) / greatest, noise, _SMALL)
        error = noise * math.sqrt(lowest / greatest) + noise**2 / float(gap)
    # With under two sure digits, the end of the spectrum is no better known than in an enclosure.
    if error * greatest > 0.01 * lowest:
        raise too_weakly_connected()
    drift = 2 * laplacian.size * EPS  # of a cluster of equal eigenvalues
    return ExactSpectrum(nonzero, (error * greatest + drift * lowest, (noise + drift) * greatest))
