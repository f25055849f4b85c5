"""The cost seam: what a gain does to one problem's network.

`cost_model` chooses the `CostModel` that suits the problem. Analysis, tuning and certification ask
that model, and never which kind it is. An `Evaluation` keeps its answers for one pair of gains.

- `model` has the two interfaces: `CostModel`, and the `Surrogate` that stands in for it in tuning.
- `modal` sums over modes, whose eigenvalues are listed or only enclosed. `quadrature` is its
  surrogate.
- `whole` takes the network as a whole, where it has no modes.
- `lower_bound` is what even a centralised controller would cost.
- `margins` asks a model about other links, to find how slow they may be. `scan` chooses those
  links, `mean_system` tells at which delays stability can change, and `small_gain` when no delay
  can harm a lossy network.
"""

from control_h2dist._costs.evaluation import Evaluation
from control_h2dist._costs.margins import Margins
from control_h2dist._costs.modal import EnclosedSpectrum, ListedModes
from control_h2dist._costs.model import CostModel, Surrogate
from control_h2dist._costs.whole import LossyUndirectedModel, WholeNetworkModel
from control_h2dist._loop.problem import Problem
from control_h2dist._spectrum import ExactSpectrum

__all__ = ["CostModel", "Evaluation", "Margins", "Surrogate", "cost_model"]


def cost_model(problem: Problem) -> CostModel:
    """The cheapest model that is right for this problem."""
    if not problem.has_modes:
        is_only_lossy = problem.topology.is_symmetric and problem.is_kronecker
        return LossyUndirectedModel(problem) if is_only_lossy else WholeNetworkModel(problem)
    spectrum = problem.topology.spectrum
    if isinstance(spectrum, ExactSpectrum):
        return ListedModes(problem, spectrum)
    return EnclosedSpectrum(problem, spectrum)
