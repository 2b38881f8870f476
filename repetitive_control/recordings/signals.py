"""Recorded signals in files."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..settings import SettingsError
from .bag_storage import is_bag
from .bags import read_bag
from .errors import reading
from .formats import read_table
from .grid import Samples
from .names import RADIANS, SECONDS, find_column, listed, split_unit
from .request import Request
from .table import check_shape
from .table_signals import table_signals
from .wrapping import find_turn, is_position, wraps


@dataclass(frozen=True, eq=False)
class Recording:
    """Columns of equal length, evenly sampled at `rate` Hz. The time column is not among them."""

    rate: float
    columns: dict[str, np.ndarray]
    notes: tuple[str, ...] = ()  # what had to be mended or assumed
    recorded: Mapping[str, Samples] = field(default_factory=dict, repr=False)  # the columns before interpolation
    unusable: Mapping[str, str] = field(default_factory=dict, repr=False)  # why, for each column that was left out
    angle_unit: str | None = None  # instead of the one in a column's name
    aliases: Mapping[str, str] = field(default_factory=dict, repr=False)  # other names of the columns

    def signal(self, name: str, *, angle: bool = False) -> np.ndarray:
        """A column, by any unambiguous part of its name. An `angle` comes unwrapped, in radians.

        Raises SettingsError.
        """
        name = self._find(name)
        if not angle:
            return self.columns[name]
        samples = self._samples(name)
        unit = self.angle_unit or split_unit(name)[1]
        if unit and unit not in RADIANS:
            raise SettingsError(f"column '{name}': '{unit}' is no unit of angle; give --angle-unit rad, deg or rev")
        for turn, meant in ((360, "deg"), (1, "rev")):
            if not unit and wraps(samples.values, turn):
                raise SettingsError(f"column '{name}': has no unit, and wraps at {turn}; give --angle-unit {meant}")
        radians = RADIANS[unit or "rad"]
        return radians * samples.unwrapped(2 * math.pi / radians).on_grid(len(self.columns[name]))

    def continuous(self, name: str, turn: float | None = None) -> tuple[np.ndarray, list[str]]:
        """A column without the jumps of a position that wraps, and what the user should know of them.

        `turn` is in the column's unit. It is recognised if None, and 0 leaves the column as it is.
        """
        name, notes = self._find(name), []
        if turn is not None and not 0 <= turn < math.inf:
            raise SettingsError(f"--wrap must be the length of a turn, or 0, not {turn}")
        if turn is None and (found := find_turn(name, self._samples(name).values)):
            if found[1]:
                turn = found[0]
                notes.append(f"'{name}' wraps every {turn:.10g} and was unwrapped; --wrap 0 leaves it as it is")
            else:
                notes.append(f"'{name}' jumps by about {found[0]:.4g}; if it wraps there, give its turn with --wrap")
        values = self.columns[name]
        return self._samples(name).unwrapped(turn).on_grid(len(values)) if turn else values, notes

    def _find(self, wanted: str) -> str:
        name = find_column(wanted, [*self.columns, *self.unusable], self.aliases)
        if name in self.unusable:
            raise SettingsError(self.unusable[name])
        return name

    def _samples(self, name: str) -> Samples:
        values = self.columns[name]
        return self.recorded.get(name) or Samples(np.arange(len(values)), np.asarray(values))


def read_recording(
    path: str | Path,
    *,
    columns: Sequence[str] = (),
    commands: Sequence[str] = (),
    where: Mapping[str, str] | None = None,
    part: int | None = None,
    rate: float | None = None,
    time: str | None = None,
    time_unit: str | None = None,
    angle_unit: str | None = None,
    topics: Sequence[str] = (),
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Recording:
    """Reads the `columns` and `commands`, or else all, on the grid of the first. Raises SettingsError.

    Between its own samples a column is interpolated, and a command is held. `where` keeps the rows that have these
    values in these columns, and `part` one of the runs between which the clock starts again, from 1. `rate` is for a
    file with no time column. `time` names that column, or is "none".
    """
    request = Request(columns, commands, where or {}, part, rate, time, time_unit, topics)
    with reading(path) as file, np.errstate(all="ignore"):
        if rate is not None and not 0 < rate < math.inf:
            raise SettingsError(f"--rate must be a positive number of Hz, not {rate}")
        for unit, known in ((time_unit, SECONDS), (angle_unit, RADIANS)):
            if unit and unit not in known:
                raise SettingsError(f"'{unit}' is not one of the units {listed(known)}")
        if is_bag(file):
            grid, signals = read_bag(file, request)
            notes, unusable, aliases = [], {}, {}
        else:
            table = read_table(file, decimal, encoding, sheet)
            grid, signals = table_signals(table, request)
            notes, unusable, aliases = table.notes, table.unusable, table.aliases
            # With no column named, one that is broken may be the one that was meant.
            broken = [] if request.wanted else [name for name in unusable if name not in {*table.empty, *table.worded}]
            notes += [f"left out: {unusable[name]}" for name in broken]
        unusable |= {name: f"column '{name}' holds no numbers" for name in signals if not signals[name].values.size}
        signals = {name: samples for name, samples in signals.items() if name not in unusable}
        if not signals:
            raise SettingsError(next(iter(unusable.values()), "has no column besides the time"))
        check_shape(grid.size, len(signals))
        return Recording(
            grid.rate,
            {name: _column(name, samples, grid.size) for name, samples in signals.items()},
            tuple(dict.fromkeys([*notes, *grid.notes])),
            signals,
            {name: f"{path}: {reason}" for name, reason in unusable.items()},
            angle_unit,
            aliases,
        )


def _column(name: str, samples: Samples, size: int) -> np.ndarray:
    """A value that is interpolated across the wrap of an angle must not land half a turn away."""
    values = samples.on_grid(size)
    if values is not samples.values and is_position(name):
        for turn in (2 * math.pi, 360.0, 1.0):
            if wraps(samples.values, turn):
                smooth = samples.unwrapped(turn).on_grid(size)
                low = -turn / 2 if samples.values.min() < -turn / 4 else 0.0
                return np.where(np.isin(np.arange(size), samples.ticks), values, (smooth - low) % turn + low)
    return values
