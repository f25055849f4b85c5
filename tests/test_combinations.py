"""The manual's table of which options combine, read from the page and tried cell by cell."""

import re

import control as ct
import manual
import matplotlib.pyplot as plt
import numpy as np
import pytest

import control_h2dist as h2d

MASS = ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0)
PATH, RING = h2d.Graph.path(3), h2d.Graph.from_edges([(0, 1), (1, 2), (2, 0)], directed=True)
K = [-0.5, -1]

SPRINGS = [[0, 0], [-0.3, 0]]

#: For each name in the table's head: the system or one for each node, the graph and the options.
SETTINGS = {
    "ideal links": (MASS, PATH, {}),
    "discrete agent": (MASS.sample(0.1), PATH, {}),
    "`dt`": (MASS, PATH, {"dt": 0.1}),
    "`delay`": (MASS, PATH, {"dt": 0.1, "delay": 0.05}),
    "directed": (MASS, RING, {}),
    "`loss`": (MASS, PATH, {"dt": 0.1, "loss": 0.1}),
    "own": (MASS, PATH, {"structure": h2d.Structure(own=[False, True], sent=True)}),
    "sensed": (MASS, PATH, {"structure": h2d.Structure(sensed=True)}),
    "coupling": (MASS, PATH, {"coupling": SPRINGS}),
    "feedforward": (
        MASS,
        PATH,
        {"structure": h2d.Structure(sent=True, feedforward=[False, True]), "leaders": [0]},
    ),
    "second graph": (MASS, PATH, {"coupling": h2d.Coupling(SPRINGS, graph=h2d.Graph.cycle(3))}),
    "differing agents": ([MASS, ct.ss(MASS.A, 2 * MASS.B, MASS.C, 0), MASS], PATH, {}),
}

#: A refusal may use another word for a setting than the table does.
OTHER_WORDS = {
    "directed": "direct|complex",
    "own": "structure",
    "sensed": "structure",
    "feedforward": "feedforward|structure",
    "second graph": "coupling",
    "differing agents": "differ|identical",
}


def network(column, sensor_noise=None, **options):
    system, graph, links = SETTINGS[column]
    systems = system if isinstance(system, list) else [system] * 3
    agents = [h2d.Agent.from_weights(each, Q=1, R=1, sensor_noise=sensor_noise) for each in systems]
    return h2d.Network(agents, graph, **links | options)


#: What each name in the table's first column stands for.
FEATURES = {
    "an observer": lambda column: h2d.synthesize(network(column, sensor_noise=0.01)),
    "the Riccati design": lambda column: h2d.synthesize(network(column), method="riccati"),
    "`c`": lambda column: h2d.synthesize(network(column), c=0.1),
    "`epsilon`": lambda column: h2d.synthesize(network(column), epsilon=1e-3),
    "`bound_plot`": lambda column: plt.close(h2d.bound_plot(network(column)).figure),
    "`spectral_bounds`": lambda column: h2d.synthesize(network(column), spectral_bounds=(0.5, 4)),
    "`mode_costs`": lambda column: h2d.analyze(network(column), K).mode_costs,
    "`sync_region`": lambda column: h2d.analyze(network(column), K).sync_region,
    "`max_dt`": lambda column: h2d.analyze(network(column), K).max_dt,
}


def table():
    """Each name in the first column, with its yes or no under each heading."""
    page = (manual.ROOT / "docs" / "limits.md").read_text(encoding="utf-8")
    lines = re.findall(r"^\|(.*)\|$", page.split("## Which options")[1].split("\n## ")[0], re.M)
    head, *rows = [[cell.strip() for cell in line.split("|")] for line in lines]
    return {
        name: {
            column: cell
            for columns, cell in zip(head[1:], row[1:], strict=True)
            for column in columns.split(", ")
        }
        for row in rows
        for name in row[0].split(", ")
    }


@pytest.mark.parametrize("column", SETTINGS)
@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature_works_or_is_refused_by_name(feature, column):
    if table()[feature][column] == "yes":
        FEATURES[feature](column)
    else:
        word = OTHER_WORDS.get(column, column.strip("`").split()[0])
        with pytest.raises(ValueError, match=f"(?i){word}"):
            FEATURES[feature](column)


@pytest.mark.parametrize("column", SETTINGS)
def test_the_proof_of_optimality_is_where_the_table_says(column):
    design = h2d.synthesize(network(column), method="optimal")
    (row,) = (cells for name, cells in table().items() if "proof of optimality" in name)
    is_proved = row[column] == "yes"
    assert (design.optimality_gap <= 0.01) == is_proved or design.cost < 1.01 * design.lower_bound


@pytest.mark.parametrize("column", SETTINGS)
def test_what_works_in_every_setting(column):
    net = network(column, leaders=[0], measure="agents")
    design = h2d.synthesize(net, min_rate=0.2)
    assert design.lower_bound <= design.cost < design.bound
    assert design.certificate.verify(exact=True)
    assert design.rate >= 0.2
    assert design.analysis.delay_margin > 0
    response = h2d.sync_response(design, 60, np.ones((3, 2)))
    assert response.disagreement[-1] < 1e-3 * response.disagreement[0]
