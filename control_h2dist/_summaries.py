"""The rows of a summary that describe gains: their entries by name, and the common motion."""

import textwrap

import numpy as np

from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.terms import OWN, is_papers
from control_h2dist._support import display
from control_h2dist._support.arrays import EPS, Array, Mask

#: A gain with more free entries than this is printed as a shortened matrix.
_NAMED_ENTRIES = 60

#: A row of a summary has room for this many characters beside its label.
_WIDTH = 70

#: A growth below this share of the common motion's size is rounding.
_NEUTRAL = 1e-10


def gain_rows(problem: Problem, protocol: Protocol) -> dict[str, str]:
    """Each term's free entries, with the names of their states."""
    agent, rows = problem.agent, {}
    has_names = problem.state_names[0] != "x[0]"
    # A whole term may be noise beside another, so they are judged together, as one tall gain.
    terms = [protocol.gains[term] for term in protocol.masks]
    if terms:
        tall = display.denoised(np.vstack(terms), agent.A, np.tile(agent.B, len(terms)))
        terms = np.split(tall, len(terms))
    for (term, mask), gain in zip(protocol.masks.items(), terms, strict=True):
        is_named = (has_names or not problem.is_papers_network) and mask.sum() <= _NAMED_ENTRIES
        label = "K" if is_papers(protocol.masks) else term.name
        rows[label] = _by_name(problem, gain, mask) if is_named else display.gain(gain)
    if protocol.G is not None:
        rows["G"] = display.gain(display.denoised(protocol.G.T, agent.A.T, agent.dual.B).T)
    return rows


def _by_name(problem: Problem, gain: Array, mask: Mask) -> str:
    """A line for each input that the term drives."""
    lines = []
    for name, row, is_free in zip(problem.input_names, gain + 0.0, mask, strict=True):
        # No line breaks between a name and its number.
        entries = [f"{problem.state_names[k]}\0{row[k]:.6g}" for k in np.flatnonzero(is_free)]
        start = f"{name}: " * (len(gain) > 1)
        text = textwrap.fill(start + ", ".join(entries), _WIDTH, break_on_hyphens=False)
        lines += [text.replace("\0", " ")] * bool(entries)
    return "\n".join(lines) or "none"


def common_motion_rows(problem: Problem, protocol: Protocol) -> dict[str, str]:
    """What the agents do together, which the cost does not see.

    Under the paper's protocol that is just what one agent does alone, so it needs no row.
    """
    if (motion := problem.common_motion) is None or problem.is_papers_network:
        return {}
    basis, states = motion.subspace(protocol.gain(OWN))
    if not len(states):
        return {"common motion": "none: the agents can agree only at rest"}
    moving = [name for name, row in zip(problem.state_names, basis, strict=True) if row.any()]
    where = f"in {', '.join(moving)}; it " * (len(states) < len(basis))
    text = where + _behaviour(problem, motion.matrix(protocol.gain(OWN)), motion.plant.A)
    return {"common motion": textwrap.fill(text, _WIDTH)}


def _behaviour(problem: Problem, A: Array, alone: Array) -> str:
    """What the motion with this A does. An own gain may have cancelled most of `alone`."""
    time, poles = problem.plant.time, np.linalg.eigvals(A).astype(complex)
    size = float(max(np.abs(A).max(), np.abs(alone).max()))
    # Rounding scatters a k-fold pole by ε^(1/k), but leaves the mean of its copies accurate.
    is_near = np.abs(poles[:, None] - poles) <= 8 * EPS ** (1 / min(len(A), 4)) * size
    poles = is_near @ poles / is_near.sum(axis=1)
    growth, rounding = time.growth(poles), float(time.growth(np.asarray(_NEUTRAL * size)))
    if growth.max() > rounding:
        return f"grows at the rate {growth.max():.6g}"
    if growth.max() < -rounding:
        return f"comes to rest at the rate {-growth.max():.6g}"
    frequencies = np.abs(time.exponent(poles[growth >= -rounding]).imag)
    if frequencies.max() > rounding:
        return f"keeps oscillating, at {frequencies.max():.6g} rad per unit of time"
    still = len(A) - np.linalg.matrix_rank(A, tol=_NEUTRAL * size)
    return "settles at a constant" if still == len(frequencies) else "drifts on without bound"
