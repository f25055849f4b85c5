"""The protocol seam: a plant with its gains. The equations of the loop stand here.

They come in two forms. `Protocol.controller` is what an agent runs, from which the network's
matrices and its simulation follow. `Protocol.feedback` is the same loop in coordinates in which it
is a state feedback, for costs and proofs.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from control_h2dist._loop.plant import Plant
from control_h2dist._loop.terms import FEEDFORWARD, OWN, SENSED, SENT, Masks, Term, papers_masks
from control_h2dist._support.arrays import Array, ReadOnlyArrays, frozen

#: A class with `of` and `block`, whose matrices add and multiply: `Floats`, `Extended`, or one of
#: the arithmetics of a proof. `Matrices` is a value of such a class.
Arithmetic: TypeAlias = type[Any]
Matrices: TypeAlias = Any


class Floats:
    """Plain NumPy arrays, as an `Arithmetic`."""

    of = staticmethod(np.asarray)
    block = staticmethod(np.block)


class OpenAgent(NamedTuple):
    """The matrices on which the gains act."""

    A: Matrices
    B: Matrices
    C: Matrices
    D: Matrices
    E: Matrices


class Feedback(NamedTuple):
    """The mode ``ṡ = (A + λ·coupling + λBK)s + Ed``, ``z = (C + λDK)s`` of the eigenvalue λ.

    The agent's own feedback is already in A and C.
    """

    A: Matrices
    B: Matrices
    C: Matrices
    D: Matrices
    E: Matrices
    K: Matrices
    coupling: Matrices | None = None

    def dynamics(self, lam: Matrices) -> Matrices:
        pull = self.B @ self.K
        return self.A + lam * (pull if self.coupling is None else pull + self.coupling)

    def output(self, lam: Matrices) -> Matrices:
        return self.C + lam * (self.D @ self.K)


class Controller(NamedTuple):
    """``ẇ = A w + from_y·y_rel + from_w·w_rel`` and ``u = C w + D·y_rel``, for the terms with L.

    A relative signal is ``Σ a_ij (y_i − y_j)``. Under state feedback y is x, and w is empty.
    """

    A: Array
    from_y: Array
    from_w: Array
    C: Array
    D: Array


@dataclass(frozen=True, eq=False)
class Protocol(ReadOnlyArrays):
    """``u_i = own·x_i + K Σ a_ij (x_i − x_j) + feedforward·Σ a_ij x_j``.

    K is the sum of the sensed and the sent gain. The free entries of all gains, term by term and
    row by row, are the vector `theta`. Where agents differ, `plant` is that of the first kind.
    """

    plant: Plant
    #: An m × n gain for each term in `masks`, which is zero outside its mask.
    gains: Mapping[Term, Array]
    masks: Masks
    #: The observer's gain, which only an `ObserverProtocol` has.
    G: Array | None = None

    @classmethod
    def of(cls, plant: Plant, masks: Masks, K: Any, own: Any = 0, feedforward: Any = 0) -> Protocol:
        """The protocol with these gains, as far as they lie within the masks."""
        given = {OWN: own, SENSED: K, SENT: K, FEEDFORWARD: feedforward}
        gains = {term: np.where(mask, given[term], 0.0) for term, mask in masks.items()}
        return cls(plant, gains, masks)

    def gain(self, term: Term) -> Array:
        """A term's gain, which is zero if the protocol lacks that term."""
        return self.gains[term] if term in self.gains else np.zeros(self.plant.gain_shape)

    @cached_property
    def K(self) -> Array:
        """The gain on the differences. No entry is both sensed and sent, so nothing is rounded."""
        return frozen(self.gain(SENSED) + self.gain(SENT))

    @property
    def theta(self) -> Array:
        return self.pick(self.gains)

    def with_theta(self, theta: Array) -> Protocol:
        """The same protocol with other free entries."""
        gains, start = {}, 0
        for term, mask in self.masks.items():
            gains[term], stop = np.zeros(mask.shape), start + int(mask.sum())
            gains[term][mask], start = theta[start:stop], stop
        return replace(self, gains=gains)

    def pick(self, matrices: Mapping[Term, NDArray[Any]]) -> NDArray[Any]:
        """The entries of one m × n matrix for each term that belong to `theta`."""
        return np.concatenate([matrices[term][mask] for term, mask in self.masks.items()])

    def inputs(self, term: Term) -> slice:
        """The plant's inputs that a term drives. With two clocks, the late ones come last."""
        m = self.plant.gain_shape[0]
        start = m * (self.plant.clocks - 1) * term.is_late
        return slice(start, start + m)

    def placed(self, *terms: Term) -> Array:
        """The sum of these terms' gains, from all states of `feedback` to all inputs."""
        placed = np.zeros((self.plant.B.shape[-1], self.order))
        for term in terms:
            if term in self.gains:
                placed[self.inputs(term), : self.plant.gain_shape[1]] += self.gains[term]
        return placed

    @property
    def order(self) -> int:
        """The number of states in `feedback`."""
        return self.plant.order

    def open_agent(self, kind: Arithmetic = Floats) -> OpenAgent:
        """The matrices on which the gains act as a state feedback, in the given arithmetic."""
        plant, of = self.plant, kind.of
        A = of(plant.A) if plant.A_rest is None else of(plant.A) + of(plant.A_rest)
        return OpenAgent(A, of(plant.B), of(plant.C), of(plant.D), of(plant.E))

    def feedback(self, kind: Arithmetic = Floats) -> Feedback:
        """The loop of a mode, which has no feedforward. See `at` for sampled physics."""
        (A, B, C, D, E), coupling = self.open_agent(kind), self.plant.coupling
        if OWN in self.gains:
            own = kind.of(self.placed(OWN))
            A, C = A + B @ own, C + D @ own
        K = kind.of(self.placed(SENSED, SENT))
        return Feedback(A, B, C, D, E, K, None if coupling is None else kind.of(coupling))

    def at(self, eigenvalues: Array) -> Protocol:
        """The protocol whose `feedback` is right for these modes, even if the plant varies."""
        return replace(self, plant=self.plant.at(eigenvalues)) if self.plant.varies else self

    def state_matrices(self, eigenvalues: NDArray[Any]) -> NDArray[Any]:
        """``A + λA_c + B(own + λK)`` for each λ, which may be complex unless the plant varies."""
        return np.asarray(self.at(eigenvalues).feedback().dynamics(eigenvalues[:, None, None]))

    def output_matrices(self, eigenvalues: Array) -> Array:
        """``C + D(own + λK)`` for each λ."""
        return np.asarray(self.at(eigenvalues).feedback().output(eigenvalues[:, None, None]))

    def mean(self, loss: float) -> Protocol:
        """The protocol on average, if this share of the packets is lost."""
        gains = {term: (1 - loss * term.is_late) * gain for term, gain in self.gains.items()}
        return replace(self, gains=gains)

    def shifted(self, rate: float) -> Protocol:
        """A state feedback whose modes are stable just when these decay faster than `rate`."""
        plant = self.plant.shifted(rate) if rate else self.plant
        return Protocol(plant, self.gains, self.masks)

    @property
    def unobserved(self) -> Protocol:
        """The same gains on the true state. An observer's error has its own stability."""
        return self

    @property
    def observed(self) -> Protocol:
        """The same loop as a plain state feedback, whose plant has the observer in it."""
        return self

    @property
    def observer_rate(self) -> float:
        """How fast the observer's error decays; infinite without an observer."""
        return np.inf

    @property
    def observer_is_stable(self) -> bool:
        return True

    @property
    def controller(self) -> Controller:
        """What one agent makes of the differences from its neighbours."""
        m, n = self.K.shape
        return Controller(
            np.zeros((0, 0)), np.zeros((0, n)), np.zeros((0, 0)), np.zeros((m, 0)), self.K
        )


@dataclass(frozen=True, eq=False)
class ObserverProtocol(Protocol):
    """The paper's structure for agents that measure only y: ``u_i = K w_i``.

    The observer is ``ẇ_i = (A − G·Cy) w_i + Σ a_ij [BK (w_i − w_j) + G (y_i − y_j)]``. In discrete
    time the same equation gives the next w, with the A of python-control. Under sampling the terms
    with G are held like u, so G keeps its meaning. Under a delay, w has the commands in flight.
    """

    @property
    def order(self) -> int:
        return self.plant.order + self.plant.gain_shape[1]

    def correction(self, kind: Arithmetic = Floats) -> Matrices:
        """The change of the observer's state for each unit of its innovation."""
        G, injection = kind.of(self.G), self.plant.injection
        return G if injection is None else kind.of(injection) @ G

    def open_agent(self, kind: Arithmetic = Floats) -> OpenAgent:
        """Its states are the estimate ``w/λ``, on which K acts, and the error ``x − w/λ``."""
        plant, of, n = self.plant, kind.of, self.plant.gain_shape[1]
        (A, B, C, D, E), (Cy, Dy) = super().open_agent(kind), map(of, plant.measurement)
        G = self.correction(kind)
        correction, noise = G @ Cy, G @ Dy
        return OpenAgent(
            kind.block(
                [[A, correction[:, :n]], [of(np.zeros((n, plant.order))), (A - correction)[:n, :n]]]
            ),
            kind.block([[B], [of(np.zeros_like(plant.B[:n]))]]),
            kind.block([[C, C[:, :n]]]),
            D,
            kind.block([[noise], [(E - noise)[:n]]]),
        )

    @property
    def unobserved(self) -> Protocol:
        return Protocol(self.plant, self.gains, self.masks)

    @cached_property
    def observed(self) -> Protocol:
        A, B, C, _, E = self.open_agent()
        hidden = self.order - self.plant.gain_shape[1]
        plant = replace(self.plant.fully_measured, A=A, B=B, C=C, E=E, hidden=hidden, A_rest=None)
        return Protocol(plant, self.gains, self.masks)

    @property
    def observer_rate(self) -> float:
        return float(self.plant.time.decay_rates(self._errors)[0])

    @property
    def observer_is_stable(self) -> bool:
        return bool(self.plant.time.is_stable(self._errors))

    @property
    def _errors(self) -> Array:
        return self.observed.plant.A[self.plant.order :, self.plant.order :]

    @property
    def controller(self) -> Controller:
        plant, K, G = self.plant, self.unobserved.placed(SENT), self.correction()
        return Controller(
            plant.A - G @ plant.sensor[0], G, plant.B @ K, K, np.zeros((len(K), G.shape[1]))
        )


def papers_protocol(plant: Plant, K: Array, G: Array | None = None) -> Protocol:
    """``u = (L ⊗ K)x``, or the paper's protocol with the observer gain G."""
    gains, masks = {SENT: K}, papers_masks(plant.gain_shape)
    return Protocol(plant, gains, masks) if G is None else ObserverProtocol(plant, gains, masks, G)
