"""Recorded signals in files."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..settings import SettingsError
from .bags import is_bag, read_bag
from .formats import read_table, reading
from .grid import Grid, Samples, find_grid
from .names import HERTZ, RADIANS, SECONDS, find, folded, listed, split_unit
from .table import Table, check_shape

_TIME = re.compile(
    r"(.*/)?_*(t|tout|zeit|temps|tiempo|tempo|tijd|время|时间|時間|epoch|elapsed"
    r"|((elapsed|rel|relative|sim|unix|date|log|sample)[ _-]?)?(times?|(time[ _-]?)?stamps?))"
)
_RATE = re.compile(r"(.*/)?(fs|rate|sampl(e|ing)[ _]?(rate|freq|frequency))")
_INTERVAL = re.compile(r"(.*/)?(dt|ts|sample[ _]?time)")
_ANGLE = re.compile(r"angle|pos|theta|phi|phase|encoder|winkel")


@dataclass(frozen=True, eq=False)
class Recording:
    """Columns of equal length, evenly sampled at `rate` Hz. The time column is not among them."""

    rate: float
    columns: dict[str, np.ndarray]
    notes: tuple[str, ...] = ()  # what had to be mended or assumed
    recorded: Mapping[str, Samples] = field(default_factory=dict, repr=False)  # the columns before interpolation
    unusable: Mapping[str, str] = field(default_factory=dict, repr=False)  # why, for each column that was left out
    angle_unit: str | None = None  # instead of the one in a column's name

    def signal(self, name: str, *, angle: bool = False) -> np.ndarray:
        """A column, by any unambiguous part of its name. An `angle` comes unwrapped, in radians.

        Raises SettingsError.
        """
        try:
            name = find(name, [*self.columns, *self.unusable])
        except SettingsError as error:
            raise SettingsError(f"column: {error}") from None
        if name in self.unusable:
            raise SettingsError(self.unusable[name])
        values = self.columns[name]
        if not angle:
            return values
        samples = self.recorded.get(name) or Samples(np.arange(len(values)), np.asarray(values))
        unit = self.angle_unit or split_unit(name)[1]
        if unit and unit not in RADIANS:
            raise SettingsError(f"column '{name}': '{unit}' is no unit of angle; give --angle-unit rad, deg or rev")
        for turn, meant in ((360, "deg"), (1, "rev")):
            if not unit and _wraps(samples.values, turn):
                raise SettingsError(f"column '{name}': has no unit, and wraps at {turn}; give --angle-unit {meant}")
        radians = RADIANS[unit or "rad"]
        return radians * samples.unwrapped(2 * math.pi / radians).on_grid(len(values))


def read_recording(
    path: str | Path,
    *,
    rate: float | None = None,
    time: str | None = None,
    time_unit: str | None = None,
    angle_unit: str | None = None,
    topics: Sequence[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
) -> Recording:
    """`rate` is for a file with no time column. `time` names that column, or is "none". Raises SettingsError."""
    with reading(path) as file:
        if rate is not None and not 0 < rate < math.inf:
            raise SettingsError(f"--rate must be a positive number of Hz, not {rate}")
        for unit, known in ((time_unit, SECONDS), (angle_unit, RADIANS)):
            if unit and unit not in known:
                raise SettingsError(f"'{unit}' is not one of the units {listed(known)}")
        if is_bag(file):
            grid, signals = read_bag(file, topics, rate)
            notes, unusable = [], {}
        else:
            table = read_table(file, decimal, encoding)
            grid, signals = _signals(table, rate, time, time_unit)
            notes, unusable = table.notes, table.unusable
        unusable |= {name: f"column '{name}' holds no numbers" for name in signals if not signals[name].values.size}
        signals = {name: samples for name, samples in signals.items() if name not in unusable}
        if not signals:
            raise SettingsError(next(iter(unusable.values()), "has no column besides the time"))
        check_shape(grid.size, len(signals))
    return Recording(
        grid.rate,
        {name: _column(name, samples, grid.size) for name, samples in signals.items()},
        (*notes, *grid.notes, *(f"left out: {reason}" for reason in unusable.values())),
        signals,
        {name: f"{path}: {reason}" for name, reason in unusable.items()},
        angle_unit,
    )


def _wraps(values: np.ndarray, turn: float) -> bool:
    if not 0.9 * turn < np.ptp(values) <= 1.001 * turn:
        return False
    steps = abs(np.diff(values)) / turn
    return bool(steps.max() > 0.75 and 0 < np.median(steps) < 0.25 and np.mean(abs(steps - 0.5) < 0.25) < 0.01)


def _column(name: str, samples: Samples, size: int) -> np.ndarray:
    """A value that is interpolated across the wrap of an angle must not land half a turn away."""
    values, unit = samples.on_grid(size), split_unit(name)[1]
    if values is not samples.values and (unit in RADIANS or _ANGLE.search(folded(name))):
        for turn in (2 * math.pi, 360.0, 1.0):
            if _wraps(samples.values, turn):
                smooth = samples.unwrapped(turn).on_grid(size)
                low = -turn / 2 if samples.values.min() < -turn / 4 else 0.0
                return np.where(np.isin(np.arange(size), samples.ticks), values, (smooth - low) % turn + low)
    return values


def _signals(table: Table, rate: float | None, time: str | None, unit: str | None) -> tuple[Grid, dict[str, Samples]]:
    for name, values in list(table.columns.items()):
        if np.iscomplexobj(values):
            table.unusable[name] = f"column '{name}' holds complex numbers"
            del table.columns[name]
    if not table.columns:
        raise SettingsError(next(iter(table.unusable.values())))
    rows = len(next(iter(table.columns.values())))
    if rows < 2:
        raise SettingsError("has only one row of numbers")
    rate = rate or _stored_rate(table)
    clock = None if time and time.lower() == "none" else _time_column(table, time, rate)
    if clock:
        _drop_copies(table, clock)
        stamps = table.columns.pop(clock)
        seconds = _time_unit(table, clock, stamps, unit, rate)
        grid = find_grid(stamps, seconds, lambda row: table.place(row, clock), rate)
    elif rate:
        grid = Grid(rate, rows, np.arange(rows, dtype=float), [])
    else:
        raise SettingsError(f"has no time column among {listed(table.columns)}; name it with --time, or give --rate")
    for name, values in table.columns.items():
        if 0 < (missing := np.flatnonzero(~np.isfinite(values))).size < values.size:
            table.notes.append(f"missing values interpolated: {missing.size}, from {table.place(missing[0], name)}")
    return grid, {name: Samples.of(grid.ticks, values) for name, values in table.columns.items()}


def _drop_copies(table: Table, clock: str) -> None:
    """A logger that polls faster than its sensor writes rows twice, which must not pass for a higher rate."""
    repeats = np.flatnonzero(np.diff(table.columns[clock]) == 0) + 1
    copied = np.all([(v[repeats] == v[repeats - 1]) | np.isnan(v[repeats]) for v in table.columns.values()], axis=0)
    if repeats.size and copied.mean() > 0.9:  # under a coarse clock, equal rows are chance
        lines = np.arange(table.columns[clock].size) + 1 if table.lines is None else table.lines
        table.lines = np.delete(lines, repeats[copied])
        table.columns = {name: np.delete(values, repeats[copied]) for name, values in table.columns.items()}
        table.notes.append(f"repeated rows dropped: {copied.sum()}")


def _stored_rate(table: Table) -> float | None:
    for name, value in table.scalars.items():
        base, unit = split_unit(name)
        if 0 < value < math.inf and _RATE.fullmatch(base):
            return value * HERTZ.get(unit, 1.0)
        if 0 < value < math.inf and _INTERVAL.fullmatch(base):
            return 1 / (value * SECONDS.get(unit, 1.0))
    return None


def _time_column(table: Table, wanted: str | None, rate: float | None) -> str | None:
    names = [*table.columns, *table.unusable]
    if wanted:
        candidates = [find(wanted, names)]
    elif not table.named and not table.clocks:
        if rate or len(names) < 2:
            return None
        if "1" in table.columns and np.mean(np.diff(table.columns["1"]) < 0) > 0.05:
            return None
        table.notes.append("there is no header: column 1 is taken as the time")
        candidates = names[:1] if "1" not in names else ["1"]
    else:
        parts = {name: split_unit(name) for name in names}
        # "T (°C)" is no time, but "Time (ticks)" is one whose unit must be asked for.
        candidates = [n for n, (b, u) in parts.items() if _TIME.fullmatch(b) and (b != "t" or not u or u in SECONDS)]
        candidates += table.clocks
        if not candidates:
            candidates = [n for n, (b, u) in parts.items() if (u or b) in SECONDS and _rises(table.columns.get(n))]
        if not wanted and len(candidates) > 1:
            candidates.sort(key=lambda name: not _rises(table.columns.get(name)))
    if candidates and candidates[0] in table.unusable:
        raise SettingsError(table.unusable[candidates[0]])
    return candidates[0] if candidates else None


def _rises(values: np.ndarray | None) -> bool:
    return values is not None and np.mean(np.diff(values) > 0) > 20 * np.mean(np.diff(values) < 0)


def _time_unit(table: Table, name: str, stamps: np.ndarray, given: str | None, rate: float | None) -> float:
    """In seconds."""
    base, unit = split_unit(name)
    if name in table.clocks:
        return 1.0
    if (stated := given or unit or base) in SECONDS:
        return SECONDS[stated]
    known = stamps[np.isfinite(stamps)]
    if known.size < 2 or not np.ptp(known):
        return 1.0  # find_grid names the cause
    step = float(np.median(abs(np.diff(np.unique(known)))))
    for guess in ("s", "ms", "us", "ns"):
        since_1970 = 1e9 < known[0] * SECONDS[guess] < 4e9 and (guess != "s" or step < 1)
        if abs(step * SECONDS[guess] * rate - 1) < 0.2 if rate else since_1970:
            table.notes += [f"column '{name}' is taken to be in {guess}"] * (guess != "s")
            return SECONDS[guess]
    if unit or step > 0.5:
        cause = f"the unit '{unit}' is unknown" if unit else f"the time has no unit and steps by {step:g}"
        raise SettingsError(f"{table.place(1, name)}: {cause}; give --time-unit s, ms, us or ns, or --time none --rate")
    return 1.0
