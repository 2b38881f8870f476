"""From the columns of a table to signals on one grid."""

from __future__ import annotations

import numpy as np

from ..settings import SettingsError
from .alignment import Alignment
from .clocks import seconds_per_unit, stored_rate, time_column, timed_by
from .grid import Grid, Samples, find_grid
from .names import find_column, listed
from .request import Request
from .rows import NTH, check_one_source, keep_nth, keep_part, keep_where, unlabelled_turns
from .table import Table

_DENSE = 0.6  # of the rows; a column with values in fewer has a rate of its own


def table_signals(table: Table, request: Request) -> tuple[Grid, dict[str, Samples]]:
    """Adds to the table's notes and unusable columns."""
    _leave_out_unusable(table)
    where = dict(request.where)
    nth = None if NTH in table.columns else where.pop(NTH, None)
    filters = keep_where(table, where)
    if table.rows < 2:
        raise SettingsError("has only one row of numbers")
    rate = request.rate or stored_rate(table)
    clock = None if request.time and request.time.lower() == "none" else time_column(table, request.time, rate)
    clocks = {} if not clock else dict.fromkeys(table.columns.keys() - {clock}, clock)
    clocks = timed_by(table, clock) if clock and not request.time else clocks
    signals = [name for name in table.columns if not clock or name in clocks]
    if not signals and not (table.unusable and request.wanted):
        raise SettingsError(next(iter(table.unusable.values()), "has no column besides the time"))
    asked = {wanted: _usable(table, wanted, signals) for wanted in request.wanted}
    names = list(dict.fromkeys(asked.values())) or [name for name in signals if name not in filters] or signals
    leader = names[0] if asked else max(names, key=lambda name: np.isfinite(table.columns[name]).sum())
    clock = clocks.get(leader)
    if clock:
        table.keep(~np.all([np.isnan(values) for values in table.columns.values()], axis=0))
        keep_part(table, clock, request.part)
    elif request.part is not None:
        raise SettingsError("--part: needs a time column, whose restarts divide the parts")
    if nth is not None:
        keep_nth(table, clock, nth)
    rows = _own_rows(table, leader, clock)
    excused = {*filters, *asked.values(), clock or ""}
    check_one_source(table, leader, rows, table.columns[clock][rows] if clock else None, excused)
    if clock and _drop_copies(table, clock):
        rows = _own_rows(table, leader, clock)
    if clock and not request.where:
        table.notes += unlabelled_turns(table.columns[clock][rows], table.columns[leader][rows])
    numbers = np.arange(table.rows)[rows]

    def seconds(name: str) -> float:
        return seconds_per_unit(
            table, name, table.columns[name][rows if name == clock else ...], request.time_unit, rate
        )

    if clock:
        stamps, unit = table.columns[clock][rows], seconds(clock)
        grid = find_grid(stamps, unit, lambda row: table.place(numbers[row], clock), rate)
        aligned = Alignment(grid.counted() if request.commands else grid)
    else:
        aligned = Alignment(Grid(rate or _stated(table), numbers.size, numbers - float(numbers[0]), []))
    for name in names:
        values, is_command = table.columns[name], name in [asked[wanted] for wanted in request.commands]
        known = np.isfinite(values)
        if not clock or (clocks[name] == clock and known[rows].sum() == known.sum()):
            missing = numbers[~known[rows]]
            held = is_command and missing.size > (1 - _DENSE) * numbers.size
            aligned.add_simultaneous(name, values[rows], held)
            if 0 < missing.size < numbers.size:
                verb = "held" if held else "interpolated"
                table.notes.append(f"missing values {verb}: {missing.size}, from {table.place(missing[0], name)}")
        elif (known := known & np.isfinite(table.columns[clocks[name]])).any():
            times = table.columns[clocks[name]][known] * (unit if clocks[name] == clock else seconds(clocks[name]))
            if is_command:
                aligned.add_command(name, times, stamps * unit, values[known])
            else:
                aligned.add_measured(name, times, stamps * unit, values[known], cuts=bool(asked))
    return aligned.finished()


def _leave_out_unusable(table: Table) -> None:
    for name, values in list(table.columns.items()):
        if np.iscomplexobj(values):
            table.unusable[name] = f"column '{name}' holds complex numbers"
        elif not np.isfinite(values).any():
            table.unusable[name] = f"column '{name}' holds no numbers"
            table.empty.add(name)
        else:
            continue
        del table.columns[name]
    if not table.columns:
        raise SettingsError(next(iter(table.unusable.values())))


def _usable(table: Table, wanted: str, signals: list[str]) -> str:
    name = find_column(wanted, [*signals, *table.unusable], table.aliases)
    if name in table.unusable:
        raise SettingsError(table.unusable[name])
    return name


def _stated(table: Table) -> float:
    if not table.stated:
        raise SettingsError(f"has no time column among {listed(table.columns)}; name it with --time, or give --rate")
    table.notes.append(f"the rate of {table.stated.hertz:.8g} Hz is taken from line {table.stated.line}")
    return table.stated.hertz


def _own_rows(table: Table, name: str, clock: str | None) -> np.ndarray | slice:
    """All rows, unless those that lack this column are the samples of something else."""
    own = np.isfinite(table.columns[name])
    if own.all():
        return slice(None)
    if own.sum() < 2:
        raise SettingsError(f"column '{name}' has fewer than two numbers")
    first, last = np.flatnonzero(own)[[0, -1]]
    others = (np.isfinite(values) for values in table.columns.values())
    is_sparse = own.mean() < _DENSE or any(other[~own].mean() > 2 * other[own].mean() for other in others)
    if not clock:
        return slice(first, last + 1) if is_sparse else slice(None)
    ended = not np.isfinite(table.columns[clock][last + 1 :]).any()  # a channel that is shorter than the others
    return own if is_sparse else slice(last + 1 if ended else None)


def _drop_copies(table: Table, clock: str) -> bool:
    """A logger that polls faster than its sensor writes rows twice, which must not pass for a higher rate."""
    repeats = np.flatnonzero(np.diff(table.columns[clock]) == 0) + 1
    copied = np.all([(v[repeats] == v[repeats - 1]) | np.isnan(v[repeats]) for v in table.columns.values()], axis=0)
    if not repeats.size or copied.mean() <= 0.9:  # under a coarse clock, equal rows are chance
        return False
    table.keep(np.isin(np.arange(table.rows), repeats[copied], invert=True))
    table.notes.append(f"repeated rows dropped: {copied.sum()}")
    return True
