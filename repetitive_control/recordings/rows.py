"""Tables whose rows belong to several signals: joints or publishers in turn, or one run after another."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

import numpy as np

from ..settings import SettingsError
from .grid import clock_resets
from .names import find, folded, listed
from .table import Labels, Table

EVERY_ROW = "*"
NTH = "#"  # in place of a column: a row's place among those that share its time stamp
_SOURCE = re.compile(
    r"(.*[^a-z])?(id|name|joint|axis|channel|motor|actuator|servo|drive|wheel|node|sensor|device|source|topic|address)"
    r"[ _]?(id|no|nr|num|number|index|idx|name)?[\W_\d]*"
)
_FEWEST_TURNS = 5
_MOST_SOURCES = 64
_MOST_UNNAMED = 16  # sources; a longer cycle of numbers is rather the place in a period
_GLANCE = 10_000  # rows


def labels_of(table: Table, name: str) -> Labels | None:
    """A column of text, or one of a few whole numbers."""
    if name in table.labels or name not in table.columns:
        return table.labels.get(name)
    values = table.columns[name]
    for part in (values[:1000], values):
        if (part != np.round(part)).any() or np.unique(part).size > _MOST_SOURCES:
            return None
    distinct, codes = np.unique(values, return_inverse=True)
    return Labels(codes, [f"{value:.0f}" for value in distinct])


def keep_where(table: Table, where: Mapping[str, str]) -> set[str]:
    """Drops the other rows. Returns the columns that were named."""
    named = set()
    for wanted, value in where.items():
        named.add(name := find(wanted, [*table.columns, *table.unusable]))
        if value == EVERY_ROW:
            continue
        if not (labels := labels_of(table, name)):
            raise SettingsError(f"--where: column '{name}' does not hold a few names or whole numbers")
        word = str(value) if name in table.labels else re.sub(r"[.,]0*$", "", str(value))
        table.keep(labels.codes == labels.code(word, name))
    _check_widths(table)
    return named


def _check_widths(table: Table) -> None:
    """No rows may be left of a source that the header does not describe."""
    for (name, word), cause in table.misfits.items():
        labels = table.labels[name]
        if (labels.codes == labels.words.index(word)).any():
            others = [each for each in labels.words if (name, each) not in table.misfits]
            raise SettingsError(
                f"{cause}. The header does not fit the rows that have '{word}' in '{name}', only those of "
                f"{listed(others)}; choose among these, as with --where '{name}={others[0]}'"
            )


def keep_part(table: Table, clock: str, part: int | None) -> None:
    """The parts lie between the places where the clock starts again."""
    stamps = table.columns[clock]
    known = np.flatnonzero(np.isfinite(stamps))
    starts = sorted({0, *known[clock_resets(stamps[known])].tolist(), *_restarts_under_headers(table, stamps)})
    ends = [*starts[1:], stamps.size]
    if part is not None:
        if not 1 <= part <= len(starts):
            raise SettingsError(f"--part: must be from 1 to {len(starts)}, not {part}")
        table.keep(slice(starts[part - 1], ends[part - 1]))
    elif len(starts) > 1:
        sizes = ", ".join(str(end - start) for start, end in zip(starts[:20], ends, strict=False))
        raise SettingsError(
            f"{table.place(starts[1], clock)}: the time jumps against its direction; mend that stamp, or choose one "
            f"of the {len(starts)} parts with --part. They have {sizes}{', ...' * (len(starts) > 20)} rows"
        )


def _restarts_under_headers(table: Table, stamps: np.ndarray) -> list[int]:
    """After a run of a few rows the clock goes back so little that only the header, coming again, shows it."""
    if table.lines is None or not table.lines.size or np.sum(np.diff(stamps) < 0) > stamps.size / 2:
        return []
    header = {text for line, text in table.remarks.items() if line < table.lines[0]}
    rows = np.searchsorted(table.lines, [line for line, text in table.remarks.items() if text in header])
    return [row for row in rows.tolist() if 0 < row < stamps.size and stamps[row] < stamps[row - 1]]


def check_one_source(
    table: Table, signal: str, rows: np.ndarray | slice, stamps: np.ndarray | None, excused: Collection[str]
) -> None:
    """Refuses `rows` if some column shows that they come from several sources in turn."""
    shared = stamps is not None and np.sum(np.diff(stamps) == 0) > 0.3 * stamps.size
    values = table.columns[signal][rows][:_GLANCE]
    jumpy = _is_jumpy(values)
    for name in [*table.labels, *table.columns]:
        says_so = bool(_SOURCE.fullmatch(folded(name)))
        suspect = name in table.labels or says_so or shared
        if name not in excused and (suspect or jumpy) and (labels := labels_of(table, name)):
            codes = labels.codes[rows]
            times = np.arange(codes.size) if stamps is None else stamps
            if suspect or (name != signal and _sorts_out(codes[:_GLANCE], values)):
                check_turns(name, Labels(codes, labels.words), times, surely=says_so and name in table.labels)


def _is_jumpy(values: np.ndarray) -> bool:
    """Whether one row says next to nothing about the next."""
    values = values[np.isfinite(values)]
    return values.size > 2 and bool(np.mean(np.diff(values) ** 2) > 1.4 * values.var())


def _sorts_out(codes: np.ndarray, values: np.ndarray) -> bool:
    """Whether the steps between the rows of one label are under half of those from row to row."""
    order = np.argsort(codes, kind="stable")
    own = np.diff(values[order])[np.diff(codes[order]) == 0]
    every = np.diff(values)
    own, every = own[np.isfinite(own)], every[np.isfinite(every)]
    if not own.size or not every.size or np.unique(codes).size > _MOST_UNNAMED:
        return False
    return bool(4 * np.mean(own**2) < np.mean(every**2))


def unlabelled_turns(stamps: np.ndarray, values: np.ndarray) -> list[str]:
    """A note, if the rows that share a stamp seem to be those of several sources, and not quick samples of one."""
    stamps, values = stamps[:_GLANCE], values[:_GLANCE]
    place = _place_in_stamp(stamps)
    if np.mean(place > 0) > 0.3 and _is_jumpy(values) and _sorts_out(place, values):
        return [f"rows that share a stamp look like several sources in turn; --where '{NTH}=1' takes the first of each"]
    return []


def _place_in_stamp(stamps: np.ndarray) -> np.ndarray:
    rows = np.arange(stamps.size)
    return rows - np.maximum.accumulate(rows * np.r_[False, np.diff(stamps) != 0])


def keep_nth(table: Table, clock: str | None, wanted: str) -> None:
    """Of the rows that share a time stamp, the one at this place from 1."""
    if not clock:
        raise SettingsError(f"--where: {NTH} counts the rows that share a time stamp, and there is no time column")
    place = _place_in_stamp(table.columns[clock])
    table.keep(place == Labels(place, [str(k + 1) for k in range(place.max() + 1)]).code(str(wanted), NTH))


def check_turns(name: str, labels: Labels, times: np.ndarray, *, surely: bool = False) -> None:
    """A state such as a direction replaces samples of the commonest label. Another source's rows come between them,
    and leave its steps as they are. `surely` is for labels that are known to name sources.
    """
    counts = np.bincount(labels.codes)
    own = np.flatnonzero(labels.codes == np.argmax(counts))
    steps, interrupted = abs(np.diff(times[own])), np.diff(own) > 1
    if interrupted.sum() < _FEWEST_TURNS:
        return
    usual = np.median(steps)
    if surely or (usual > 0 and np.mean(steps[interrupted] < 1.5 * usual) > 0.9):
        words = [labels.words[code] for code in np.argsort(-counts, kind="stable") if counts[code]]
        raise SettingsError(
            f"the rows of {listed(words)} alternate in '{name}'; choose one, as with --where '{name}={words[0]}', "
            f"or take them as one signal with --where '{name}={EVERY_ROW}'"
        )
