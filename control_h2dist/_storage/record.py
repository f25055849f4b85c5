"""The whole document: the gains, and for each network what is claimed and what is only reported."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from control_h2dist._loop.terms import FEEDFORWARD, OWN
from control_h2dist._storage import files, text
from control_h2dist._storage.claims import Claims, RangeProof
from control_h2dist._storage.graphs import MOST_NODES
from control_h2dist._storage.networks import described_network, read_network
from control_h2dist._storage.reports import (
    METHODS,
    METHODS_FOR_CASES,
    described_report,
    read_report,
)
from control_h2dist._storage.values import Value, is_number, without_none
from control_h2dist._systems.closed_loop import ClosedLoop
from control_h2dist._systems.gains import Gains
from control_h2dist._systems.network import Network, problem_of

if TYPE_CHECKING:
    from control_h2dist import Design

FORMAT = "control_h2dist design"

#: Any new key, or new meaning of a key, needs a new version. The older ones must still be read.
VERSION = 1


class Case(NamedTuple):
    """What a file says of one network."""

    loop: ClosedLoop
    claims: Claims
    #: The fields of a `Design` that nothing can prove.
    reported: dict[str, Any]
    #: The cost when the file was written and its error, if they were known.
    cost: tuple[float, float] | None


class Record(NamedTuple):
    cases: list[Case]
    #: Whether the design is for a list of networks, even if that has only one.
    is_listed: bool


def save(design: Design, path: Any) -> None:
    """Write a design. All that can be refused is refused before the disk is touched."""
    path = files.path_of(path)
    _require_few(sum(_size(case.network) for case in design.cases))
    document = {"format": FORMAT, "version": VERSION, "gains": _described_gains(design)}
    if design.cases[0] is design:
        document |= _described_case(design)
    else:
        document["cases"] = list(map(_described_case, design.cases))
    files.write(path, text.encoded(document))


def read(path: Path) -> Record:
    """What a file says. Its form is checked, but none of its claims."""
    document = text.decoded(files.read(path))
    _require_known_format(document)
    is_listed = "cases" in document
    keys = "cases" if is_listed else "claims reported network"
    fields = Value(document).fields(f"format version gains {keys}")
    entries = fields["gains"].fields("K", "G own feedforward")
    matrices = {name: entry.matrix() for name, entry in entries.items() if entry.is_given}
    with fields["gains"].blamed():
        gains = Gains(**matrices)
    if not is_listed:
        return Record([_read_case(fields, gains, METHODS)], False)
    cases = [entry.fields("claims reported network") for entry in fields["cases"].entries()]
    if not cases:
        raise fields["cases"].wrong("a list of at least one case")
    found, agents = [], 0
    for case in cases:
        found.append(_read_case(case, gains, METHODS_FOR_CASES))
        _require_few(agents := agents + _size(found[-1].loop.network))
    return Record(found, True)


def _size(network: Network) -> int:
    return problem_of(network).topology.size


def _require_few(agents: int) -> None:
    if agents > MOST_NODES:
        raise ValueError(
            f"The design has at least {agents:,} agents, counting every case, and the limit for "
            f"a file is {MOST_NODES:,}."
        )


def _require_known_format(document: Any) -> None:
    """This comes first, because a newer version may have any other keys."""
    if type(document) is not dict or document.get("format") != FORMAT:
        raise ValueError(
            f'This is not a saved design: it lacks "format": "{FORMAT}". Make one with Design.save.'
        )
    version = Value(document.get("version"), "version")
    if is_number(version.raw) and version.raw > VERSION:
        raise ValueError(
            f"The file has format version {version.raw:g}, which is newer than version {VERSION}, "
            "the last that this release reads. Upgrade control_h2dist."
        )
    if not is_number(version.raw) or version.raw not in range(1, VERSION + 1):
        raise version.wrong(f"a whole number, such as {VERSION}")


def _described_gains(design: Design) -> dict[str, Any]:
    gains, masks = design.gains, problem_of(design.network).masks
    matrices = {
        "K": gains.K,
        "G": gains.G,
        "own": gains.own if OWN in masks else None,
        "feedforward": gains.feedforward if FEEDFORWARD in masks else None,
    }
    return {name: M.tolist() for name, M in without_none(matrices).items()}


def _described_case(design: Design) -> dict[str, Any]:
    network = described_network(design.network)
    return {
        "claims": _described_claims(design),
        "reported": described_report(design),
        "network": network,
    }


def _read_case(fields: dict[str, Value], gains: Gains, methods: tuple[str, ...]) -> Case:
    reported, cost = read_report(fields["reported"], methods)
    network = read_network(fields["network"])
    try:
        loop = network.closed_loop(gains)
    except ValueError as error:
        raise ValueError(f"The gains do not suit {fields['network'].path}. {error}") from None
    return Case(loop, _read_claims(fields["claims"], loop), reported, cost)


def _described_claims(design: Design) -> dict[str, Any]:
    claims = {
        "bound": design.bound,
        "min_rate": design.min_rate,
        "spectral_bounds": design.spectral_bounds and list(design.spectral_bounds),
        "string_stable": design.claims_string_stability,
    }
    if (certificate := design.certificate) is None or not certificate.covers_range:
        return claims
    proof = {"P": certificate.P[0].tolist(), "alpha": certificate.alpha}
    if certificate.X is not None:
        proof |= {"X": certificate.X.tolist(), "delta": certificate.delta}
    return claims | {"riccati": without_none(proof)}


def _read_claims(value: Value, loop: ClosedLoop) -> Claims:
    fields, span = value.fields("bound min_rate spectral_bounds string_stable", "riccati"), None
    if (ends := fields["spectral_bounds"]).is_given:
        lo, hi = (end.number() for end in ends.entries(2, "[lo, hi]"))
        if not 1e-100 < lo <= hi < 1e100:
            raise ends.wrong("[lo, hi] with 0 < lo ≤ hi, not too far from 1")
        span = lo, hi
    return Claims(
        fields["bound"].size() if fields["bound"].is_given else None,
        fields["min_rate"].size(),
        span,
        fields["string_stable"].flag(),
        _read_proof(fields["riccati"], loop) if fields["riccati"].is_given else None,
    )


def _read_proof(value: Value, loop: ClosedLoop) -> RangeProof:
    fields, n = value.fields("P" if loop.G is None else "P X delta", "alpha"), loop.K.shape[1]
    matrices = {name: fields[name].matrix() for name in ("P", "X") if name in fields}
    for name, M in matrices.items():
        if M.shape != (n, n):
            raise fields[name].wrong(f"{n} × {n}, with a row and a column for each state")
    delta = fields["delta"].size() if "delta" in fields else 0.0
    alpha = fields["alpha"].size() if fields["alpha"].is_given else None
    return RangeProof(matrices["P"], matrices.get("X"), delta, alpha)
