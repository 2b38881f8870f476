"""Numbers, dates and times of day, as they are spelled in the cells of a text file."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date

import numpy as np

_EMPTY = {"", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "nat"}
_PLAIN = str.maketrans({"−": "-", "–": "-", "’": "'"})
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+(\{mark}\d*)?") for mark, other in (".,", ",.")}
_USUAL = re.compile(r" ?-?[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?([eE][-+]?[0-9]+)?")  # whose point cannot group thousands
_CLOCK = re.compile(
    r"(?:(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4}),?[t _]+)?(\d\d?):(\d\d)(?::(\d\d))?(?:[.,](\d+))?"
    r" ?([ap]m)? ?(?:z|utc|([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d{1,9})?Z?")


def is_empty(cell: str) -> bool:
    return cell.strip().lower() in _EMPTY


def number(cell: str, mark: str) -> float | None:
    """NaN for an empty cell, and None for one that is no number with this decimal mark."""
    if is_empty(cell):
        return math.nan
    if _USUAL.fullmatch(cell):
        return float(cell) if mark == "." or "." not in cell else None
    text = unicodedata.normalize("NFKC", cell).translate(_PLAIN).strip().strip("'")
    other = "," if mark == "." else "."
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(f"[{other} ']", "", text)
    if other not in text:
        with suppress(ValueError):
            return float(text.replace(",", "."))
    return {"true": 1.0, "false": 0.0}.get(text.lower())


def is_clock(cell: str) -> bool:
    return ":" in cell and bool(_CLOCK.fullmatch(cell.strip()))


def is_value(cell: str) -> bool:
    return not is_empty(cell) and (number(cell, ".") is not None or number(cell, ",") is not None or is_clock(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of most of the cells that can be read in only one way."""
    votes = [(number(cell, ".") is None) - (number(cell, ",") is None) for cell in cells]
    return None if not any(votes) else "," if sum(votes) > 0 else "."


def numbers(cells: Sequence[str], mark: str) -> tuple[np.ndarray, list[int]]:
    """The values, and the cells that are no numbers."""
    with suppress(ValueError):
        if mark == ".":
            return np.array([cell or "nan" for cell in cells], dtype=float), []
        if "." not in "".join(cells):
            return np.array([cell.replace(",", ".") or "nan" for cell in cells], dtype=float), []
    values = [number(cell, mark) for cell in cells]
    return np.array(values, dtype=float), [row for row, value in enumerate(values) if value is None]


class Clock:
    """Turns a column of dates or times of day into seconds after its first, a run of cells at a time."""

    def __init__(self) -> None:
        self._first: int | None = None  # in ns, since seconds from 1970 leave a float too few digits
        self._last: int | None = None
        self._day: tuple[str, ...] | None = None
        self._days = 0

    def seconds(self, cells: Sequence[str]) -> tuple[np.ndarray, int | None]:
        """The times, and the first cell that is no time."""
        if all(map(_ISO.fullmatch, cells)):
            with suppress(ValueError):
                stamps = np.array([cell.rstrip("Z") for cell in cells], dtype="datetime64[ns]").astype(np.int64)
                self._first = int(stamps[0]) if self._first is None else self._first
                return (stamps - self._first) / 1e9, None
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if not is_empty(cell):
                try:
                    self._last = self._nanoseconds(cell)
                except ValueError:
                    return values, row
                self._first = self._last if self._first is None else self._first
                values[row] = (self._last - self._first) / 1e9
        return values, None

    def _nanoseconds(self, cell: str) -> int:
        if not (match := _CLOCK.fullmatch(cell.strip())):
            raise ValueError(cell)
        *day, hours, minutes, seconds, fraction, half, sign, zone_hours, zone_minutes = match.groups("")
        cycle = 86400
        if fraction and not seconds:  # a spreadsheet's mm:ss.0
            hours, minutes, seconds, cycle = "0", hours, minutes, 3600
        hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
        whole = 3600 * hour + 60 * int(minutes) + int(seconds or 0)
        if sign:
            whole -= int(sign + "1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
        time = whole * 10**9 + int(fraction[:9].ljust(9, "0"))
        if len(day[0]) == 4:
            return time + (date(*map(int, day)) - date(1970, 1, 1)).days * 86400 * 10**9
        # 01/02/2024 need not be understood: a recording can only pass on to the next day.
        if day[0]:
            self._days += self._day not in (None, tuple(day))
            self._day = tuple(day)
        elif self._last is not None and time + (self._days + 0.5) * cycle * 10**9 < self._last:
            self._days += 1
        return time + self._days * cycle * 10**9
