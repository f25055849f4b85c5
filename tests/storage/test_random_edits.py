"""Whatever is edited, `load` agrees with a reference that reads the file by the manual alone."""

import json

import numpy as np
import pytest
from saved_files import document_of
from structured_reference import Case

import control_h2dist as h2d

KINDS = (
    "riccati riccati_cross_term riccati_options riccati_sampled tuned_options delayed lossy "
    "directed coupled second_graph string_stable differing_agents cases"
)


def adjacency_of(graph):
    """The matrix with a row for each hearer, and the nodes in its order."""
    nodes = graph["nodes"] if isinstance(graph["nodes"], list) else list(range(graph["nodes"]))
    edges = graph.get("edges")
    if graph.get("family") == "cycle":
        edges = [(node - 1 if node else nodes[-1], node, 1) for node in nodes]
    adjacency = np.zeros((len(nodes), len(nodes)))
    for sender, hearer, weight in edges:
        adjacency[nodes.index(hearer), nodes.index(sender)] = weight
    return adjacency if graph["directed"] else adjacency + adjacency.T, nodes


def pins_of(leaders, nodes):
    return np.array([dict(leaders).get(node, 0) for node in nodes]) if leaders else None


def reference(network, gains):
    adjacency, nodes = adjacency_of(network["graph"])
    kinds, coupling = network.get("agents") or [network["agent"]], network["coupling"] or {}
    sensed = np.isin(kinds[0]["states"], network["structure"].get("sensed", []))
    terms = {name: np.array(gain) for name, gain in gains.items()}
    K, ties = terms.pop("K"), None
    if "graph" in coupling:
        ties = adjacency_of(coupling["graph"])[0], pins_of(coupling.get("leaders"), nodes)
    matrices = [tuple(np.array(agent[name]) for name in "ABCDE") for agent in kinds]
    return Case(
        [matrices[kind] for kind in network.get("kinds", [0] * len(nodes))],
        adjacency,
        terms | {"sensed": K * sensed, "sent": K * ~sensed},
        pins_of(network["leaders"], nodes),
        np.array(coupling["A_c"]) if coupling else None,
        ties,
        **{name: network[name] for name in ("measure", "dt", "delay", "loss")},
    )


def numbers(value):
    """The container and key of each number that a claim rests on, unless it is zero."""
    for key, entry in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(entry, dict | list) and key != "reported":
            yield from numbers(entry)
        elif isinstance(entry, float) and entry:
            yield value, key


def check_an_edit(kind, seed, path):
    """Scale two numbers, and claim a bound and a rate near the truth. True if the file loads."""
    rng, document = np.random.default_rng(seed), document_of(kind)
    places, cases = list(numbers(document)), document.get("cases", [document])
    for k in rng.choice(len(places), 2, replace=False):
        container, key = places[k]
        container[key] *= rng.choice([0.3, 0.9, 0.999, 1.001, 1.1, 2])
    truths, is_true = [reference(case["network"], document["gains"]) for case in cases], True
    for case, truth in zip(cases, truths, strict=True):
        claims, cost, rate = case["claims"], truth.cost(), truth.rate()
        if rate > 0 and rng.random() < 0.5:
            claims["bound"] = cost * rng.choice([0.9999, 1.0001, 2])
        if rate > 0 and rng.random() < 0.5:
            claims["min_rate"] = rate * rng.choice([0.5, 0.999, 1.001])
        is_true &= cost < claims["bound"] and rate >= claims["min_rate"]
    path.write_text(json.dumps(document))
    try:
        design, loads = h2d.load(path), True
    except h2d.SynthesisError as error:
        design, loads = error.best, False
    claims_more = any(c["claims"]["string_stable"] or c["claims"]["spectral_bounds"] for c in cases)
    assert loads == is_true or (claims_more and not loads)
    assert (design is None) == any(truth.rate() <= 0 for truth in truths)
    for case, truth in zip(design.cases, truths, strict=True) if design else []:
        assert case.cost == pytest.approx(truth.cost(), rel=1e-6)
        assert truth.cost() < case.bound
    return loads


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS.split())))
def test_a_file_loads_just_if_its_claims_are_true(seed, kind, tmp_path):
    for k in range(2):
        check_an_edit(kind, [seed, k], tmp_path / "edited.json")
