"""A reference that integrates each agent's true state, link by link, with `solve_ivp`."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp


def with_leader(weights, pins=0):
    """The leader is the last node. It hears nobody."""
    weights = np.pad(np.asarray(weights, dtype=float), (0, 1))
    weights[:-1, -1] = pins
    return weights


@dataclass
class Fleet:
    """Agents with the leader's model last, on graphs that include the leader."""

    agents: list
    weights: np.ndarray
    gains: dict
    coupling: tuple = None
    offsets: np.ndarray = 0
    limits: tuple = (-np.inf, np.inf)
    disturbance: callable = None
    push: callable = lambda t: 0

    def command(self, x, *terms):
        y, u = x - self.offsets, np.zeros((len(x), self.agents[0].Bu.shape[1]))
        for name in set(terms) & set(self.gains):
            gain = np.atleast_2d(self.gains[name])
            if name == "own":
                u += y @ gain.T
                continue
            for i, j in np.argwhere(self.weights):
                u[i] += self.weights[i, j] * gain @ (y[j] if name == "feedforward" else y[i] - y[j])
        return u

    def ideal(self, x):
        return self.command(x, *self.gains)

    def change(self, t, x, command):
        """The derivative of x, or its next value if the agents are discrete."""
        u = np.clip(command, *self.limits)
        u[-1] = self.push(t)
        change = np.array([a.A @ x[i] + a.Bu @ u[i] for i, a in enumerate(self.agents)])
        if self.disturbance:
            change[:-1] += [
                a.Bd @ d for a, d in zip(self.agents, self.disturbance(t), strict=False)
            ]
        if self.coupling:
            (A_c, weights), y = self.coupling, x - self.offsets
            for i, j in np.argwhere(weights):
                change[i] += weights[i, j] * A_c @ (y[i] - y[j])
        return change

    def flown(self, x, span, command):
        def slope(t, state):
            state = state.reshape(x.shape)
            return self.change(t, state, command(state)).ravel()

        return solve_ivp(slope, span, x.ravel(), rtol=1e-11, atol=1e-11).y[:, -1].reshape(x.shape)

    def run(self, x, time, dt=None, delay=0):
        """All x, and the followers' unclipped commands. Samples and arrivals must be in `time`."""
        states, commands, late, in_flight = [x], [], 0, {}
        for now, later in pairwise([*time, None]):
            if dt and round(now / dt, 9) % 1 == 0:
                prompt = self.command(x, "own", "sensed")
                in_flight[round(now + delay, 9)] = self.command(x, "sent", "feedforward")
            late = in_flight.pop(round(now, 9), late)
            commands.append(prompt + late if dt else self.ideal(x))
            if later is None:
                break
            if self.agents[0].dt:
                x = self.change(now, x, commands[-1])
            else:
                x = self.flown(x, (now, later), (lambda x: commands[-1]) if dt else self.ideal)
            states.append(x)
        return np.moveaxis(states, 0, -1), np.moveaxis(commands, 0, -1)[:-1]
