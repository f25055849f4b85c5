"""The feedback loop as plain matrices, with no `StateSpace`.

- `problem` is what the public verbs make of their arguments, and all that the methods see.
- `time` is the first seam: what stable means, and which Lyapunov and Riccati equation hold.
- `plant` is the second: the matrices on which the gains act. Real `links` change them, by
  `sampling`.
- `protocol` is the third: the gains of the `terms`, and the equations of a mode.
- `modes`, `stability`, `poles` and `lower_bound` study the loop as a function of the eigenvalue λ.
- `common_motion` is what agents without a leader do together.
- `crossover` finds the delays at which a mode's stability changes.
- `wiring`, `open_network` and `whole_loop` are the graph, the plant and the loop of a network that
  has no modes.
- `string` is a long chain, and `relay` finds the peak of the growth along it.
- `slopes` holds costs with their derivatives, and `hessian` has the second ones for modes.
"""
