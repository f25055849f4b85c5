"""The eigenvalues of a graph's Laplacian: all of them where affordable, else enclosed."""

from control_h2dist._spectrum.exact import DENSE_NODES, ExactSpectrum, dense_spectrum
from control_h2dist._spectrum.laplacian import Laplacian
from control_h2dist._spectrum.large import LargeSpectrum

__all__ = ["DENSE_NODES", "ExactSpectrum", "Laplacian", "Spectrum", "spectrum_of"]

Spectrum = ExactSpectrum | LargeSpectrum


def spectrum_of(laplacian: Laplacian) -> Spectrum:
    """The nonzero eigenvalues of a connected graph, or of one whose parts all hear a leader."""
    return dense_spectrum(laplacian) if laplacian.size <= DENSE_NODES else LargeSpectrum(laplacian)
