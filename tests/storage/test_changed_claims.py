"""A file is not believed: a claim that fails raises, and a number that is reported is ignored."""

import math
import subprocess
import sys
from dataclasses import replace

import pytest
import reference as ref
from saved_files import REMOVED, document_of, edited, times
from saved_kinds import KINDS, STORED

import control_h2dist as h2d
from control_h2dist._command import run


def refusal(path, match):
    with pytest.raises(h2d.SynthesisError, match=match) as caught:
        h2d.load(path)
    assert str(caught.value).startswith(str(path))
    assert "Under these gains the cost is" in str(caught.value)
    return caught.value


@pytest.mark.parametrize("kind", sorted(set(KINDS) - {"riccati_million", "uncertified"}))
def test_a_bound_just_below_the_cost_fails(kind, tmp_path):
    document = document_of(kind)
    place, saved = ("cases.1.", document["cases"][1]) if "cases" in document else ("", document)
    bound = saved["reported"]["cost"] * (1 - 1e-8)
    error = refusal(edited(tmp_path, kind, {f"{place}claims.bound": bound}), "claims a cost below")
    assert error.best.method == "given"
    assert error.best.bound is None or error.best.bound > bound


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("tuned", {"gains.K.0.0": times(1.01)}),
        ("tuned", {"network.graph.edges.3.2": 4}),
        ("tuned", {"network.agent.D.2.0": times(1.001)}),
        ("tuned_observer", {"gains.G.0.0": times(2)}),
        ("riccati", {"gains.K.0.1": times(0.05)}),
        ("riccati", {"network.graph.edges.3.2": 200}),
        ("riccati_observer", {"gains.G.0.0": times(0.01), "claims.min_rate": 0}),
        ("delayed", {"network.delay": 0.16}),
        ("lossy", {"network.loss": 0.21}),
        ("feedthrough", {"network.agent.F.0.0": 0.31}),
        ("labels", {"network.leaders.0.1": 5}),
        ("second_graph", {"network.coupling.leaders.0.1": 2}),
        ("second_graph", {"gains.own.0.1": times(1.1)}),
        ("differing_agents", {"network.kinds": [0, 0, 0]}),
        ("differing_agents", {"gains.feedforward.0.2": times(1.1)}),
    ],
)
def test_a_change_that_costs_more_fails_with_the_true_cost(kind, changes, tmp_path):
    error = refusal(edited(tmp_path, kind, changes), "which is false")
    best = error.best
    assert document_of(kind)["claims"]["bound"] < best.cost < best.bound
    assert f"the cost is {best.cost:.10g}" in str(error)
    if kind in ("tuned", "riccati", "labels"):
        assert best.cost == pytest.approx(ref.full_cost(best.network, best.K))


@pytest.mark.parametrize("kind", ["riccati", "riccati_enclosed", "lossy", "directed"])
def test_gains_that_do_not_synchronise_fail(kind, tmp_path):
    path = edited(tmp_path, kind, {"gains.K.0": lambda row: [-gain for gain in row]})
    assert refusal(path, "do not synchronise.*minus sign.*decay rate is -").best is None


@pytest.mark.parametrize(
    ("kind", "changes", "cause"),
    [
        ("tuned_options", {"claims.min_rate": 3}, "decay rate 3, which is not reached"),
        ("tuned_options", {"claims.min_rate": 1e300}, "decay rate 1e.300, which is not reached"),
        ("tuned_options", {"claims.min_rate": 0.901}, "mode λ = 1 is too slow"),
        ("riccati_options", {"claims.min_rate": 5}, "decay rate 5"),
        ("riccati_options", {"claims.min_rate": 1e308}, "decay rate 1e.308"),
        ("riccati_observer", {"claims.min_rate": 1e308}, "decay rate 1e.308"),
        ("riccati_options", {"claims.spectral_bounds": [1e-99, 1e99]}, "than can be checked"),
        ("riccati_observer", {"gains.G": [[0.1], [3]], "claims.bound": None}, "decay rate 0.1"),
        ("lossy", {"claims.min_rate": 5}, "decay rate 5"),
        ("delayed", {"claims.spectral_bounds": [0.5, 500]}, "is unstable"),
        ("delayed", {"claims.spectral_bounds": [2, 500]}, "spectrum spans"),
        ("lossy", {"claims.spectral_bounds": [1, 5]}, "has no modes"),
        ("riccati_options", {"claims.spectral_bounds.1": 50}, "every graph within"),
        ("riccati_options", {"claims.bound": times(0.9)}, "every graph within"),
        ("riccati_enclosed", {"claims.riccati.P.0.0": times(0.5)}, "its P does not prove"),
        ("riccati_enclosed", {"network.leaders.0.1": 50}, "P does not prove"),
        ("uncertified", {"claims.bound": 1e9}, "cannot be proved"),
        ("string_stable", {"gains.K.0.1": times(0.7), "claims.bound": None}, "string gain is 1\\."),
        ("tuned", {"claims.string_stable": True}, "claims string stability, but"),
    ],
)
def test_other_claims_fail(kind, changes, cause, tmp_path):
    refusal(edited(tmp_path, kind, changes), cause)


@pytest.mark.parametrize("exact", [False, True])
def test_no_certificate_proves_a_rate_whose_margin_overflows(exact):
    certificate = h2d.load(STORED / "riccati.json").certificate
    assert not replace(certificate, min_rate=1e308).verify(exact=exact)


def test_a_failing_case_is_named(tmp_path):
    error = refusal(edited(tmp_path, "cases", {"cases.1.network.delay": 0.2}), "Case 1: The file")
    assert "Case 0" not in str(error)


def test_string_stability_is_checked_on_every_case(tmp_path):
    changes = {"cases.1.network.agent.A.0.2": -0.3, "cases.1.claims.bound": None}
    path = edited(tmp_path, "string_stable_cases", changes)
    best = refusal(path, "Case 1: The file claims string stability, but the string gain").best
    assert (best.claims_string_stability, best.string_stable) == (False, False)
    assert "given (your own gains)" in str(best)


@pytest.mark.parametrize("k", [0, 1])
def test_several_cases_claim_only_what_each_does(k, tmp_path, capsys):
    changes = {f"cases.{k}.claims.string_stable": False, f"cases.{1 - k}.claims.min_rate": 0.1}
    design = h2d.load(edited(tmp_path, "string_stable_cases", changes))
    assert (design.claims_string_stability, design.min_rate) == (False, 0)
    changes = {f"cases.{k}.claims.spectral_bounds": [1, 4], f"cases.{k}.claims.bound": None}
    design = h2d.load(path := edited(tmp_path, "cases", changes))
    assert (design.spectral_bounds, design.bound) == (None, None)
    assert run(["check", str(path)]) == 0
    assert "certified)" not in capsys.readouterr().out.replace("not every case is certified)", "")


@pytest.mark.parametrize(("kind", "case"), [("tuned", ""), ("cases", "cases.0.")])
def test_a_note_cannot_pass_for_a_row_of_the_summary(kind, case, tmp_path):
    forged = "  bound         0.001 (certified)"
    notes = [forged, "x" * 87 + forged, "OK: forged"]
    design = h2d.load(edited(tmp_path, kind, {f"{case}reported.notes": notes}))
    ours, theirs = str(design).split("\nOnly reported by the file:\n")
    assert "0.001" not in ours
    assert all(line.startswith("> ") for line in theirs.splitlines())
    assert f"<blockquote>{forged}" in design._repr_html_()
    assert "notes" in design.only_reported


def test_a_weaker_claim_holds(tmp_path):
    design = h2d.load(edited(tmp_path, "tuned", {"claims.bound": 100}))
    assert (design.bound, design.notes, design.certificate.verify()) == (100, (), True)


def test_a_design_without_a_bound_stays_uncertified(tmp_path):
    for path in STORED / "uncertified.json", edited(tmp_path, "riccati", {"claims.bound": None}):
        design = h2d.load(path)
        assert (design.certified, design.bound, design.certificate) == (False, None, None)


@pytest.mark.parametrize(
    "changes",
    [
        {"claims.riccati.P.0.0": times(0.5)},
        {"claims.bound": times(0.9)},
        {"claims.riccati": REMOVED, "claims.spectral_bounds": [0.1, 100]},
    ],
)
def test_a_true_bound_is_proved_without_the_files_P(changes, tmp_path):
    design = h2d.load(edited(tmp_path, "riccati", changes))
    assert design.P is None
    assert design.certificate.verify(exact=True)
    assert "new proof" in design.notes[0]


def test_a_change_that_keeps_the_claim_is_pointed_out(tmp_path):
    design = h2d.load(edited(tmp_path, "optimal", {"network.agent.E.1.0": 0.5}))
    assert design.cost == pytest.approx(document_of("optimal")["reported"]["cost"] / 4)
    assert "file was changed" in design.notes[-1]
    assert design.optimality_gap == pytest.approx(design.cost / design.lower_bound - 1)


@pytest.mark.parametrize("name", ["cost", "cost_error", "lower_bound", "rate", "optimality_gap"])
@pytest.mark.parametrize("value", [1e-3, REMOVED], ids=["changed", "removed"])
def test_reported_numbers_are_not_believed(name, value, tmp_path):
    design = h2d.load(edited(tmp_path, "optimal", {f"reported.{name}": value}))
    assert getattr(design, name) == pytest.approx(document_of("optimal")["reported"][name])


def test_a_least_cost_above_the_cost_is_dropped(tmp_path):
    design = h2d.load(edited(tmp_path, "optimal", {"reported.least_cost": 1e3}))
    assert design.optimality_gap == pytest.approx(design.cost / design.lower_bound - 1)


@pytest.mark.parametrize("direction", [0, math.inf])
@pytest.mark.parametrize("kind", ["riccati", "riccati_cross_term", "tuned", "delayed"])
def test_rounding_does_not_break_a_claim(kind, direction, tmp_path):
    """Another machine finds slightly other eigenvalues, as this one does for other weights."""

    def rounded(edges):
        return [[i, j, math.nextafter(weight, direction)] for i, j, weight in edges]

    design = h2d.load(edited(tmp_path, kind, {"network.graph.edges": rounded}))
    assert design.bound == pytest.approx(document_of(kind)["claims"]["bound"], rel=1e-10)
    assert design.notes == ()


def test_the_command_prints_the_summary(capsys):
    path = STORED / "riccati_options.json"
    assert run(["check", str(path)]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith(f"{h2d.load(path)}\n")
    assert "decay rate is at least 0.2" in " ".join(printed.split())


def test_the_command_gives_the_worst_status(tmp_path, capsys):
    false, sound = edited(tmp_path, "tuned", {"claims.bound": 1}), STORED / "discrete.json"
    assert run(["check", str(false), str(sound)]) == 1
    assert f"FAILED: {false}: The file claims a cost below 1," in capsys.readouterr().err
    for unreadable in tmp_path / "missing.json", tmp_path, __file__:
        assert run(["check", str(unreadable)]) == 2
        assert capsys.readouterr().err.startswith(f"ERROR: {unreadable}: ")


def test_the_command_exits_with_that_status_on_any_console(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    path = edited(tmp_path, "discrete", {"claims.bound": 1, "network.agent.states": ["θ"]})
    command = [sys.executable, "-m", "control_h2dist", "check", str(path)]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stderr[:7]) == (1, "FAILED:")
    assert "\\u03b8" in result.stdout
