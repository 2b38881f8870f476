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
_SOURCE = re.compile(
    r"(.*[^a-z])?(id|name|joint|axis|channel|motor|servo|drive|node|sensor|device|source|topic)[\W_\d]*"
)
_FEWEST_TURNS = 5
_MOST_SOURCES = 64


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
        table.keep(labels.codes == labels.code(str(value), name))
    return named


def keep_part(table: Table, clock: str, part: int | None) -> None:
    """The parts lie between the places where the clock starts again."""
    stamps = table.columns[clock]
    known = np.flatnonzero(np.isfinite(stamps))
    starts = [0, *known[clock_resets(stamps[known])].tolist()]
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


def check_one_source(
    table: Table, rows: np.ndarray | slice, stamps: np.ndarray | None, excused: Collection[str]
) -> None:
    """Refuses `rows` if some column shows that they come from several sources in turn."""
    shared = stamps is not None and np.sum(np.diff(stamps) == 0) > 0.3 * stamps.size
    for name in [*table.labels, *table.columns]:
        says_so = bool(_SOURCE.fullmatch(folded(name)))
        if name not in excused and (name in table.labels or says_so or shared) and (labels := labels_of(table, name)):
            codes = labels.codes[rows]
            times = np.arange(codes.size) if stamps is None else stamps
            check_turns(name, Labels(codes, labels.words), times, surely=says_so and name in table.labels)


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
