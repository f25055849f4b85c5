"""A network in a file: the arguments of `Network`, and nothing that follows from them."""

import json
import re
from typing import Any

import control as ct
import numpy as np

from control_h2dist._graphs.graph import Graph, structure_of
from control_h2dist._graphs.leaders import pins_of
from control_h2dist._storage.graphs import (
    described_graph,
    described_leaders,
    read_graph,
    read_leaders,
)
from control_h2dist._storage.values import Value, is_one_line, without_none
from control_h2dist._systems.agent import Agent, plant_of
from control_h2dist._systems.coupling import Coupling
from control_h2dist._systems.fleet import names_of
from control_h2dist._systems.lazy import LazySystem, renamed_signals
from control_h2dist._systems.link_options import MEASURES
from control_h2dist._systems.network import LoneAgent, Network, problem_of
from control_h2dist._systems.structure import Structure


def described_network(network: Network) -> dict[str, Any]:
    if isinstance(network, LoneAgent):
        return {"agent": _described_agent(network.agent)}
    graph = described_graph(network.graph)
    # The graph comes last, as it may have a million lines.
    return {
        **without_none({"name": _own_name(network)}),
        "dt": network.dt or None,
        "delay": network.delay,
        "loss": network.loss,
        "measure": network.measure,
        "structure": _described_structure(network),
        **_described_agents(network.agents),
        "leaders": described_leaders(network.leaders),
        "coupling": network.coupling and _described_coupling(network.coupling, network.graph),
        **without_none({"signals": _renamed(network) or None}),
        "graph": graph,
    }


def read_network(value: Value) -> Network:
    if type(value.raw) is dict and set(value.raw) == {"agent"}:
        agent = _read_agent(value.fields("agent")["agent"])
        with value.blamed():
            return LoneAgent(agent)
    has_kinds = type(value.raw) is dict and "agents" in value.raw
    fields = value.fields(
        "dt delay loss measure structure leaders coupling graph "
        + ("agents kinds" if has_kinds else "agent"),
        "name signals",
    )
    graph = read_graph(fields["graph"])
    agents = _read_fleet(fields, graph) if has_kinds else _read_agent(fields["agent"])
    options: dict[str, Any] = {
        "name": fields["name"].text() if fields["name"].is_given else None,
        "dt": fields["dt"].time() if fields["dt"].is_given else None,
        "delay": fields["delay"].size(),
        "loss": fields["loss"].size(),
        "measure": fields["measure"].choice(MEASURES),
        "structure": _read_structure(fields["structure"]),
        "leaders": read_leaders(fields["leaders"]),
        "coupling": _read_coupling(fields["coupling"], graph),
    }
    with value.blamed():
        network = Network(agents, graph, **options)
    _rename(network, fields["signals"])
    return network


def _own_name(system: LazySystem) -> str | None:
    """python-control numbers the systems that have no name, differently in every run."""
    return None if re.fullmatch(r"sys\[\d+\]", system.name) else system.name


def _printable(names: list[str]) -> list[str]:
    for name in names:
        if not is_one_line(name):
            raise ValueError(
                f"The signal name {name!r} cannot be saved: it holds a line break or another "
                "control code. Rename it."
            )
    return names


def _renamed(system: LazySystem) -> dict[str, list[str]]:
    return {group: _printable(names) for group, names in renamed_signals(system).items()}


def _rename(system: LazySystem, value: Value) -> None:
    """Give a system the signal names that were set after it was built."""
    if value.is_given:
        for group, entry in value.fields("", "inputs outputs states").items():
            if entry.is_given:
                names, count = entry.lines(), getattr(system, f"n{group}")
                if not len(names) == len(set(names)) == count:
                    raise entry.wrong(f"a list of {count:,} different names")
                with entry.blamed():
                    getattr(system, f"set_{group}")(names)


def _described_agents(agents: tuple[Agent, ...]) -> dict[str, Any]:
    """One agent for all nodes; or each different one once, and the kind of every node."""
    texts = {
        key: json.dumps(_described_agent(agent))
        for key, agent in dict(zip(map(id, agents), agents, strict=True)).items()
    }
    kinds = {text: kind for kind, text in enumerate(dict.fromkeys(texts.values()))}
    if len(kinds) == 1:
        return {"agent": _described_agent(agents[0])}
    return {
        "agents": list(map(json.loads, kinds)),
        "kinds": [kinds[texts[id(agent)]] for agent in agents],
    }


def _read_fleet(fields: dict[str, Value], graph: Graph) -> list[Agent]:
    size = structure_of(graph).size
    kinds = fields["kinds"].entries(size, f"a list of {size:,} numbers, one for each node")
    if not (agents := [_read_agent(entry) for entry in fields["agents"].entries()]):
        raise fields["agents"].wrong("a list of at least one agent")
    return [agents[kind.whole(0, len(agents) - 1)] for kind in kinds]


def _described_agent(agent: Agent) -> dict[str, Any]:
    plant, disturbances = plant_of(agent), agent.Bd.shape[1]
    matrices = {"A": agent._A, "B": plant.B, "C": plant.C, "D": plant.D, "E": plant.E}
    others = {"F": plant.F if plant.feedthrough.any() else None, "Cy": plant.Cy, "Dy": plant.Dy}
    renamed = _renamed(agent)
    renamed.pop("states", None)
    if agent.input_labels[:disturbances] == [f"d[{k}]" for k in range(disturbances)]:
        renamed.pop("inputs", None)
    return {
        **without_none({"name": _own_name(agent)}),
        "states": _printable(agent.state_labels),
        "inputs": _printable(agent.input_labels[disturbances:]),
        "dt": agent.dt,
        **{name: M.tolist() for name, M in (matrices | without_none(others)).items()},
        **without_none({"signals": renamed or None}),
    }


def _read_agent(value: Value) -> Agent:
    fields = value.fields("states inputs dt A B C D E", "name F Cy Dy signals")
    matrices = {name: fields[name].matrix() for name in "ABCDE"}
    matrices |= {name: fields[name].matrix() for name in ("Cy", "Dy") if fields[name].is_given}
    names = {"states": fields["states"].lines(), "inputs": fields["inputs"].lines()}
    name, dt = fields["name"].text() if fields["name"].is_given else None, fields["dt"].time()
    F = fields["F"].matrix() if fields["F"].is_given else None
    with value.blamed():
        agent = Agent(**matrices, **names, dt=dt, name=name)
        agent = agent if F is None else _with_feedthrough(agent, F, "Cy" in matrices)
    _rename(agent, fields["signals"])
    return agent


def _with_feedthrough(agent: Agent, F: Any, is_observed: bool) -> Agent:
    """Only `Agent.from_plant` takes a path from d to z."""
    (p, m), q = agent.Dzu.shape, agent.Bd.shape[1]
    if F.shape != (p, q):
        raise ValueError(f"F must be {p} × {q}, with the rows of C and the columns of E.")
    D, sensors = agent.D.copy(), len(agent.Cy) * is_observed
    D[:p, :q] = F
    blocks = agent.A, agent.B, agent.C[: p + sensors], D[: p + sensors]
    plant = ct.ss(*blocks, agent.dt, remove_useless_states=False)
    fed = Agent.from_plant(plant, nmeas=sensors, ncon=m)
    fed.update_names(name=agent.name, states=agent.state_labels, inputs=agent.input_labels)
    return fed


def _described_structure(network: Network) -> dict[str, Any]:
    """The structure as it was given, unless the states that it names have been renamed since."""
    problem = problem_of(network)
    if names_of(network._agents)[0] == problem.state_names:
        return network.structure._plain()
    return {term.name: mask.tolist() for term, mask in problem.masks.items()}


def _read_structure(value: Value) -> Structure:
    choices = {}
    for term, entry in value.fields("", "own sensed sent feedforward").items():
        if entry.is_given and type(entry.raw) not in (bool, list):
            raise entry.wrong("true, a list of state names, or a mask of true and false")
        choices[term] = entry.raw
    with value.blamed():
        return Structure(**choices)


def _described_coupling(coupling: Coupling, graph: Graph) -> dict[str, Any]:
    """A graph or leaders that are left out mean what they mean to `Coupling`."""
    described: dict[str, Any] = {"A_c": coupling.A_c.tolist()}
    if coupling.leaders is not None:
        labels = structure_of(graph).labels
        pins = pins_of(labels, coupling.leaders)
        tied = {labels[k]: float(pins[k]) for k in np.flatnonzero(pins).tolist()}
        described["leaders"] = described_leaders(tied)
    return described | without_none({"graph": coupling.graph and described_graph(coupling.graph)})


def _read_coupling(value: Value, own: Graph) -> Coupling | None:
    if not value.is_given:
        return None
    fields = value.fields("A_c", "graph leaders")
    A_c, graph, leaders = fields["A_c"].matrix(), fields["graph"], fields["leaders"]
    ties = read_graph(graph) if graph.is_given else None
    if ties and A_c.any() and structure_of(ties).size != (size := structure_of(own).size):
        raise graph.wrong(f"a graph on the network's {size:,} nodes")
    tied = (read_leaders(leaders) or {}) if leaders.is_given else None
    with value.blamed():
        return Coupling(A_c, graph=ties, leaders=tied)
