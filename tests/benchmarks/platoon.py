"""Print the speed of string-stable designs: ``python tests/benchmarks/platoon.py``."""

from timing import heading, line, timed

import control_h2dist as h2d

RADIO = {"dt": 0.1, "delay": 0.15, "loss": 0.1}


def designs(name, size, repeats, **vehicles):
    def design(string_stable):
        return h2d.synthesize(h2d.platoon(size, **vehicles, **RADIO), string_stable=string_stable)

    free, plain = timed(lambda: design(False), repeats)
    stable, ours = timed(lambda: design(True), repeats)
    assert stable.converged
    assert stable.certificate.verify()
    assert stable.string_stable
    assert not free.string_stable
    times = f"{ours:.2f}", f"{plain:.2f}", f"{ours / plain:.1f}"
    line(name, *times, f"{stable.cost / free.cost - 1:+.0%}")


if __name__ == "__main__":
    heading("platoon", "string stable, s", "unconstrained, s", "ratio", "cost")
    designs("20 trucks", 20, 3, lag=0.5, headway=0.7)
    designs("20 trucks, headway 0.4", 20, 3, lag=0.5, headway=0.4)
    designs("20 trucks, lags 0.3 and 0.8", 20, 3, lag=[0.3, 0.8] * 10, headway=0.7)
    designs("100 trucks", 100, 1, lag=0.5, headway=0.7)
