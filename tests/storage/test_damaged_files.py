"""A file that is no sound design gets an error that names the file and the cause."""

import json
import pickle

import numpy as np
import pytest
from saved_files import REMOVED, document_of, edited
from saved_kinds import STORED

import control_h2dist as h2d
from control_h2dist._storage import files


def assert_refused(path, cause):
    with pytest.raises(ValueError, match=cause) as caught:
        h2d.load(path)
    assert not isinstance(caught.value, h2d.SynthesisError)
    assert str(caught.value).startswith(f"{path}: ")
    assert len(str(caught.value)) < len(str(path)) + 400


def written(folder, data):
    (path := folder / "damaged.json").write_bytes(data)
    return path


def test_a_file_that_is_cut_anywhere_says_so(tmp_path):
    data = (STORED / "labels.json").read_bytes().rstrip()
    # Every byte among the labels, where a cut can split a letter or an escape.
    for length in [*range(0, len(data), 7), *range(len(data) - 200, len(data))]:
        assert_refused(written(tmp_path, data[:length]), "cut short")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (pickle.dumps(print), "not text in UTF-8"),
        (b"K = [1, 2]\n", "not valid JSON at line 1, column 1"),
        (b"[1, 2]", "not a saved design"),
        (b'{"nodes": []}', "not a saved design"),
        (b"[" * 10**6, "limit is 32 levels"),
        (b'{"a":' * 33 + b"1" + b"}" * 33, "limit is 32 levels"),
        (b'["]]", "\\\\", "\\"]",' * 40, "limit is 32 levels"),
        (b"]" * 200 + b"[" * 10**5, "not valid JSON"),
        (b'["' + b'\\"' * 10**6, "cut short"),
    ],
    ids=range(9),
)
def test_other_files_are_refused(data, cause, tmp_path):
    assert_refused(written(tmp_path, data), cause)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b'"delay": 0.0,', b'"delay": 0.0, "delay": 1,', "'delay' appears twice"),
        (b'"delay": 0.0', b'"delay": NaN', "holds NaN"),
        (b'"delay": 0.0', b'"delay": -Infinity', "holds -Infinity"),
        (b'"delay": 0.0', b'"delay": 1e999', "network.delay must be a finite number"),
        (b'"delay": 0.0', b'"delay": ' + b"9" * 400, "network.delay must be a finite number"),
        (b'"delay": 0.0', b'"delay": 0,1', "not valid JSON at line 2\\d"),
        (b'"reported"', b'<<<<<<< HEAD\n"reported"', "near '<<<<<<< HEAD'"),
        (b'"claims": {', b'"claims": {{', "not valid JSON at line 9"),
        ("ü".encode(), "ü".encode("latin-1"), "Line \\d+ is not text in UTF-8"),
    ],
    ids=range(9),
)
def test_bad_json_is_refused(old, new, cause, tmp_path):
    data = (STORED / "labels.json").read_bytes()
    assert_refused(written(tmp_path, data.replace(old, new)), cause)


@pytest.mark.parametrize(
    ("kind", "changes", "cause"),
    [
        ("tuned", {"version": 2, "novelty": 1}, "version 2, which is newer.*Upgrade"),
        ("tuned", {"version": "1"}, "version must be a whole number"),
        ("tuned", {"claims.bound": REMOVED}, "claims lacks the key 'bound'"),
        ("tuned", {"network.dealy": 0.1}, "network has the unknown key 'dealy'. Is 'delay' meant"),
        ("tuned", {"gains.K": [-1, -1]}, r"gains.K\[0\] must be a row"),
        ("tuned", {"gains.K": [[-1, -1], [1]]}, "rows of equal length"),
        ("tuned", {"gains.K": [[-1, -1, -1]]}, "gains.*K has shape"),
        ("tuned", {"gains.own": [[0, -1]]}, "outside the network's structure"),
        ("tuned", {"network.loss": 1.5}, "loss is the probability"),
        ("tuned", {"network.graph.edges.0.0": 4}, r"edges\[0\]\[0\] must be one of the graph's"),
        ("tuned", {"network.graph.edges.0.2": -1}, r"edges\[0\] must be .* positive weight"),
        ("tuned", {"network.graph.edges.0.0": 1}, "two different nodes"),
        ("tuned", {"network.graph.edges.3": [1, 0, 1]}, r"\[3\] links the same nodes as \[0\]"),
        ("tuned", {"network.graph.edges.3": REMOVED}, "disconnected"),
        ("tuned", {"reported.notes": ["\x1b[2J"]}, "plain text"),
        ("tuned", {"network.agent.states.0": "x\n  bound  1 (certified)"}, "plain text"),
        ("tuned", {"network.agent.inputs.0": "\x9b2J"}, r"plain text, but is .\\u009b2J"),
        ("tuned", {"network.agent.signals": {"states": ["a", "\u202eb"]}}, "plain text"),
        ("cases", {"cases.0.reported.method": "optimal"}, 'one of "tuned", "given"'),
        ("labels", {"network.graph.nodes.1": "Zürich"}, "different from the labels before"),
        ("labels", {"network.leaders.1.0": "東京"}, "different from the leaders before"),
        ("riccati", {"claims.riccati.P": [[1]]}, "P must be 2 × 2"),
        ("differing_agents", {"network.kinds.0": 2}, r"kinds\[0\] must be a whole number"),
        ("tuned", {"network.graph.nodes": 10**12}, "limit of 10,000,000"),
        ("lossy", {"network.graph.nodes": 10**7 + 1}, "limit of 10,000,000"),
        ("lossy", {"network.graph.nodes": 10**5}, "too large for packet loss"),
        ("riccati_million", {"network.graph.cols": 10**7}, "cols must be .* limit of 10,000,"),
        (
            "second_graph",
            {"network.coupling.graph": {"family": "path", "nodes": 10**7, "directed": False}},
            "network's 4 nodes",
        ),
        ("delayed", {"network.delay": 1e9}, "the limit is 200"),
        ("cases", {"cases": []}, "at least one case"),
        ("cases", {"cases.1.network.graph.nodes": 10**7}, "counting every case"),
    ],
)
def test_bad_contents_are_refused(kind, changes, cause, tmp_path):
    assert_refused(edited(tmp_path, kind, changes), cause)


def test_a_file_past_the_limit_is_not_read(tmp_path):
    with (path := tmp_path / "huge.json").open("wb") as file:
        file.truncate(files.MOST_BYTES + 1)
    assert_refused(path, "too large: it has at least 500,000,001 bytes")


def places(value, path=""):
    """Each value with its place. Of a list, the first entry stands for all."""
    yield path, value
    if isinstance(value, dict | list):
        for key, entry in value.items() if isinstance(value, dict) else enumerate(value[:1]):
            yield from places(entry, f"{path}.{key}".lstrip("."))


SAMPLES = ["riccati_observer", "second_graph", "chosen_leaders", "feedthrough", "cases"]


@pytest.mark.parametrize("kind", SAMPLES)
def test_no_object_takes_an_unknown_key(kind, tmp_path):
    for place, value in places(document_of(kind)):
        if isinstance(value, dict):
            path = edited(tmp_path, kind, {f"{place}.misspelt".lstrip("."): 1})
            assert_refused(path, "unknown key 'misspelt'")


@pytest.mark.parametrize("kind", SAMPLES)
def test_no_number_may_be_text_or_a_boolean(kind, tmp_path):
    for place, value in places(document_of(kind)):
        if type(value) is float:
            for wrong in json.dumps(value), False:
                assert_refused(edited(tmp_path, kind, {place: wrong}), "must be")


@pytest.mark.parametrize("kind", SAMPLES)
def test_any_value_anywhere_gives_a_clear_error_or_a_proved_design(kind, tmp_path):
    values = [None, True, 0, -1, 0.5, 1e300, 1e-300, "", "x", [], [[]], [[0]], {}, [{}], REMOVED]
    rng = np.random.default_rng(0)
    for place, _ in list(places(document_of(kind)))[1:]:
        path = edited(tmp_path, kind, {place: values[rng.integers(len(values))]})
        try:
            design = h2d.load(path)
        except ValueError as error:
            message = str(error)
        else:
            message = str(path)
            assert design.cost < (design.bound or np.inf)
        assert message.startswith(str(path))
