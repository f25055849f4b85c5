"""Time responses of a closed loop, on networks of any size.

- `response` is the public `sync_response`. `arguments` and `formation` check what it is given, and
  `result` is what it returns.
- `frame` keeps the agents' common motion apart from their deviations, and `maps` are the matrices
  in those coordinates. `dynamics` writes the agents and their controller as such maps.
- `signals` and `drive` are what acts from outside, and `actuators` clip the inputs.
- `simulation` steps any loop through the `timeline` of instants at which something changes.
- `continuous` is the loop with ideal links, and `saturated` is that loop under input limits.
- `digital` is the loop with samples, delay or discrete agents, and `packets` loses some of them.
- Between two instants a loop is a linear `flow`. Its exact steps come from `undirected`, where
  `graph_functions` applies the `mode_steps` to all modes, or else from the `whole` network.
"""
