"""Which columns of a table hold the time, and in what unit."""

from __future__ import annotations

import math
import re

import numpy as np

from ..settings import SettingsError
from .names import HERTZ, SECONDS, find_column, folded, is_time, split_unit
from .table import Table

_RATE = re.compile(r"(.*/)?(fs|rate|sampl(e|ing)[ _]?(rate|freq|frequency))")
_INTERVAL = re.compile(r"(.*/)?(dt|ts|sample[ _]?time)")
_ABSCISSA = re.compile(r"x([ _-]?axis)?")
_UNITS = {unit: SECONDS[unit] for unit in ("s", "ms", "us", "ns")} | {"steps of 100 ns": 1e-7}
_FROM_1601 = 11_644_473_600  # seconds to 1970 from the epoch of Windows, which counts steps of 100 ns


def stored_rate(table: Table) -> float | None:
    for name, value in table.scalars.items():
        base, unit = split_unit(name)
        if 0 < value < math.inf and _RATE.fullmatch(base):
            return value * HERTZ.get(unit, 1.0)
        if 0 < value < math.inf and _INTERVAL.fullmatch(base):
            return 1 / (value * SECONDS.get(unit, 1.0))
    return None


def _is_counter(values: np.ndarray) -> bool:
    return values.size > 2 and all((np.diff(part) == 1).all() for part in (values[:3], values))


def time_column(table: Table, wanted: str | None, rate: float | None) -> str | None:
    names = [*table.columns, *(name for name in table.unusable if wanted or name not in table.empty)]
    if wanted:
        candidates = [find_column(wanted, names, table.aliases)]
    elif not table.named and not table.clocks:
        if rate or len(names) < 2:
            return None
        first = min(filter(str.isdecimal, names), key=int, default=names[0])
        if (values := table.columns.get(first)) is not None and (
            np.mean(np.diff(values) < 0) > 0.05 or (table.stated and (_is_counter(values) or not _rises(values)))
        ):
            return None
        table.notes.append(f"there is no header: column {first} is taken as the time")
        candidates = [first]
    else:
        candidates = [name for name in names if is_time(table.heading(name))] + table.clocks
        if not candidates:
            parts = {name: split_unit(table.heading(name)) for name in names}
            candidates = [n for n, (b, u) in parts.items() if (u or b) in SECONDS and _rises(table.columns.get(n))]
        if not candidates and not rate and not table.stated and _is_abscissa(table, names[0]):
            table.notes.append(f"column '{names[0]}' is taken as the time")
            candidates = names[:1]
        if len(candidates) > 1:
            candidates.sort(key=lambda name: not _rises(table.columns.get(name)))
    if candidates and candidates[0] in table.unusable:
        raise SettingsError(table.unusable[candidates[0]])
    return candidates[0] if candidates else None


def _is_abscissa(table: Table, name: str) -> bool:
    """An oscilloscope's `X`, which rises in even steps."""
    steps = np.diff(table.columns.get(name, []))
    return bool(_ABSCISSA.fullmatch(folded(name)) and steps.size > 2 and np.ptp(steps) < 0.1 * steps.mean())


def timed_by(table: Table, clock: str) -> dict[str, str]:
    """The time column of each signal. Where the time column comes again, it is that of the signals to its right."""

    def stem(name: str) -> str:
        return re.sub(r" - .*|[ _]?\d+$", "", split_unit(table.heading(name))[0])

    names, clocks, current = list(table.columns), {}, clock
    for name, following in zip(names, [*names[1:], clock], strict=True):
        if name == clock or (stem(clock) and stem(name) == stem(clock) != stem(following)):
            current = name
        else:
            clocks[name] = current
    return clocks


def _rises(values: np.ndarray | None) -> bool:
    return values is not None and np.mean(np.diff(values) > 0) > 20 * np.mean(np.diff(values) < 0)


def seconds_per_unit(table: Table, name: str, stamps: np.ndarray, given: str | None, rate: float | None) -> float:
    base, unit = split_unit(table.heading(name))
    if name in table.clocks:
        return 1.0
    if (stated := given or unit or base) in SECONDS:
        return SECONDS[stated]
    known = stamps[np.isfinite(stamps)]
    if known.size < 2 or not np.ptp(known):
        return 1.0  # find_grid names the cause
    step = float(np.median(abs(np.diff(np.unique(known)))))
    # A rate in the header may be that of the instrument and not of the file, so it only settles what is open.
    hint = rate or (table.stated.hertz if table.stated and step > 0.5 else None)
    guesses = [guess for guess in _UNITS if hint and abs(step * _UNITS[guess] * hint - 1) < 0.2]
    guesses += [
        guess
        for guess, size in _UNITS.items()
        if not rate and 1e9 < known[0] * size - _FROM_1601 * (guess not in SECONDS) < 4e9 and (size < 1 or step < 1)
    ]
    if guesses:
        table.notes += [f"column '{name}' is taken to be in {guesses[0]}"] * (guesses[0] != "s")
        return _UNITS[guesses[0]]
    if unit or step > 0.5:
        cause = f"the unit '{unit}' is unknown" if unit else f"the time has no unit and steps by {step:g}"
        raise SettingsError(f"{table.place(1, name)}: {cause}; give --time-unit s, ms, us or ns, or --time none --rate")
    return 1.0
