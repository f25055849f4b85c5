"""The models that users hold, each a `control.StateSpace` whose matrices are built on first use.

They check the user's arguments, and hand plain objects to the layers below.

- `agent`, `network` and `closed_loop` are the public classes. Their plain contents come from
  `plant_of`, `problem_of` and `protocol_of`.
- `structure`, `coupling`, `fleet` and `link_options` check a network's arguments, and `gains` a
  loop's.
- `platoon` builds one kind of network from these parts.
- `controllers` are the protocol as systems: for the whole network, and for one agent.
- `lazy` is the base of them all, `open_loop` that of a network, and `stacking` builds the matrices
  of many agents.
"""
