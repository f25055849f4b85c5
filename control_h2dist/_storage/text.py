"""JSON, laid out for people and for git, and read more strictly than `json` does."""

import codecs
import json
from collections import Counter
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

#: The most brackets and braces that may be open at once. The format itself needs at most eight.
MOST_NESTED = 32

#: A list of numbers or names that is longer than this gets a line for each.
_WIDTH = 80

#: The longer marks come first, because that of UTF-16 begins that of UTF-32.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))

_inline = json.JSONEncoder(ensure_ascii=False, allow_nan=False, check_circular=False).encode


def encoded(document: dict[str, Any]) -> bytes:
    """A line for each key, each row of a matrix and each edge, so that a change shows as one."""
    try:
        return "".join([*_pieces(document, "\n"), "\n"]).encode()
    except UnicodeEncodeError as error:
        line = error.object[: error.end].rpartition("\n")[2].strip()
        raise ValueError(
            f"The label or name that ends in {line[-40:]!r} is not valid Unicode. Rename it."
        ) from None


def _pieces(value: Any, newline: str) -> Iterator[str]:
    inner = newline + "  "
    if isinstance(value, dict) and value:
        for k, (key, entry) in enumerate(value.items()):
            yield f"{',' if k else '{'}{inner}{_inline(key)}: "
            yield from _pieces(entry, inner)
        yield newline + "}"
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for k, entry in enumerate(value):
            yield ("," if k else "[") + inner
            yield from _pieces(entry, inner)
        yield newline + "]"
    elif isinstance(value, list) and value and not _fits_a_line(value):
        yield f"[{inner}{f',{inner}'.join(map(_inline, value))}{newline}]"
    else:
        yield _inline(value)


def _fits_a_line(entries: list[Any]) -> bool:
    return not isinstance(entries[0], list) and len(_inline(entries[:_WIDTH])) <= _WIDTH


def decoded(data: bytes | bytearray) -> Any:
    """The values in a file, whatever its byte-order mark, line ends and indentation."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    # An incremental decoder passes over half a letter at the end, so a cut is reported as one.
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        text = decoder.decode(data)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"Line {line:,} is not text in {encoding.removesuffix('-sig').upper()}. If this is a "
            "design, save it in that encoding."
        ) from None
    if not text or text.isspace():
        raise ValueError("The file is empty, or was cut short.")
    is_open = _checked_nesting(text)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats, parse_constant=_refuse_constant)
    except json.JSONDecodeError as error:
        where = f"line {error.lineno:,}, column {error.colno:,}"
        rest = text[error.pos :].rstrip()
        if is_open and "\n" not in rest and not rest.endswith("}"):
            raise ValueError(
                f"The file is cut short: it ends at {where}, in the middle of its JSON. Get a "
                "whole copy, or save the design again."
            ) from None
        found = rest[:20].partition("\n")[0]
        raise ValueError(
            f"The file is not valid JSON at {where}, near {found!r}: "
            f"{error.msg[0].lower()}{error.msg[1:].removesuffix(' at')}."
        ) from None


def _checked_nesting(text: str) -> bool:
    """Refuse what would exhaust the parser's stack, and tell whether a bracket is left open."""
    plain = text.encode().replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(plain.translate(None, _NOT_STRUCTURE), np.uint8)
    is_quoted = np.logical_xor.accumulate(marks == ord('"'))
    opens, closes = (
        ((marks == a) | (marks == b)).astype(np.int8) for a, b in (tuple(b"[{"), tuple(b"]}"))
    )
    # A depth that overflows has passed the limit before, or else has passed a syntax error.
    depths = np.cumsum((opens - closes) * ~is_quoted, dtype=np.int8)
    if depths[: np.r_[depths < 0, True].argmax()].max(initial=0) > MOST_NESTED:
        raise ValueError(
            f"The file is nested too deeply: the limit is {MOST_NESTED} levels of brackets."
        )
    return bool(len(depths) and depths.min() >= 0 and depths[-1] > 0)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(entries := dict(pairs)) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"The key {key[:40]!r} appears twice in one object. Keep one of them.")
    return entries


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"The file holds {name}, but every number in a design must be finite.")
