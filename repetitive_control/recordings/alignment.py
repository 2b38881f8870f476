"""Puts signals that have times of their own on the grid of one leading signal."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..settings import SettingsError
from .grid import Grid, Samples


@dataclass
class Alignment:
    """Times are in seconds. `leading` are those of the grid's rows, on the same clock as the signal's."""

    grid: Grid
    signals: dict[str, Samples] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _spans: dict[str, tuple[int, int]] = field(default_factory=dict)  # the samples for which a signal is known

    def add_simultaneous(self, name: str, values: np.ndarray, held: bool = False) -> None:
        self.signals[name] = Samples.of(self.grid.ticks, values, held)

    def add_measured(
        self, name: str, times: np.ndarray, leading: np.ndarray, values: np.ndarray, *, cuts: bool
    ) -> None:
        """Interpolated. If it `cuts`, the recording ends where this signal does."""
        known = Samples.of(leading, np.where(np.isnan(leading), np.nan, self.grid.ticks))
        beyond = times - np.clip(times, known.ticks[0], known.ticks[-1])
        ticks = np.interp(times, known.ticks, known.values) + beyond * self.grid.rate
        self.signals[name] = samples = Samples.of(ticks, np.where(np.isfinite(ticks), values, np.nan))
        if samples.ticks.size > 1:
            step = float(np.median(np.diff(samples.ticks)))
            if cuts:
                self._spans[name] = math.ceil(samples.ticks[0] - step), math.floor(samples.ticks[-1] + step)
            if step < 2 / 3:
                self.notes.append(f"'{name}' comes at {self.grid.rate / step:.4g} Hz; what is fast in it is aliased")

    def add_command(self, name: str, times: np.ndarray, leading: np.ndarray, values: np.ndarray) -> None:
        """Each value goes to the sample that came last before it, and is held until the next."""
        order, rows = np.argsort(leading, kind="stable"), np.argsort(times, kind="stable")
        ticks, each = _answered(times[rows], leading[order], self.grid.ticks[order])
        self.signals[name] = Samples.of(ticks, values[rows], held=True)
        if not each:
            self.notes.append(f"'{name}' does not come once a sample; each value is held until the next")
        elif ticks[0] < self.grid.size - 1 and ticks[-1] > 0:
            self._spans[name] = round(ticks[0]), round(ticks[-1])

    def finished(self) -> tuple[Grid, dict[str, Samples]]:
        """Cut to the time in which all signals ran."""
        first, last = 0, self.grid.size - 1
        for name, (start, end) in self._spans.items():
            first, last = max(first, start), min(last, end)
            if first >= last:
                raise SettingsError(f"'{name}' and the other columns were not recorded at the same time")
        size, notes = last - first + 1, self.grid.notes + self.notes
        if size < self.grid.size:
            notes.append(f"samples left out where a signal had not begun or had ended: {self.grid.size - size}")
        if not first:
            return replace(self.grid, size=size, notes=notes), self.signals
        signals = {name: replace(samples, ticks=samples.ticks - first) for name, samples in self.signals.items()}
        return Grid(self.grid.rate, size, self.grid.ticks - first, notes), signals


def _answered(received: np.ndarray, sensor: np.ndarray, ticks: np.ndarray) -> tuple[np.ndarray, bool]:
    """The tick of the sample that each message follows, and whether there is one message for each sample."""
    from scipy.ndimage import median_filter

    count = np.arange(received.size)
    rows = np.searchsorted(sensor, received, side="right") - 1
    each = received.size > 2 and abs((np.ptp(rows) + 1) / received.size - 1) < 0.2
    if not each:
        return np.where(rows < 0, ticks[0] - 1, ticks[rows]), False
    # The recorder may take two topics out of order. That shifts a few messages, where a loss shifts all that follow.
    rows = count + median_filter(rows - count, 15, mode="mirror")
    inside = np.clip(rows, 0, sensor.size - 1)
    answered = ticks[inside] + (rows - inside)
    # A second answer to one sample belongs to the next, if that is missing from the bag.
    repeat = count - np.maximum.accumulate(np.where(np.r_[True, np.diff(rows) != 0], count, 0))
    room = answered + repeat < np.r_[ticks[1:], np.inf][inside] - 0.5
    return answered + repeat * room, True
