"""What is saved comes back, from today's code and from the stored files."""

import codecs
import json
import os
import re
import stat
from enum import IntEnum

import networkx as nx
import numpy as np
import pytest
import reference as ref
from saved_files import document_of
from saved_kinds import KINDS, STORED, design_of, integrator, kite, mass
from structured_reference import random_case

import control_h2dist as h2d
from control_h2dist._storage import files, graphs, record


def reloaded(design, folder):
    design.save(folder / "design.json")
    return h2d.load(folder / "design.json")


def assert_same_graph(new, old):
    assert (new is None) == (old is None)
    if old is not None:
        assert repr(new) == repr(old)
        if len(old.nodes) < 1000:
            assert (new.nodes, new.edges) == (old.nodes, old.edges)
            assert np.array_equal(new.weights, old.weights)


def assert_same_network(new, old):
    assert type(new) is type(old)
    for name in "dt", "delay", "loss", "measure", "leaders", "structure":
        assert getattr(new, name) == getattr(old, name), name
    assert (new.dt is True) == (old.dt is True)
    assert_same_graph(new.graph, old.graph)
    for ours, theirs in zip(new.agents[:10], old.agents[:10], strict=True):
        for name in "A", "B", "C", "D", "dt", "state_labels", "input_labels", "output_labels":
            assert np.array_equal(getattr(ours, name), getattr(theirs, name)), name
    assert (new.coupling is None) == (old.coupling is None)
    if old.coupling is not None:
        assert np.array_equal(new.coupling.A_c, old.coupling.A_c)
        assert_same_graph(new.coupling.graph, old.coupling.graph)
    if old.nstates < 100:
        assert np.array_equal(new.A, old.A)


def assert_same_design(new, old):
    for name in "K", "G", "own", "feedforward":
        assert np.array_equal(getattr(new.gains, name), getattr(old.gains, name)), name
    plain = "method c c_interval converged notes spectral_bounds min_rate changes cost_before"
    for name in f"{plain} certified bound claims_string_stability".split():
        assert getattr(new, name) == getattr(old, name), name
    for name in "cost", "cost_error", "lower_bound", "optimality_gap", "rate":
        assert getattr(new, name) == pytest.approx(getattr(old, name), rel=1e-9), name
    assert np.array_equal(new.P, old.P)
    assert_same_network(new.network, old.network)
    if old.certified:
        assert new.certificate.verify()
        assert repr(new.certificate) == repr(old.certificate)
        assert new.certificate.min_rate == old.certificate.min_rate


#: These take seconds to design, so only their stored files are loaded and saved again.
SLOW = "riccati_million riccati_enclosed uncertified differing_agents string_stable coupled lossy"


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in SLOW.split()])
def test_every_kind_comes_back(kind, tmp_path):
    design = design_of(kind)
    loaded = reloaded(design, tmp_path)
    for new, old in zip([loaded, *loaded.cases], [design, *design.cases], strict=True):
        assert_same_design(new, old)
    loaded.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (tmp_path / "design.json").read_bytes()


@pytest.mark.parametrize("kind", KINDS)
def test_stored_files_open_with_the_numbers_that_they_hold(kind, tmp_path):
    """If this fails, so do users' files. Mend the code, and leave the stored file as it is."""
    document, design = document_of(kind), h2d.load(STORED / f"{kind}.json")
    assert design.K.tolist() == document["gains"]["K"]
    for case, saved in zip(design.cases, document.get("cases", [document]), strict=True):
        report = saved["reported"]
        bound = saved["claims"]["bound"]
        assert case.bound == (bound and pytest.approx(bound, rel=1e-10))
        assert (case.method, list(case.notes)) == (report["method"], report["notes"])
        assert case.min_rate == saved["claims"]["min_rate"]
        assert case.claims_string_stability == saved["claims"]["string_stable"]
        error = 3 * report["cost_error"]
        assert case.cost == pytest.approx(report["cost"], rel=1e-8, abs=error)
        assert bool(case.cost_error) == bool(error)
    if kind in SLOW.split():
        design.save(tmp_path / "again.json")
        again = json.loads((tmp_path / "again.json").read_text(encoding="utf-8"))
        for each in again, document:
            each["claims"]["bound"], each["reported"] = bool(each["claims"]["bound"]), None
        assert again == document


def test_no_stored_file_is_left_out():
    assert sorted(path.stem for path in STORED.iterdir()) == sorted(KINDS)


@pytest.mark.parametrize("kind", ["tuned", "labels", "riccati_observer"])
def test_the_stored_cost_is_the_true_one(kind):
    design = h2d.load(STORED / f"{kind}.json")
    assert design.cost == pytest.approx(ref.full_cost(design.network, design.K, design.G))


@pytest.mark.parametrize("seed", range(3))
def test_features_come_back_in_any_combination(seed, tmp_path):
    case = random_case(seed, size=3, inputs=1)
    design = h2d.synthesize(case.network())
    loaded = reloaded(design, tmp_path)
    assert_same_design(loaded, design)
    assert loaded.cost == pytest.approx(case.with_gains(loaded.gains).cost(), rel=1e-6)


@pytest.mark.parametrize("kind", ["riccati_options", "discrete", "optimal", "chosen_links"])
def test_the_summary_differs_only_in_what_is_only_reported(kind, tmp_path):
    design = design_of(kind)
    summary = str(reloaded(design, tmp_path))
    assert ("(only reported)" in summary) == (kind in ("optimal", "chosen_links"))
    marks = r" \((only reported|proved)\)|^Only reported by the file:|^> "
    new, old = (re.sub(marks, "", text, flags=re.M).split() for text in (summary, str(design)))
    assert sorted(new) == sorted(old)


def test_string_stability_comes_back_for_every_case(tmp_path):
    design = reloaded(design_of("string_stable_cases"), tmp_path)
    assert [each.claims_string_stability for each in (design, *design.cases)] == [True] * 3
    assert design.string_gain == 1


def test_what_is_only_reported_is_listed():
    assert design_of("optimal").only_reported == ()
    assert "optimality_gap" in h2d.load(STORED / "optimal.json").only_reported
    assert h2d.load(STORED / "tuned.json").only_reported == ("method", "converged")


@pytest.mark.parametrize("excess", [1e-8, 1e-11, 1e-13])
def test_a_bound_within_rounding_of_the_cost_loads(excess, tmp_path):
    gamma = design_of("tuned").cost * (1 + excess)
    try:
        design = h2d.synthesize(design_of("tuned").network, gamma, method="tuned")
    except h2d.SynthesisError as error:
        design = error.best
    loaded = reloaded(design, tmp_path)
    assert loaded.bound == pytest.approx(design.bound, rel=1e-10)
    assert loaded.notes == design.notes


@pytest.mark.parametrize("family", ["path", "cycle", "star", "complete"])
def test_families_keep_their_closed_form(family, tmp_path):
    graph = getattr(h2d.Graph, family)(500)
    loaded = reloaded(h2d.synthesize(h2d.Network(integrator(), graph)), tmp_path)
    assert np.array_equal(loaded.network.graph.eigenvalues, graph.eigenvalues)
    assert (tmp_path / "design.json").stat().st_size < 2000


@pytest.mark.parametrize("graph", [h2d.Graph.grid(3, 1), kite()], ids=["family", "edges"])
def test_a_symmetric_graph_stays_marked_as_directed(graph, tmp_path):
    design = h2d.synthesize(h2d.Network(mass(), h2d.Graph(graph, directed=True)))
    assert_same_design(reloaded(design, tmp_path), design)


def on_a_path(labels):
    return h2d.synthesize(h2d.Network(integrator(), nx.path_graph(labels), leaders=labels[:1]))


@pytest.mark.parametrize(
    "labels",
    [
        [2, 0, 1],
        [1, "1", (1,), ("1",), ((1,),), ()],
        ["e\u0301", "\u00e9", " \u00e9", "", "\n", "\x00", "\ufeff", "🚚"],
        [np.int8(3), np.uint64(2**64 - 1), (np.int32(1), np.str_("a")), np.str_("b")],
    ],
    ids=["shuffled", "lookalikes", "any text", "numpy"],
)
def test_labels_come_back(labels, tmp_path):
    design = on_a_path(labels)
    assert_same_design(reloaded(design, tmp_path), design)


def nested(depth):
    return (nested(depth - 1),) if depth else 7


def test_the_deepest_label_that_can_be_saved_loads(tmp_path):
    ties = h2d.Graph(nx.path_graph([nested(graphs.MOST_TUPLES), 1]))
    net = h2d.Network(integrator(), ties, coupling=h2d.Coupling(-1, graph=ties))
    assert reloaded(h2d.synthesize([net]), tmp_path).network.graph.nodes == ties.nodes


@pytest.mark.parametrize(
    "label",
    [1.5, True, b"a", frozenset("a"), (1, None), IntEnum("Bus", "X").X, nested(21), "\ud800"],
    ids=lambda label: type(label).__name__,
)
def test_other_labels_are_refused_before_writing(label, tmp_path):
    design, path = on_a_path(["a", label]), tmp_path / "design.json"
    path.write_text("old")
    with pytest.raises(ValueError, match=r"label.* (cannot be saved|not valid Unicode)"):
        design.save(path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_names_come_back(tmp_path):
    agent = h2d.Agent(0, 1, [1, 0], [0, 1], 1, name="Öfen", states=["温度"], inputs=["Wärme"])
    agent.update_names(inputs=["draught", "Wärme"], outputs=["error", "effort", "reading"])
    net = h2d.Network(agent, h2d.Graph.path(2), name="hall")
    net.set_states(["east", "west"])
    loaded = reloaded(h2d.synthesize(net), tmp_path)
    assert_same_network(loaded.network, net)
    assert (loaded.network.name, loaded.network.agent.name) == ("hall", "Öfen")
    assert loaded.network.state_labels == ["east", "west"]
    assert loaded.local_controller.output_labels == ["Wärme"]
    assert "温度" in (tmp_path / "design.json").read_text(encoding="utf-8")


def test_a_name_that_could_not_be_loaded_is_not_saved(tmp_path):
    design = h2d.synthesize(h2d.Agent.from_weights((0, 1), Q=1, R=1, states=["a\nb"]))
    with pytest.raises(ValueError, match=r"signal name 'a\\nb' cannot be saved"):
        design.save(tmp_path / "design.json")


def test_a_structure_survives_states_that_were_renamed(tmp_path):
    agent, structure = mass(), h2d.Structure(own=["speed"], sent=["position"])
    design = h2d.synthesize(h2d.Network(agent, kite(), structure=structure))
    agent.set_states(["speed", "position"])
    assert reloaded(design, tmp_path).cost == pytest.approx(design.cost)


def test_a_changed_weight_changes_one_line_of_the_network(tmp_path):
    def lines(weight):
        graph = h2d.Graph.from_edges([(0, 1, 1), (1, 2, weight), (2, 3, 1)])
        h2d.synthesize(h2d.Network(mass(), graph)).save(tmp_path / "design.json")
        return (tmp_path / "design.json").read_text().partition('"network"')[2].splitlines()

    changed = [new.strip() for old, new in zip(lines(1), lines(2), strict=True) if old != new]
    assert changed == ["[1, 2, 2.0],"]


def turned(value):
    """The same document with its keys in the opposite order, and with 1 for 1.0."""
    if isinstance(value, dict):
        return {key: turned(value[key]) for key in reversed(value)}
    if isinstance(value, list):
        return list(map(turned, value))
    return int(value) if isinstance(value, float) and value.is_integer() else value


@pytest.mark.parametrize(
    "spelling",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.encode("utf-32"),
        lambda text: json.dumps(json.loads(text), separators=(",", ":")).encode(),
        lambda text: json.dumps(turned(json.loads(text)), indent="\t").encode(),
        lambda text: text.replace("-3,", "-3.0,").replace(": 1,", ": 1.0,").encode(),
    ],
    ids=["mark", "CRLF", "UTF-16", "big end", "UTF-32", "one line", "key order", "decimals"],
)
def test_the_spelling_changes_nothing(spelling, tmp_path):
    stored, path = STORED / "labels.json", tmp_path / "design.json"
    path.write_bytes(spelling(stored.read_text(encoding="utf-8")))
    assert_same_design(h2d.load(str(path)), h2d.load(stored))


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("fault", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file_whole(step, fault, tmp_path, monkeypatch):
    def fail(*arguments):
        raise fault

    path = tmp_path / "design.json"
    path.write_text("old")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(type(fault)):
        design_of("riccati").save(path)
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


@pytest.mark.skipif(os.name != "posix", reason="needs links and file modes")
def test_saving_keeps_a_link_and_the_mode(tmp_path):
    target, link = tmp_path / "target.json", tmp_path / "link.json"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    design_of("riccati").save(link)
    assert link.is_symlink()
    assert stat.S_IMODE(target.stat().st_mode) == 0o640
    assert h2d.load(target).bound == design_of("riccati").bound


def test_bad_paths_are_named(tmp_path):
    design = design_of("riccati")
    with pytest.raises(FileNotFoundError, match=r"design\.json"):
        design.save(tmp_path / "missing" / "design.json")
    with pytest.raises(ValueError, match="not a regular file"):
        design.save(tmp_path)
    with pytest.raises(TypeError, match="file name or a Path, not int"):
        h2d.load(3)


@pytest.mark.parametrize(("module", "limit"), [(files, "MOST_BYTES"), (record, "MOST_NODES")])
def test_what_could_not_be_loaded_is_not_saved(module, limit, tmp_path, monkeypatch):
    monkeypatch.setattr(module, limit, 3)
    with pytest.raises(ValueError, match=r"limit .* is 3\."):
        design_of("riccati").save(tmp_path / "design.json")
    assert not list(tmp_path.iterdir())
