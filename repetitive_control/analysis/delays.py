"""How much the plant's dead time may change.

Sampling makes a dead time more than a phase: each image of the plant turns at its own frequency, so a loop can be lost
and found again within one sample. The search therefore walks away from the model in steps that the small-gain theorem
shows to be safe, with the plant sampled anew.
"""

from __future__ import annotations

import math

import numpy as np

from .loop import Loop
from .stability import LOG_RADIUS, refine

_SAFE = 0.9  # the gain round a step, on the grid; between its points that is a few percent more
_QUIET = 0.8  # a loop gain that no phase makes unstable, also between the points
_TOLERANCE = 0.002  # of the way so far
_LEAST_STEP = 1e-7  # commands
_MOST_TRIALS = 500
_AT_ONCE = 32  # delays


class _Walk:
    """Delays are in commands, from the model's. Matrices are between the frequencies that the schedule mixes."""

    def __init__(self, loop: Loop) -> None:
        self._loop, self._rate = loop, loop.controller.command_rate
        self._samples, self._commands = loop.samples, loop.samples * loop.controller.commands_per_sample
        self._fractions = loop.plant.telling_fractions(self._rate)
        self._start = self._nominal(loop.sweep.angles)
        self._start[:, 1] = self._loop_gains(loop.sweep.angles, self._start)

    def _turns(self, angles: np.ndarray) -> np.ndarray:
        """Radians a command, from −π to π."""
        turns = (angles[:, None] + 2 * np.pi * np.arange(self._commands)) / self._commands
        return turns - 2 * np.pi * (turns > np.pi)

    def _plant(self, angles: np.ndarray, delays: np.ndarray) -> np.ndarray:
        z = np.exp(LOG_RADIUS / self._commands + 1j * self._turns(angles))
        return self._loop.plant.delayed_at(z, self._rate, delays / self._rate)

    def _nominal(self, angles: np.ndarray) -> np.ndarray:
        """A row for each angle: log of the characteristic function, loop gain if known, plant, and C·S."""
        log_det, commands = self._loop.command_sensitivity(angles)
        parts = log_det, np.full(angles.size, np.inf), self._plant(angles, np.zeros(1)), commands
        return np.hstack([part.reshape(angles.size, -1) for part in parts])

    def _folded(self, plant: np.ndarray, commands: np.ndarray) -> np.ndarray:
        """As the sensor sees plant · commands."""
        return (plant[:, :, None] * commands).reshape(len(plant), -1, self._samples, self._samples).sum(1)

    def _closed(self, rows: np.ndarray, plant: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log of the characteristic function, and C·S, with another plant."""
        modelled, commands = np.split(rows[:, 2:], [self._commands], 1)
        commands = commands.reshape(len(rows), self._commands, self._samples)
        difference = np.eye(self._samples) - self._folded(plant - modelled, commands)
        with np.errstate(all="ignore"):
            if self._samples == 1:
                return rows[:, 0] + np.log(difference[:, 0, 0]), commands / difference
            determinant = np.linalg.det(difference)
            difference[determinant == 0] = np.nan
            return rows[:, 0] + np.log(determinant), commands @ np.linalg.inv(difference)

    def _gains(self, sizes: np.ndarray, commands: np.ndarray) -> np.ndarray:
        """Bounds the spectral radius of plant · commands, for any plant of at most these sizes."""
        loop = self._folded(sizes, np.abs(commands))
        vector = np.ones((len(loop), self._samples, 1))
        with np.errstate(all="ignore"):
            for _ in range(6 * (self._samples > 1)):
                vector = loop @ vector + 1e-100
                vector = vector / vector.max(1, keepdims=True) + 1e-9
            return np.nan_to_num((loop @ vector / vector).max((1, 2)), nan=np.inf)

    def _nodes(self, low: float, high: float) -> list[np.ndarray]:
        """Batches of delays that show all that the plant does in between. After one command it repeats itself."""
        own = self._loop.plant.delay * self._rate
        nodes = np.r_[self._fractions, self._fractions + 1] + math.floor(own + low) - own
        nodes = np.r_[low, nodes[(nodes > low) & (nodes < min(high, low + 1))], high]
        return np.array_split(nodes, 1 + nodes.size // _AT_ONCE)

    def _loop_gains(self, angles: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """With the loop open, at the worst of all delays."""
        sizes = np.max([np.abs(self._plant(angles, delays)).max(2) for delays in self._nodes(0, 1)], 0)
        return self._gains(sizes, self._closed(rows, np.zeros_like(sizes))[1])

    def any_delay_will_do(self) -> bool:
        angles, gains = self._loop.sweep.angles, self._start[:, 1].real
        if gains.max() >= 1:
            return False
        loud = np.flatnonzero(np.maximum(gains[1:], gains[:-1]) > _QUIET)
        closer = np.linspace(angles[loud], angles[loud + 1], 17).ravel()
        return not loud.size or self._loop_gains(closer, self._nominal(closer)).max() < 1

    def _change(self, angles: np.ndarray, plant: np.ndarray, start: float, end: float) -> np.ndarray:
        """The most that the plant moves on the way: by the turn of its phase, and by what sampling adds to that."""
        turns, ripple = self._turns(angles), np.zeros(plant.shape)
        for delays in self._nodes(*sorted((start, end))):
            unturned = self._plant(angles, delays) * np.exp(1j * turns[:, :, None] * (delays - start))
            ripple = np.maximum(ripple, np.abs(unturned - plant[:, :, None]).max(2))
        return np.abs(plant) * np.minimum(np.abs(turns * (end - start)), 2) + ripple

    def limit(self, direction: int, room: float) -> float:
        """The furthest that it gets, up to `room`."""
        angles, rows = self._loop.sweep.angles, self._start
        plant, reached, step = rows[:, 2 : 2 + self._commands], 0.0, 1.0
        commands = self._closed(rows, plant)[1]
        for _ in range(_MOST_TRIALS):
            # The least step is taken on trust, and checked at its end. It gets over the jump of a direct term.
            least = max(_TOLERANCE * reached, _LEAST_STEP)
            trial, loud = min(reached + max(step, least), room), rows[:, 1].real > _QUIET
            change = self._change(angles[loud], plant[loud], direction * reached, direction * trial)
            gain = max(self._gains(change, commands[loud]).max(), 1e-9)
            if gain > _SAFE and min(step, trial - reached) > least:
                step = (trial - reached) * min(0.9 * _SAFE / gain, 0.7)
                continue
            delays = np.array([direction * trial])

            def evaluate(added: np.ndarray, delays: np.ndarray = delays) -> tuple[np.ndarray, ...]:
                new, moved = self._nominal(added), self._plant(added, delays)[:, :, 0]
                return *self._closed(new, moved), new, moved

            plant = self._plant(angles, delays)[:, :, 0]
            values = (*self._closed(rows, plant), rows, plant)
            angles, (_, commands, rows, plant), turns = refine(evaluate, angles, values, 4 * angles.size + 10_000)
            if turns is None or abs(turns[-1] + self._loop.hidden_poles) > 0.01:
                break
            if self._loop.play and self._gains(self._loop.play * np.abs(plant), commands).max() >= 1:
                break
            step, reached = (trial - reached) * min(0.9 * _SAFE / gain, 8), trial
            if reached >= room:
                break
        return float(reached)


def delay_range(loop: Loop) -> tuple[float, float]:
    """In seconds from the modelled delay."""
    walk, rate = _Walk(loop), loop.controller.command_rate
    room = float(max(loop.plant.delay - loop.plant.shortest_delay, 0.0))
    if walk.any_delay_will_do():
        return 0.0 - room, math.inf
    return 0.0 - (min(walk.limit(-1, room * rate) / rate, room) if room else 0.0), walk.limit(1, math.inf) / rate
