"""A value from a file, which knows its place there and is checked before it is used."""

from __future__ import annotations

import difflib
import json
import re
import sys
from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from control_h2dist._support.arrays import Array

#: A message quotes so many characters of a value.
_QUOTED = 40

#: Codes that break a line, steer a terminal, or turn the direction of the text that follows.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


class Value(NamedTuple):
    """What `json` has read, and its path from the top, such as ``network.graph.edges[3]``."""

    raw: Any
    path: str = ""

    @property
    def is_given(self) -> bool:
        """False for null, and for a key that is left out."""
        return self.raw is not None

    def wrong(self, expected: str) -> ValueError:
        found = ""
        for piece in json.JSONEncoder(ensure_ascii=False).iterencode(self.raw):
            piece = _CONTROL.sub(lambda code: f"\\u{ord(code[0]):04x}", piece[: _QUOTED + 1])
            if len(found := found + piece) > _QUOTED:
                found = found[:_QUOTED] + "..."
                break
        return ValueError(f"{self.path} must be {expected}, but is {found}.")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Add this place to the errors of a constructor."""
        try:
            yield
        except (TypeError, ValueError) as error:
            raise ValueError(f"In {self.path}: {error}") from None

    def fields(self, required: str, optional: str = "") -> dict[str, Value]:
        """An object's entries, for keys that are listed with spaces between. It has no others."""
        if type(self.raw) is not dict:
            raise self.wrong("an object in braces")
        known, place = [*required.split(), *optional.split()], self.path or "The file"
        for key in self.raw:
            if key not in known:
                near = difflib.get_close_matches(key[:_QUOTED], known, n=1)
                hint = f"Is {near[0]!r} meant?" if near else f"It may have {', '.join(known)}."
                raise ValueError(f"{place} has the unknown key {key[:_QUOTED]!r}. {hint}")
        if missing := [key for key in required.split() if key not in self.raw]:
            raise ValueError(f"{place} lacks the key {missing[0]!r}.")
        return {key: Value(self.raw.get(key), f"{self.path}.{key}".lstrip(".")) for key in known}

    def entries(self, count: int | None = None, expected: str = "a list") -> Iterator[Value]:
        if type(self.raw) is not list or count not in (None, len(self.raw)):
            raise self.wrong(expected)
        return (Value(entry, f"{self.path}[{k}]") for k, entry in enumerate(self.raw))

    def flag(self) -> bool:
        if type(self.raw) is not bool:
            raise self.wrong("true or false")
        return self.raw

    def text(self) -> str:
        if type(self.raw) is not str:
            raise self.wrong("text in quotes")
        if any("\ud800" <= letter <= "\udfff" for letter in self.raw):
            raise ValueError(f"{self.path} is not valid Unicode.")
        return self.raw

    def texts(self) -> list[str]:
        return [entry.text() for entry in self.entries()]

    def lines(self) -> list[str]:
        """Texts that a summary prints as they are."""
        for entry in self.entries():
            if not is_one_line(entry.text()):
                raise entry.wrong("one line of plain text")
        return self.texts()

    def choice(self, options: Collection[str]) -> str:
        if type(self.raw) is not str or self.raw not in options:
            raise self.wrong(f"one of {', '.join(map(json.dumps, options))}")
        return self.raw

    def number(self) -> float:
        if not is_number(self.raw):
            raise self.wrong("a finite number")
        return float(self.raw)

    def size(self) -> float:
        """A number that is not negative."""
        if self.number() < 0:
            raise self.wrong("at least 0")
        return self.number()

    def whole(self, least: int, most: int) -> int:
        if not (is_number(self.raw) and self.raw % 1 == 0 and least <= self.raw <= most):
            raise self.wrong(f"a whole number from {least} to the limit of {most:,}")
        return int(self.raw)

    def time(self) -> float:
        """A sample time, or true for one that is not specified."""
        return True if self.raw is True else self.size()

    def matrix(self) -> Array:
        expected = "a matrix: a list of rows of equal length"
        rows = [
            [entry.number() for entry in row.entries(expected="a row of numbers in brackets")]
            for row in self.entries(expected=expected)
        ]
        if len(set(map(len, rows))) != 1 or not rows[0]:
            raise self.wrong(expected)
        return np.array(rows)

    def label(self) -> Hashable:
        """A node's label. JSON has no tuples, so a list stands for one."""
        if type(self.raw) is int:
            return self.raw
        if type(self.raw) is str:
            return self.text()
        if type(self.raw) is list:
            return tuple(entry.label() for entry in self.entries())
        # Some programs write every number with a decimal point.
        if type(self.raw) is float and self.raw.is_integer() and abs(self.raw) < 2**53:
            return int(self.raw)
        raise self.wrong("a node label: a whole number, text, or a list of these")


def is_number(raw: Any) -> bool:
    """True and false are no numbers here, nor is one that overflows, such as 1e999."""
    return type(raw) in (int, float) and abs(raw) <= sys.float_info.max


def is_one_line(text: str) -> bool:
    """Whether a text is safe to print: it cannot forge another line of a summary."""
    return not _CONTROL.search(text)


def without_none(entries: dict[str, Any]) -> dict[str, Any]:
    """The optional keys of an object, as far as there is something to say."""
    return {key: value for key, value in entries.items() if value is not None}
