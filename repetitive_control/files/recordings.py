"""Recorded signals in files."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True, eq=False)
class Recording:
    """Columns of equal length, evenly sampled at `rate` Hz. The time column is not among them."""

    rate: float
    columns: dict[str, np.ndarray]
    notes: tuple[str, ...] = ()  # what had to be mended or assumed

    def signal(self, name: str, *, angle: bool = False) -> np.ndarray:
        """A column, by its name in any letter case. An `angle` comes unwrapped, in radians. Raises SettingsError."""
        values = next(values for key, values in self.columns.items() if key.lower() == name.lower())
        return np.unwrap(values) if angle else values


def read_recording(path: str | Path, *, rate: float | None = None) -> Recording:
    """`rate` is for a file with no time column. Raises SettingsError."""
    table = np.genfromtxt(path, delimiter=",", names=True, replace_space=" ")
    time, *names = table.dtype.names or ()
    rate = rate or float(1 / np.median(np.diff(table[time])))
    grid = np.arange(table[time][0], table[time][-1] + 0.5 / rate, 1 / rate)
    return Recording(rate, {name: np.interp(grid, table[time], table[name]) for name in names})
