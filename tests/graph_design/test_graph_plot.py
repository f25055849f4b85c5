import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from brute_force import INTEGRATOR, network

import control_h2dist as h2d

POINTS = {"a": (0, 0), "b": (1, 2), "c": (3, 2), "d": (4, 0)}
PATH = h2d.Graph.from_edges([("a", "b"), ("b", "c"), ("c", "d")])


def drawn(plot):
    """The points of each labelled artist."""
    plot.figure.canvas.draw()
    panel = plot.axes[0, 0]
    lines = {c.get_label(): np.array(c.get_segments()).tolist() for c in panel.collections}
    return lines | {line.get_label(): line.get_xydata().tolist() for line in panel.lines}


@pytest.mark.parametrize(
    "positions", [POINTS, list(POINTS.values()), pd.DataFrame(POINTS, index=["x", "y"]).T[::-1]]
)
def test_a_new_link_is_marked_at_the_users_positions(positions):
    design = h2d.choose_links(network(INTEGRATOR, PATH, leaders=["a"]), 1, -1)
    artists = drawn(h2d.graph_plot(design, positions=positions))
    assert artists["new links"] == [[[0, 0], [4, 0]]]
    assert artists["hear the leader"] == [[0, 0]]
    assert len(artists["links"]) == 3


def test_new_leaders_and_weights_are_marked():
    design = h2d.choose_leaders(network(INTEGRATOR, PATH, leaders=["a"]), 1, -1)
    assert drawn(h2d.graph_plot(design, positions=POINTS))["new leaders"] == [[4, 0]]
    design = h2d.choose_weights(network(INTEGRATOR, h2d.Graph.cycle(5), leaders={0: 50, 4: 50}), -1)
    artists = drawn(h2d.graph_plot(design, positions=np.c_[range(5), [0, 1, 2, 1, 0]]))
    assert artists["dropped"] == [[[0, 0], [4, 0]]]
    assert len(artists["stronger"]) + len(artists["weaker"]) == 4


def test_arrows_point_to_the_hearer():
    graph = h2d.Graph.from_edges([(1, 0)], directed=True)
    _, panel = plt.subplots()
    h2d.graph_plot(graph, positions=[(0, 0), (4, 0)], ax=panel)
    (arrow,) = (text for text in panel.texts if text.arrow_patch)
    assert arrow.xy[0] < arrow.xyann[0]


@pytest.mark.parametrize(
    "graph",
    [
        h2d.Graph.path(1),
        h2d.Graph.path(3),
        h2d.Graph.star(6),
        h2d.Graph.grid(7, 8),
        nx.Graph([("$a^", "b$"), (1, 2)]),
    ],
)
def test_nodes_are_placed_apart(graph):
    plot = h2d.graph_plot(graph)
    plot.figure.canvas.draw()
    points = plot.axes[0, 0].lines[0].get_xydata()
    distances = np.linalg.norm(points[:, None] - points, axis=2) + np.eye(len(points))
    assert distances.min() > 0.5


def test_bad_positions():
    with pytest.raises(ValueError, match="no point for the node 'b'"):
        h2d.graph_plot(PATH, positions={"a": (0, 0)})
    with pytest.raises(ValueError, match=r"must have shape \(4, 2\)"):
        h2d.graph_plot(PATH, positions=np.zeros((4, 3)))
