"""Print the table that compares the paper's design with the tuned one."""

import control.h2dist as h2d

AGENTS = {
    "mass": ([[0, 1], [0, 0]], [0, 1]),
    "oscillator": ([[0, 1], [-1, 0]], [0, 1]),
    "inverted pendulum": ([[0, 1], [2, 0]], [0, 1]),
}
GRAPHS = {
    "complete 10": h2d.Graph.complete(10),
    "cycle 6": h2d.Graph.cycle(6),
    "star 20": h2d.Graph.star(20),
    "path 100": h2d.Graph.path(100),
}

print(f"{'agent':18}{'graph':12}  paper's bound   paper's cost     tuned cost    lower bound")
for agent_name, dynamics in AGENTS.items():
    for graph_name, graph in GRAPHS.items():
        net = h2d.Network(h2d.Agent.from_weights(dynamics, Q=1, R=1), graph)
        papers, tuned = h2d.synthesize(net), h2d.synthesize(net, method="tuned")
        values = papers.bound, papers.cost, tuned.cost, tuned.lower_bound
        print(f"{agent_name:18}{graph_name:12}" + "".join(f"{value:15.1f}" for value in values))
