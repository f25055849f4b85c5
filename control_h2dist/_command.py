"""The command ``python -m control_h2dist check FILE``."""

import argparse
import io
import sys
import textwrap
from collections.abc import Sequence

from control_h2dist._design import Design
from control_h2dist._loading import load
from control_h2dist._support.display import WIDTH, string_scope, upper
from control_h2dist._support.errors import SynthesisError
from control_h2dist._systems.network import problem_of

#: The exit status if a claim fails, and if a file cannot be read. The second is argparse's too.
_FAILS, _UNREADABLE = 1, 2


def run(arguments: Sequence[str]) -> int:
    """Check each file, and give the worst exit status."""
    parser = argparse.ArgumentParser(
        prog="python -m control_h2dist", description="Without arguments, run a demonstration."
    )
    check = parser.add_subparsers(dest="command", required=True).add_parser(
        "check",
        help="prove a saved design again, and print its summary",
        epilog=f"The exit status is {_FAILS} if a claim fails, and {_UNREADABLE} if a file cannot "
        "be read.",
    )
    check.add_argument("files", nargs="+", metavar="FILE", help="a file from Design.save")
    files = parser.parse_args(arguments).files
    # A console that lacks a letter must not make a sound design fail.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    return max(map(_check, files))


def _check(file: str) -> int:
    try:
        design = load(file)
    except SynthesisError as error:
        if error.best is not None:
            print(error.best, flush=True)
        print(f"FAILED: {error}", file=sys.stderr)
        return _FAILS
    except (OSError, ValueError) as error:
        cause = f"{file}: {error.strerror}." if isinstance(error, OSError) else error
        print(f"ERROR: {cause}", file=sys.stderr)
        return _UNREADABLE
    print(design)
    print(textwrap.fill(f"Checked again: {_claims(design)}.", WIDTH))
    print(textwrap.fill(f"Only reported: {', '.join(design.only_reported)}.", WIDTH))
    print(f"OK: {file}" + " (it claims no bound on the cost)" * (not design.certified), flush=True)
    return 0


def _claims(design: Design) -> str:
    """What holds in every case."""
    claims = ["the agents synchronise"]
    if design.bound is not None:
        claims.append(f"the cost is below {upper(design.bound)}")
    if design.min_rate:
        claims.append(f"the decay rate is at least {design.min_rate:.10g}")
    if design.spectral_bounds:
        span = "all λ in [{:.10g}, {:.10g}]".format(*design.spectral_bounds)
        claims.append(
            f"the modes are stable for {span}"
            if design.P is None
            else f"the bound holds for {span}, with no more agents"
        )
    if design.claims_string_stability:
        problems = [problem_of(case.network) for case in design.cases]
        is_lossy, has_kinds = any(p.links.loss for p in problems), any(p.fleet for p in problems)
        claims.append(f"the string is stable{string_scope(is_lossy, has_kinds)}")
    return "; ".join(claims)
