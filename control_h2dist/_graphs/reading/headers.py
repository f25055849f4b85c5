"""Which columns of a table hold an edge's ends, and which its weight."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import control as ct
from numpy.typing import NDArray

from control_h2dist._graphs.reading.labels import is_missing
from control_h2dist._support.errors import warn

ROW_FORMAT = "Each edge must be a row (i, j) or (i, j, weight)"

#: The usual names of an edge's two ends, the surest first. Words such as "node" are left out.
_ENDS = [
    ("source", "target"),
    ("from", "to"),
    ("source", "destination"),
    ("source", "dest"),
    ("src", "dst"),
    ("src", "dest"),
    ("src", "tgt"),
    ("sender", "receiver"),
    ("origin", "destination"),
    ("fbus", "tbus"),
    ("u", "v"),
    ("i", "j"),
    ("node1", "node2"),
    ("bus0", "bus1"),
    ("bus1", "bus2"),
]
_FILLER = re.compile(r"^(node|bus|vertex|agent)(?=\D)|(?<=..)(node|bus|vertex|agent)?(id)?$")

#: The usual names of the weight, the surest first.
_WEIGHTS = ["weight", "weights", "edgeweight", "wt"]

#: These could also name an end, as in (v, w), so they count only once the ends are known.
_LIKELY_WEIGHTS = ["w", "value"]

#: Columns that number or describe edges: a saved index, a multigraph's key, and those of Gephi.
_DESCRIPTIVE = re.compile(
    r"|unnamed0\d*|level\d|f0|index|key|ekey|id|edge|edgeid|label|name|type|kind|timeset|interval"
)

#: What pandas and NumPy call a saved index, and the headers beside which it is an end instead:
#: those of a stacked or a melted matrix, or of an array without names.
_INDEX = {
    "": [],
    "index": ["variable"],
    "unnamed0": ["unnamed1", "variable"],
    "level0": ["level1"],
    "f0": ["f1"],
}


def plain(name: Any) -> str:
    """A header without its case, padding, punctuation or byte-order mark."""
    text = "" if is_missing(name) else str(name)
    return re.sub(r"^ï»¿|[\W_]", "", text).lower()


def means(name: Any, weight: Hashable) -> bool:
    """Whether a header or attribute is another spelling of the weight's name."""
    return plain(name) in ([*_WEIGHTS, "w"] if weight == "weight" else [plain(weight)])


def listed(names: Sequence[Any]) -> str:
    return ", ".join(map(repr, names[:12])) + ", ..." * (len(names) > 12)


def named_ends(names: Sequence[Any]) -> tuple[int, int] | None:
    """The positions of the sending and the receiving end, if the headers name them."""
    words = [_FILLER.sub("", plain(name)) if isinstance(name, str) else "" for name in names]
    for spelling in list(names), [plain(name) for name in names], words:
        texts = [name if isinstance(name, str) else "" for name in spelling]
        for pair in _ENDS:
            if all(texts.count(end) == 1 for end in pair):
                return texts.index(pair[0]), texts.index(pair[1])
    return None


def chosen(names: list[Any], columns: list[NDArray[Any]], weight: Hashable) -> list[int]:
    """The positions of the two ends, followed by that of the weight if there is one."""
    ends = named_ends(names)
    others = [k for k in range(len(names)) if k not in (ends or ())]
    if weight is None:
        return list(ends or chosen(names, columns, "weight")[:2])
    weights = _named_weight(names, others, weight, ends is not None)
    others = [k for k in others if k not in weights]
    if ends is None:
        return _by_position(names, columns, others, most=3 - len(weights)) + weights
    if weights:
        return [*ends, *weights]
    candidates = [k for k in others if not _DESCRIPTIVE.fullmatch(plain(names[k]))]
    others = [k for k in candidates if _has_numbers(columns[k])]
    if len(others) > 1:
        raise ValueError(
            f"Any of the columns {listed([names[k] for k in others])} could hold the edges' "
            "weights. Name one with weight=, or pass weight=None to make them all 1."
        )
    if others:
        warn(
            f"The column {names[others[0]]!r} is read as the edges' weights, but may be something "
            f"else. Pass weight={names[others[0]]!r} to confirm, or weight=None to make them all 1."
        )
    elif empty := _empty_with_a_name(names, columns, candidates):
        warn(
            f"The column {empty[0]!r} is empty, so every edge gets the weight 1. Fill it in if it "
            "should hold the weights, or pass weight=None to confirm."
        )
    return [*ends, *others]


def _empty_with_a_name(
    names: list[Any], columns: list[NDArray[Any]], among: list[int]
) -> list[str]:
    """The headers above empty columns. A trailing comma leaves such a column without a header."""
    named = [k for k in among if isinstance(names[k], str) and "unnamed" not in plain(names[k])]
    return [
        names[k]
        for k in named
        if not _DESCRIPTIVE.fullmatch(plain(names[k])) and all(map(is_missing, columns[k]))
    ]


def _named_weight(
    names: list[Any], among: list[int], weight: Hashable, has_ends: bool
) -> list[int]:
    """The position of the weight's column, in a list that is empty if none has such a name."""
    found = [k for k in among if not is_missing(names[k]) and names[k] == weight]
    usual = _WEIGHTS + _LIKELY_WEIGHTS * has_ends
    for spelling in usual if weight == "weight" else [plain(weight)]:
        found = found or [k for k in among if plain(names[k]) == spelling]
    if len(found) > 1 or (not found and weight != "weight"):
        raise ValueError(
            f"{'Several columns are' if found else 'No column is'} called {weight!r}: the table "
            f"has {listed(names)}. Name the one that holds the weights with weight=."
        )
    return found


def _by_position(
    names: list[Any], columns: list[NDArray[Any]], among: list[int], most: int
) -> list[int]:
    """Columns whose names say nothing, less a saved index, a key and those of a trailing comma."""
    words = [plain(name) for name in names]
    kept = [
        k
        for k in among
        if not ((k > 2 or words[k].startswith("unnamed")) and all(map(is_missing, columns[k])))
    ]
    present = {words[k] for k in kept}
    for k in list(kept):
        word = "unnamed0" if words[k].startswith("unnamed0") else words[k]
        is_index = word in _INDEX and present.isdisjoint(_INDEX[word]) and k == kept[0]
        if len(kept) > 2 and (is_index or word == "key"):
            kept.remove(k)
    if 2 <= len(kept) <= most:
        if most > 2 and (empty := _empty_with_a_name(names, columns, among[3:])):
            warn(
                f"The column {empty[0]!r} is empty, so the edges are read from "
                f"{listed([names[k] for k in kept])}. Fill it in if it should hold the weights, "
                "or drop it."
            )
        return kept
    if len(names) == 1 and re.search(
        r"\S[,;|\t ]\S", " \n".join(map(str, [*names, *columns[0][:10]]))
    ):
        remedy = "If it was read from a file, give the right separator, such as sep=';' in pandas."
    else:
        remedy = (
            "Select those two or three, or call them source, target and weight. If the edges are "
            "the columns, transpose; for an adjacency matrix use Graph(matrix)."
        )
    count = "is 1 column" if len(names) == 1 else f"are {len(names)} columns"
    shown = f" ({listed(names)})" * any(isinstance(name, str) for name in names)
    raise ct.ControlDimension(f"{ROW_FORMAT}, but there {count}{shown}. {remedy}")


def _has_numbers(column: NDArray[Any]) -> bool:
    """Whether any cell is a number, or begins as one does, like "1,5" or "3 kW"."""
    if column.dtype.kind in "mM":
        return False
    cells = (cell for cell in column if not is_missing(cell))
    return any(not isinstance(cell, str) or re.match(r"\W*\d", cell) for cell in cells)
