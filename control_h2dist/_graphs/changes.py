"""How a designed graph differs from the one that the user gave."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

#: A summary lists so many changes of each kind: the greatest ones.
_LISTED = 10


class Change(NamedTuple):
    """The weight of the link from i to j, before and after. A missing link has weight zero.

    For a link to the leader, i is None.
    """

    i: Hashable
    j: Hashable
    before: float
    after: float

    @property
    def kind(self) -> str:
        """One of "new leaders", "new links", "dropped", "stronger" and "weaker"."""
        if not self.before:
            return "new leaders" if self.i is None else "new links"
        return "stronger" if self.after > self.before else "weaker" if self.after else "dropped"

    def __str__(self) -> str:
        link = repr(self.j if self.i is None else (self.i, self.j))
        if not self.before:
            return f"{link}, weight {self.after:.4g}"
        link = f"leader to {link}" if self.i is None else link
        return f"{link}, weight {self.before:.4g} to {self.after:.4g}"


def change_rows(changes: Sequence[Change]) -> dict[str, str]:
    """The rows of a summary, one for each kind of change."""
    rows = {}
    for kind in sorted({change.kind for change in changes}):
        alike = [change for change in changes if change.kind == kind]
        if len(alike) > _LISTED:
            alike.sort(key=lambda change: -abs(change.after - change.before))
        more = [f"and {len(alike) - _LISTED:,} more: see .changes"] * (len(alike) > _LISTED)
        rows[kind] = "\n".join([*map(str, alike[:_LISTED]), *more])
    return rows or {"changes": "none"}
