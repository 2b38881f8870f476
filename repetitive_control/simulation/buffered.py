"""A simulated machine behind a buffer of commands, like a scanner card."""

from __future__ import annotations

import math

import numpy as np

from .live import LiveMachine


class BufferedMachine:
    """Plays each command at its own sample or not at all. Where one is missing, it holds the last."""

    def __init__(self, machine: LiveMachine, size: int) -> None:
        self.machine, self.size = machine, size
        self.played = self.late = 0  # blocks, while commands are streaming
        self._held = np.zeros(len(machine.commanded))
        self._planned: list[tuple[int, np.ndarray]] = []
        self._streaming_from = math.inf

    def plan(self, start: int, commands: np.ndarray, now: float) -> None:
        """A row for each sample from `start` on. Those before `now`, in samples, come too late."""
        self._streaming_from = min(self._streaming_from, start)
        missed = max(math.ceil(now) - start, 0)
        self._planned.append((start + missed, commands[missed:]))

    def stop(self, command: np.ndarray) -> None:
        """Drop what is planned, and hold this."""
        self._held, self._planned, self._streaming_from = command, [], math.inf

    def play(self) -> np.ndarray:
        """On by one block. Returns its measurements, a column for each commanded joint."""
        first, end = self.machine.sample, self.machine.sample + self.size
        commands = np.full((self.size + 1, self._held.size), np.nan)
        commands[0] = self._held
        for start, rows in self._planned:
            low, high = max(start, first), min(start + len(rows), end)
            if low < high:
                commands[1 + low - first : 1 + high - first] = rows[low - start : high - start]
        self._planned = [(start, rows) for start, rows in self._planned if start + len(rows) > end]
        present = ~np.isnan(commands[:, 0])
        if first >= self._streaming_from:
            self.played += 1
            self.late += not present.all()
        commands = commands[np.maximum.accumulate(np.arange(present.size) * present)]
        self._held = commands[-1]
        return self.machine.play(commands[1:])
