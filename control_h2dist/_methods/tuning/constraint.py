"""What a design must meet, beside decaying fast enough."""

from abc import ABC, abstractmethod

import numpy as np

from control_h2dist._support.arrays import Array, Mask

#: A margin counts as met down to minus this. It lets a margin be zero but for rounding.
SLACK = 1e-8

#: A margin that is zero to this many digits is no accident.
_BINDING = 1e-6


class Constraint(ABC):
    """Inequalities in the free entries theta of the gains. A start may violate them.

    They are asked only about gains that synchronise.
    """

    #: A sentence for the design's notes, if this constraint holds the gains back.
    note: str

    @abstractmethod
    def margins(self, theta: Array) -> tuple[Array, Array]:
        """Numbers that must not be negative, and a row of derivatives in theta for each.

        They are pure numbers, for which 1 is a lot. One that is not finite rules these gains out.
        Their count and order change only in `refine`.
        """

    def bound_entries(self, theta: Array) -> Mask:
        """The entries of these gains that it holds back."""
        margins, jacobian = self.margins(theta)
        return np.asarray((abs(jacobian[abs(margins) <= _BINDING]) > SLACK).any(axis=0))

    def rounded(self, theta: Array) -> Array:
        """These gains, with exact zeros for the entries that it has pushed towards zero."""
        return theta

    def refine(self, theta: Array) -> bool:
        """Look closely at gains that meet all margins. If they fail, add margins and say True."""
        return False

    def relax(self) -> bool:
        """No gains were found to meet it. Say True if other margins can now find a nearer miss."""
        return False

    @abstractmethod
    def failure(self, theta: Array) -> str | None:
        """The final check: None if it passes, or else the error's message for these best gains."""
