"""Late terms so weak that no delay can make a lossy network unstable.

Let the late commands u have the mean square ``xᵀWx`` over the losses. A delay does not change the
energy of u. So if the prompt loop passes less than all of that energy from u on to ``√W·x``, every
delay is stable in mean square. This is the small-gain theorem, and the condition is not necessary.
"""

from dataclasses import replace

import control as ct
import numpy as np

from control_h2dist._costs.whole import parts
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.whole_loop import Assembly
from control_h2dist._loop.wiring import Wiring
from control_h2dist._support.arrays import square_root, symmetrised

#: The peak gain of a component of this many states takes seconds.
_MOST_STATES = 300

#: The accuracy to which that peak is found. It must be below 1 by far more.
_ACCURACY = 1e-8


def has_small_gain(problem: Problem, protocol: Protocol) -> bool:
    """Whether the condition holds, so that the lossy links may be any whole steps later."""
    protocol = replace(protocol, plant=problem.plant)
    return all(
        part.size * protocol.order <= _MOST_STATES
        and _peak_gain(Assembly(problem, part, is_part=True), protocol) < 1 - 100 * _ACCURACY
        for part in parts.distinct_parts(Wiring.of(problem))
    )


def _peak_gain(part: Assembly, protocol: Protocol) -> float:
    if not len(part.coordinates(protocol).kept):
        return 0.0
    loop, prompt = part.loop(protocol), part.loop(protocol.mean(loss=1))
    time, mean = protocol.plant.time, loop.F - prompt.F
    if not time.is_stable(prompt.A):
        return np.inf
    each = np.tile(np.eye(len(protocol.K)), (part.wiring.size, 1, 1))
    W = symmetrised(mean.T @ mean + loop.price_of_loss(each))
    system = ct.ss(time.system_matrix(prompt.A), loop.noise_input, square_root(W), 0, dt=True)
    return float(ct.linfnorm(system, _ACCURACY)[0])
