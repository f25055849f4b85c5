"""The options of `Network` that describe its links, checked against each other and the agent."""

from dataclasses import replace
from typing import Any

from control_h2dist._loop.links import MOST_IN_FLIGHT, Links
from control_h2dist._loop.plant import Plant
from control_h2dist._support.inputs import duration, number
from control_h2dist._support.rounding import same_time
from control_h2dist._systems.lazy import time_base

#: Each measure of disagreement, with the p in its modes' weight λᵖ.
MEASURES = {"edges": 1, "agents": 0}

#: The equations hold powers of the sample time, which would underflow far below this.
_SHORTEST = 1e-30


def measure_power(measure: Any) -> int:
    if not isinstance(measure, str) or measure not in MEASURES:
        raise ValueError(
            f"Unknown measure {measure!r}. Choose 'edges' for the differences along the links, or "
            "'agents' for each agent's difference from the average or from the leader."
        )
    return MEASURES[measure]


def checked_links(agent: Plant, dt: Any, delay: Any, loss: Any) -> tuple[Plant, Links]:
    """The links, and the agent, which takes on `dt` if its own sample time was unspecified."""
    agent, sample_time = _timed(agent, dt)
    links = Links(sample_time, duration(delay, "delay"), number(loss, "loss"))
    period = sample_time or agent.time.dt
    if links.delay < 0:
        raise ValueError(
            f"delay must not be negative, but is {links.delay:g}. Pass the time from a sample to "
            "the moment when its command acts."
        )
    if not 0 <= links.loss < 1:
        raise ValueError(
            f"loss is the probability that a packet is lost, so it must be at least 0 and below 1, "
            f"but is {links.loss:g}. For 10%, pass 0.1."
        )
    if links.delay and not period:
        raise ValueError(
            "A delay needs a sample time: pass the controller's period as dt too. To learn how "
            "much delay a continuous-time protocol can take, see analyze(net, K).delay_margin."
        )
    if links.loss and not period:
        raise ValueError("Packet loss needs a sample time: pass the time between packets as dt.")
    if links.loss and agent.Cy is not None:
        raise ValueError(
            "loss cannot be combined with an observer, which would have to know which packets were "
            "lost. Leave loss out, or let the agent measure its whole state."
        )
    if links.delay:
        links = _with_fitting_delay(agent, links, period)
    return agent, links


def _timed(agent: Plant, dt: Any) -> tuple[Plant, float | None]:
    """The agent, and the sample time if it is continuous and the links sample it."""
    own, time = agent.time.dt, time_base(dt)
    if not own:
        if time.dt is True:
            raise ValueError("A continuous agent needs dt in seconds, not dt=True. Pass a number.")
        if 0 < time.dt < _SHORTEST:
            raise ValueError(
                f"dt = {time.dt:g} is too short for double precision. For ideal links leave dt "
                "out, or else measure time in a smaller unit."
            )
        return agent, time.dt or None
    if dt is None or time.dt is True:
        return agent, None
    if own is True and time.dt:
        return replace(agent, time=time), None
    if not same_time(time.dt, own):
        raise ValueError(
            f"dt = {time.dt} conflicts with the agent, which is discrete with dt = {own}. Leave "
            "dt out, or build the agent from the continuous-time model."
        )
    return agent, None


def _with_fitting_delay(agent: Plant, links: Links, period: float) -> Links:
    """The links, with a delay of exactly whole steps if only rounding kept it from that."""
    most, length = MOST_IN_FLIGHT // agent.B.shape[1], links.delay / period
    if length > most and not same_time(links.delay, most * period):
        raise ValueError(
            f"delay = {links.delay:g} is {length:.6g} steps, but the limit is {most}: steps "
            f"times inputs may be at most {MOST_IN_FLIGHT}, or the work would take minutes. "
            "Use a longer sample time, and check that dt and delay are in the same unit."
        )
    steps, lag = links.timing(agent)
    if lag and same_time(links.delay, round(length) * period):
        return replace(links, delay=round(length) * period)
    if lag and links.dt is None:
        raise ValueError(
            f"A discrete agent can be delayed only by whole steps, but delay = {links.delay:g} is "
            f"{length:.10g} steps. Pass {steps * period:g} or {(steps + 1) * period:g}, or give "
            "Network the continuous-time agent and dt, which allows any delay."
        )
    return links
