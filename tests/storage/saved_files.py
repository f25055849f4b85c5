"""Stored files as a user would edit them."""

import json

from saved_kinds import STORED

#: As a new value, this removes the key.
REMOVED = object()


def document_of(kind):
    return json.loads((STORED / f"{kind}.json").read_text(encoding="utf-8"))


def edited(folder, kind, changes):
    """A copy with changes such as ``{"gains.K.0.1": value}``. A function gets the old value."""
    document = document_of(kind)
    for place, value in changes.items():
        *keys, last = (int(key) if key.isdigit() else key for key in place.split("."))
        parent = document
        for key in keys:
            parent = parent[key]
        if value is REMOVED:
            del parent[last]
        else:
            parent[last] = value(parent[last]) if callable(value) else value
    path = folder / "edited.json"
    path.write_text(json.dumps(document, indent=1), encoding="utf-8")
    return path


def times(factor):
    return lambda number: factor * number
