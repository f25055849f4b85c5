"""How much work the graphs of a search are, and how much is too much."""

from functools import cached_property

from control_h2dist._systems.network import Network, problem_of

#: So many networks of up to `_FEW_STATES` are evaluated directly, which takes a few minutes. In
#: the range of our cost models the time for one grows about like the square of its states.
_MOST_EVALUATIONS, _FEW_STATES = 20_000, 150

#: A search for weights by differences takes about this many gradients.
_GRADIENTS = 50


class Workload:
    """What evaluating a network's changed graphs takes, whatever the gains."""

    def __init__(self, network: Network) -> None:
        self.network = network

    @cached_property
    def has_modes(self) -> bool:
        """Whether the cost is the sum of one function f over the eigenvalues, on any links."""
        network, ties = self.network, self.network.coupling
        # Ties that stay where they are may share the modes of the present graph, but of no other.
        are_fixed = ties is not None and not (ties.graph is None and ties.leaders is None)
        return problem_of(network).has_modes and not (network.graph.directed or are_fixed)

    @property
    def states(self) -> int:
        """The order of the largest matrix in one evaluation of the cost."""
        problem = problem_of(self.network)
        return problem.topology.size * (1 if self.has_modes else problem.plant.order)

    @property
    def most_evaluations(self) -> int:
        """How many graphs one step of a search may evaluate directly."""
        return int(_MOST_EVALUATIONS * min(1, _FEW_STATES / self.states) ** 2)

    def require_affordable(self, evaluations: int, remedy: str) -> None:
        """Refuse at once what would take hours."""
        if evaluations > self.most_evaluations:
            cause = (
                "Double precision cannot give these costs by one formula"
                if self.has_modes
                else "This network does not keep independent modes when its graph changes"
            )
            raise ValueError(
                f"{cause}, so each graph is evaluated directly. That takes {evaluations:,} "
                f"evaluations, and at {self.states:,} states the limit is "
                f"{self.most_evaluations:,}. {remedy}"
            )

    def require_subsets(self, candidates: int, count: int) -> None:
        """Greedy choice evaluates every candidate for each link that it adds."""
        self.require_affordable(candidates * count, "Pass fewer candidates, or lower the count.")

    def require_differences(self) -> None:
        """Each gradient in the weights takes an evaluation for each edge."""
        edges = len(self.network.graph.weights)
        self.require_affordable(_GRADIENTS * edges, "Use a smaller network of the same kind.")
