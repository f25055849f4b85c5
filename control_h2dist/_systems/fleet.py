"""The agents of a network as users give them: one for all nodes, a list, or a dict by node."""

from collections.abc import Hashable, Sequence
from typing import Any

import control as ct
import numpy as np

from control_h2dist._support.arrays import Indices, frozen
from control_h2dist._systems.agent import Agent, input_names, plant_of
from control_h2dist._systems.lazy import same_time_base

_HOW = "Make one with Agent.from_weights(sys, Q, R) or Agent.from_plant."


def require_agents(given: Any) -> None:
    """Refuse what is neither an agent nor a collection, before any work on the graph."""
    is_collection = np.iterable(given) and not isinstance(given, str | ct.InputOutputSystem)
    if not (isinstance(given, Agent) or is_collection) or isinstance(given, set | frozenset):
        raise TypeError(
            f"agent must be an Agent, not {type(given).__name__}. {_HOW} For agents that differ, "
            "pass a list in the order of graph.nodes, or a dict by node."
        )


def listed_agents(given: Any, nodes: Sequence[Hashable]) -> tuple[Agent, ...]:
    """One agent for each node, from a list or a dict."""
    if hasattr(given, "items"):
        by_node, known = dict(given.items()), set(nodes)
        if missing := [node for node in nodes if node not in by_node]:
            raise ValueError(
                f"There is no agent for the node {missing[0]!r}"
                + f", nor for {len(missing) - 1:,} more" * (len(missing) > 1)
                + ". A dict of agents needs every label in graph.nodes as a key."
            )
        if extra := [node for node in by_node if node not in known]:
            raise ValueError(
                f"There is an agent for {extra[0]!r}, which is not a node of the graph. Use labels "
                f"from graph.nodes, such as {nodes[0]!r}."
            )
        given = [by_node[node] for node in nodes]
    agents = tuple(given)
    for node, agent in zip(nodes, agents, strict=False):
        if not isinstance(agent, Agent):
            raise TypeError(
                f"The agent of node {node!r} must be an Agent, not {type(agent).__name__}. {_HOW}"
            )
    if len(agents) != len(nodes):
        fault = f": the node {nodes[len(agents)]!r} has none" if len(agents) < len(nodes) else ""
        raise ValueError(
            f"The list has {len(agents):,} agents, but the graph has {len(nodes):,} nodes{fault}. "
            "Pass one agent for each node, in the order of graph.nodes. The leader is not one."
        )
    return agents


def kinds_of(agents: Sequence[Agent], nodes: Sequence[Hashable]) -> tuple[list[Agent], Indices]:
    """Each different model once, and the number of every agent's model."""
    models: list[Agent] = []
    by_object: dict[int, int] = {}
    by_numbers: dict[bytes, int] = {}
    first, named = (agents[0], nodes[0]), (agents[0], nodes[0])
    for node, agent in zip(nodes, agents, strict=True):
        if id(agent) not in by_object:
            _require_alike(agent, node, *first)
            named = _with_names(agent, node, *named)
            # Adding zero turns −0.0 into 0.0.
            numbers = b"".join((M + 0.0).tobytes() for M in (agent.A, agent.B, agent.C, agent.D))
            by_object[id(agent)] = by_numbers.setdefault(numbers, len(models))
            models += [agent] * (len(by_numbers) - len(models))
    return models, frozen(np.array([by_object[id(agent)] for agent in agents]))


def names_of(agents: Sequence[Agent]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the states and of the inputs, from the first agent that has its own."""
    distinct = list({id(agent): agent for agent in agents}.values())
    states = max((agent.state_labels for agent in distinct), key=lambda s: not _are_plain(s, "x"))
    inputs = max(map(input_names, distinct), key=lambda names: not _are_plain(names, "u"))
    return tuple(states), tuple(inputs)


def _are_plain(names: Sequence[str], base: str) -> bool:
    return list(names) == [f"{base}[{k}]" for k in range(len(names))]


def _sizes(agent: Agent) -> dict[str, int]:
    plant = plant_of(agent)
    return {
        "states": plant.order,
        "inputs": plant.B.shape[1],
        "disturbances": plant.E.shape[1],
        "outputs z": len(plant.C),
        "measurements": 0 if plant.Cy is None else len(plant.Cy),
    }


def _require_alike(agent: Agent, node: Hashable, first: Agent, first_node: Hashable) -> None:
    for (what, count), expected in zip(_sizes(agent).items(), _sizes(first).values(), strict=True):
        if count != expected:
            raise ct.ControlDimension(
                f"The agent of node {node!r} differs in size from that of node {first_node!r}: its "
                f"number of {what} is {count}, not {expected}. All agents run the same gains, so "
                "give them the same states, inputs and outputs, with zeros where one has no use."
            )
    if not same_time_base(agent.dt, first.dt):
        raise ValueError(
            f"The agent of node {node!r} has the time base dt = {agent.dt}, but that of node "
            f"{first_node!r} has dt = {first.dt}. Give all agents the same one. To sample "
            "continuous agents, pass dt to Network."
        )


def _with_names(
    agent: Agent, node: Hashable, named: Agent, named_node: Hashable
) -> tuple[Agent, Hashable]:
    """The first agent whose states have names. Others may have none, but not different ones."""
    if _are_plain(named.state_labels, "x"):
        return agent, node
    if not _are_plain(agent.state_labels, "x") and agent.state_labels != named.state_labels:
        raise ValueError(
            f"The agent of node {node!r} has the states {agent.state_labels}, but that of node "
            f"{named_node!r} has {named.state_labels}. The protocol compares them by position, so "
            "give all agents the same states in the same order."
        )
    return named, named_node
