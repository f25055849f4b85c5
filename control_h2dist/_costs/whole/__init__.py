"""The cost of a network that does not split into modes.

It is directed, loses packets, feeds forward, has a second graph, or has agents that differ.

- `model` is the `CostModel`, with its size limits, and `surrogate` stands in for it in tuning.
- `moments` solves the Lyapunov equation of the whole network, and `proof` adds a margin to it.
- `loss` is the fixed point for the noise that lost packets cause. `undirected` has a faster way
  to it, for a graph with modes. `pair_gradient` differentiates that, and `paired` tunes with it.
- `parts` decides stability, one strongly connected component at a time.
"""

from control_h2dist._costs.whole.model import LossyUndirectedModel, WholeNetworkModel

__all__ = ["LossyUndirectedModel", "WholeNetworkModel"]
