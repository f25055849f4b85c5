import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import reference as ref
import slycot
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import control_h2dist as h2d
from control_h2dist._equations import algebraic_riccati


def gain(options):
    return h2d.synthesize(ref.network("double", "path", 4, **options), method="tuned").K


def settings():
    threads = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
    return list(warnings.filters), threads, np.geterr()


def test_designs_in_a_thread_pool_leave_the_process_as_it_was():
    jobs = [{}, {"leaders": [0]}, {"dt": 0.1, "delay": 0.1}, {"dt": 0.1, "loss": 0.1}]
    alone = [gain(options) for options in jobs]
    # A limit of one thread that was left behind would not show if the count were one already.
    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = settings()
        futures = [pool.submit(gain, options) for options in jobs]
        for future, K in zip(futures, alone, strict=True):
            assert settings() == before
            assert_allclose(future.result(), K, rtol=1e-6)
        assert settings() == before


def test_a_plain_design_avoids_the_solver_that_wakes_threads(monkeypatch):
    net = ref.network("vehicle", "cycle", 6)
    with monkeypatch.context() as patch:
        patch.setattr(algebraic_riccati, "_SMALL", 0)
        expected = h2d.synthesize(net).K
    monkeypatch.delattr(slycot, "sb02md")
    assert_allclose(h2d.synthesize(net).K, expected, rtol=1e-12)
