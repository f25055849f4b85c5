"""A certificate is tied to its network: no change to its fields can make it claim less."""

from dataclasses import replace

import numpy as np
import pytest
import reference as ref

import control_h2dist as h2d


def test_a_certificate_without_some_modes_is_refused():
    certificate = h2d.synthesize(ref.network("double", "path", 8), method="tuned").certificate
    lams, P = certificate.eigenvalues, certificate.P
    one_mode = P[0, 1, 1] * 1.001
    assert certificate.verify()
    assert not replace(certificate, eigenvalues=lams[:1], P=P[:1], bound=one_mode).verify()
    assert not replace(certificate, eigenvalues=lams[[0] * 7], P=P[[0] * 7]).verify()
    assert not replace(certificate, eigenvalues=lams[:0], P=P[:0]).verify()
    assert replace(certificate, eigenvalues=lams[::-1], P=P[::-1]).verify()


def test_a_repeated_eigenvalue_counts_each_time():
    certificate = h2d.certify(ref.network("double", "star", 5), 1e3, [-1, -2])
    assert not replace(
        certificate, eigenvalues=certificate.eigenvalues[2:], P=certificate.P[2:]
    ).verify()


@pytest.mark.parametrize("options", [{}, {"spectral_bounds": (0.05, 5)}])
def test_a_narrower_range_is_refused(options):
    certificate = h2d.synthesize(ref.network("double", "path", 8), **options).certificate
    lo, hi = certificate.eigenvalues
    assert certificate.verify()
    for ends in (1.01 * lo, hi), (lo, 0.99 * hi), (hi, hi):
        assert not replace(certificate, eigenvalues=np.array(ends)).verify()


def test_the_proof_for_another_graph_is_refused():
    small, large = (
        h2d.certify(ref.network("double", "path", size), 1e3, [-1, -2]) for size in (3, 8)
    )
    assert not replace(large, P=small.P, eigenvalues=small.eigenvalues, bound=small.bound).verify()


def test_the_observer_cannot_be_left_out():
    design = h2d.synthesize(h2d.Network(ref.measured_agent("double"), h2d.Graph.cycle(5)))
    assert design.certificate.verify()
    assert not replace(design.certificate, G=None, X=None).verify()


@pytest.mark.parametrize("links", [{}, {"dt": 0.1, "loss": 0.1}])
def test_gains_outside_the_structure_are_refused(links):
    structure = h2d.Structure(own=[False, True], sent=[True, False])
    net = ref.network("double", structure=structure, **links)
    certificate = h2d.certify(net, 1e3, h2d.Gains([-0.5, 0], own=[0, -1]))
    assert certificate.verify()
    assert not replace(certificate, own=None).verify()
    for name, gain in {"K": [-0.5, -1e-9], "own": [1e-9, -1], "feedforward": [0, 1e-9]}.items():
        assert not replace(certificate, **{name: np.array([gain])}).verify()
