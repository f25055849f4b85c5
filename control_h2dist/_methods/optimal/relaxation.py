"""A floor under the network's cost on each of many boxes of gains.

A gain is the point k for which mode λ has the characteristic polynomial ``a + λk``. Each group of
modes gets a plane below its cost. The planes are added before their least value on the box is
taken, so their slopes cancel near an optimum, and the floor errs by the square of the box's size.
"""

from fractions import Fraction
from itertools import product
from typing import NamedTuple

import numpy as np

from control_h2dist._methods.optimal import steering
from control_h2dist._methods.optimal.excess import Excess
from control_h2dist._methods.optimal.groups import MAX_GROUPS, Groups
from control_h2dist._methods.optimal.ratio import Local, Ratio
from control_h2dist._methods.optimal.rational import rounded_down, rounded_up
from control_h2dist._support.arrays import EPS, Array, Indices

#: Bernstein coefficients that are handled at once: few enough to stay in the processor's cache.
_CHUNK = 2**15

#: The share of a gain's cost beyond the target that grouping may lose. The boxes lose the rest.
_GROUPING_LOSS = 0.4

#: Work beside the Bernstein coefficients, in the time that one of them takes: for each group on
#: each box, for each box, and for each call.
_GROUP_WORK, _BOX_WORK, _CALL_WORK = 50, 200, 30_000


class Bounds(NamedTuple):
    """What is known of each box. The cost is at least ``floor + slope·(k − corner)`` on it.

    The corner is the one at which that is least.
    """

    floor: Array
    slope: Array
    #: A good point of the box, and its cost as the groups' means estimate it.
    point: Array
    estimate: Array
    #: The coordinate across which a cut should raise the floor most.
    axis: Indices


class Relaxation:
    """The cost of the modes as a function of k. The gain `typical` tells how large k is."""

    def __init__(self, excess: Excess, modes: Groups, typical: Array) -> None:
        self.excess, self._modes, self._ratio = excess, modes, Ratio(excess)
        # Far from the optimum, the other disturbances can spoil the Bernstein coefficients.
        self._at_input = Ratio(excess.at_input()) if len(excess.numerators) > 1 else None
        self._open_loop = excess.open_loop.astype(float)
        self._starts = np.unique([0, min(1, len(modes) - 1), len(modes) - 1])
        self._groups = modes.merged(self._starts)
        error = Fraction(self._groups.error)
        #: No gain costs less: every mode at the lone agent's optimum.
        self.base = float(excess.least) * float(self._groups.weights.sum())
        self.base -= 2 * self._groups.error * abs(self.base)
        first, last = Fraction(modes.least[0]), Fraction(modes.greatest[-1])
        ends = np.array(
            [first * (1 + error) if a < 0 else last * (1 - error) for a in excess.open_loop]
        )
        #: Below this k, the first or the last mode has a negative coefficient and is unstable.
        #: A signed entry is measured from zero.
        self.origin = np.array([rounded_down(k) for k in -excess.open_loop / ends])
        #: Nearer to the origin than this, a side of a box is no longer measured in decades.
        self._small = 1e-2 * self._typical_sizes(excess.point(typical))
        #: The effort so far, in Bernstein coefficients and what takes as long.
        self.work = 0

    @property
    def work_per_box(self) -> int:
        return len(self._groups) * (self._ratio.size + _GROUP_WORK) + _BOX_WORK

    def first_boxes(self, cost: float) -> tuple[Array, Array] | None:
        """The corners of boxes that hold every gain that costs no more. None if that is not proved.

        Of the upper half of the modes, by weight, some mode has no more than their mean excess.
        A coordinate that may have either sign gets a box for each.
        """
        excess, weights, error = self.excess, self._modes.weights, Fraction(self._groups.error)
        middle = int(np.searchsorted(np.cumsum(weights), weights.sum() / 2))
        half = Fraction(weights[middle:].sum()) * (1 - error)
        if (extent := excess.extent((Fraction(cost) - Fraction(self.base)) / half)) is None:
            return None
        least = Fraction(self._modes.least[middle]) * (1 - error)
        reach = [
            rounded_up(k) for k in (np.abs(excess.optimal - excess.open_loop) + extent) / least
        ]
        signs = product(*([1] if j < excess.movable else [1, -1] for j in range(len(reach))))
        corners = np.maximum(reach, self.origin) * np.array(list(signs))
        return np.minimum(self.origin, corners), np.maximum(self.origin, corners)

    def centres(self, lower: Array, upper: Array) -> Array:
        """Geometric middles, for gains span decades; but at most 32 times below the far ends."""
        near, far = self._distances(lower, upper)
        middle = np.sqrt(far * np.maximum(near, far / 32**2))
        return np.clip(self.origin + np.where(lower < self.origin, -middle, middle), lower, upper)

    def cost(self, k: Array) -> float:
        """The cost of one gain, with rounding."""
        return self.base + float(self._shares(k).sum())

    def regroup(self, k: Array, target: float, least_room: float) -> None:
        """Divide the groups until they lose only part of what k costs beyond the target.

        That room counts as `least_room` at least, or a k at the target would divide them all.
        """
        if len(self._groups) == len(self._modes):
            return
        shares, point = self._shares(k), k[None]
        cost = min(self.base + shares.sum(), 2 * target)
        wanted = cost - _GROUPING_LOSS * max(cost - target, least_room)
        while len(self._groups) < MAX_GROUPS:
            level, height, _ = self._planes(point, point, point, self._near(point))
            proved = self._groups.weights * np.fmax(level, height)[0]
            losses = np.minimum(np.add.reduceat(shares, self._starts) - proved, cost)
            losses[np.diff(self._starts, append=len(shares)) == 1] = 0
            if self.base + proved.sum() >= wanted or not losses.max() > 0:
                return
            cuts = self._modes.middles(self._starts)[losses >= losses.max() / 3]
            self._starts = np.union1d(self._starts, cuts)
            self._groups = self._modes.merged(self._starts)

    def bounds(self, lower: Array, upper: Array) -> Bounds:
        weights, point = self._groups.weights, self.centres(lower, upper)
        local = self._near(point)
        # Two steps reach the bottom of most valleys, where the tangent planes lose least.
        for _ in range(2):
            point, local = self._improved(point, local, lower, upper)
        level, height, tilt = self._planes(lower, upper, point, local)
        # Each group adds its plane or its constant. Of three choices the best is kept: no plane,
        # those above the constant at the point, and those above it anywhere in the box. The last
        # matters if the point is a corner, where a constant is as high but cancels no slope.
        sides = np.array([lower, upper])[:, :, None] - point[:, None]
        highest = height + (tilt * sides).max(axis=0).sum(axis=2)
        is_used = np.array([level, height, highest]) > level
        slopes = weights @ np.where(is_used[..., None], tilt, 0)
        falls = np.minimum(slopes * (lower - point), slopes * (upper - point)).sum(axis=2)
        sums = np.where(is_used, height, level) @ weights + falls
        best = np.where(np.isnan(sums), -np.inf, sums).argmax(axis=0), np.arange(len(point))
        floor, slope = np.nextafter(self.base + sums[best], -np.inf), slopes[best]
        near, far = self._distances(lower, upper)
        spans = np.log((far + self._small) / (near + self._small))
        axis = steering.axis_to_cut(self._groups, local, upper - lower, spans)
        return Bounds(floor, slope, point, self.base + local.value @ weights, axis)

    def _distances(self, lower: Array, upper: Array) -> Array:
        """How far the near end and the far end of each side are from the origin."""
        return np.sort(np.abs([lower - self.origin, upper - self.origin]), axis=0)

    def _typical_sizes(self, k: Array) -> Array:
        """k's distance from the origin; for a signed entry, the change that doubles the excess."""
        local, groups, signed = self._near(k[None]), self._groups, slice(self.excess.movable, None)
        curvature = groups.weights * groups.means**2 @ local.curvature[0]
        sizes = np.abs(k - self.origin)
        sizes[signed] += np.sqrt(np.abs(groups.weights @ local.value[0] / curvature[signed]))
        return sizes

    def _shares(self, k: Array) -> Array:
        """What each of the finest groups adds to the base."""
        self.work += len(self._modes) * _GROUP_WORK // 10
        return (
            self._modes.weights
            * self._ratio.near(self._mode_points(k[None], self._modes.means)).value
        )

    def _mode_points(self, k: Array, eigenvalues: Array) -> Array:
        """The x of each pair of a gain and an eigenvalue."""
        return (self._open_loop + eigenvalues[:, None] * k[:, None]).reshape(-1, k.shape[1])

    def _near(self, k: Array) -> Local:
        """The excess of each gain at each group's mean."""
        local = self._ratio.near(self._mode_points(k, self._groups.means))
        return Local(*(part.reshape(len(k), -1, *part.shape[1:]) for part in local))

    def _improved(self, k: Array, local: Local, lower: Array, upper: Array) -> tuple[Array, Local]:
        """One Gauss–Newton step within each box, where it lowers the cost."""
        weights = self._groups.weights
        step = steering.gauss_newton_step(self._groups, local, lower - k, upper - k)
        moved = np.clip(k + step, lower, upper)
        there = self._near(moved)
        is_worse = ~(there.value @ weights < local.value @ weights)
        for new, old in zip((moved, *there), (k, *local), strict=True):
            new[is_worse] = old[is_worse]
        return moved, there

    def _planes(
        self, lower: Array, upper: Array, point: Array, local: Local
    ) -> tuple[Array, Array, Array]:
        """For each box and group: a constant floor, and a plane's height at the point and slope.

        Both are lowered by what the groups' errors, and the rounding of their sum, can amount to.
        """
        groups, a = self._groups, self._open_loop
        reach = np.maximum(np.abs(lower), np.abs(upper))[:, None]
        lo, hi = self._mode_boxes(lower, upper)
        x, slope = self._mode_points(point, groups.means), local.gradient.reshape(lo.shape)
        level, height = np.full((2, len(lo)), np.inf)
        is_open = self._ratio.may_be_stable(lo, hi).reshape(len(lower), -1).all(axis=1)
        rows, step = np.flatnonzero(np.repeat(is_open, len(groups))), _CHUNK // self._ratio.size
        for part in (rows[start : start + step] for start in range(0, len(rows), step)):
            ratios = filter(None, (self._ratio, self._at_input))
            level[part] = np.max([ratio.level(lo[part], hi[part]) for ratio in ratios], axis=0)
            height[part] = self._ratio.height(lo[part], hi[part], x[part], slope[part])
        self.work += len(lower) * self.work_per_box + _CALL_WORK

        shape, error_bound = local.value.shape, 4 * groups.error + 4 * (len(groups) + 16) * EPS
        terms = np.abs(local.gradient) * (np.abs(a) + groups.means[:, None] * reach)
        terms = np.abs(height).reshape(shape) + terms.sum(axis=2)
        height = (height + (slope * x).sum(axis=1)).reshape(shape) - error_bound * terms
        return (
            level.reshape(shape) * (1 - error_bound),
            height,
            local.gradient * groups.means[:, None],
        )

    def _mode_boxes(self, lower: Array, upper: Array) -> Array:
        """For each box and group, the corners of a box that holds the x of every stable mode."""
        groups, a = self._groups, self._open_loop
        least, greatest = groups.least[:, None], groups.greatest[:, None]
        lo = np.minimum(least * lower[:, None], greatest * lower[:, None])
        hi = np.maximum(least * upper[:, None], greatest * upper[:, None])
        lo = a + lo - groups.error * (np.abs(a) + np.abs(lo))
        hi = a + hi + groups.error * (np.abs(a) + np.abs(hi))
        bottom = np.where(np.arange(len(a)) < self.excess.movable, 0, -np.inf)
        return np.maximum([lo, hi], bottom).reshape(2, -1, len(a))
