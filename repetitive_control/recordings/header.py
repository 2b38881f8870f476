"""The names of a table's columns: from a row above it, from rows that begin with a key, or from labels in each row."""

from __future__ import annotations

import math
import re
from itertools import pairwise

from ..settings import SettingsError
from .cells import is_empty, is_value, number
from .lines import Row, is_comment, split, uncommented, width_of
from .names import SECONDS, UNITS, folded, is_time
from .stated_rate import states_rate, step_unit

_NAME_KEY = re.compile(r"((trace|channel|signal|symbol)[ _]?)?name")
_IN_UNIT_ROWS = {*UNITS, "volt", "volts", "ampere", "sequence"}


def header_row(lines: list[str], separator: str, filled: list[int], width: int) -> list[str]:
    """The last row that is as wide as the table, or the one before it if that is a row of units."""
    rows: list[tuple[bool, Row]] = []
    bare = list(map(uncommented, lines))
    for line, cells in split(bare, separator):
        text = bare[line - 1]
        beside_names = separator != " " and filled[0] > 1 and width_of(cells) > 2  # as a header at the side may be
        if re.search(r"\d", text) and states_rate(text if separator == " " else cells[0]) and not beside_names:
            continue
        if separator == " ":
            cells = re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|\S+', text.replace(", ", "  "))
            if all(word[0] in "([" for word in text.split()):
                cells = text.split()
            elif len(cells) != width:
                cells = max(re.split(r"\s{2,}", text.strip()), text.split(","), key=lambda c: len(c) == width)
        elif len(cells) < width and is_comment(lines[line - 1]):
            cells = max(text.split(), text.split(","), key=lambda c: len(c) == width)
        cells = list(map(_tidy, cells))
        if any(re.search(r"[^-=_+ ]", cell) for cell in cells):
            rows.append((is_comment(lines[line - 1]), (line, cells)))
    units: list[str] = []
    for position, (comment, (line, cells)) in reversed(list(enumerate(rows))):
        below_names = position and width_of(rows[position - 1][1][1]) >= width
        if not units and below_names and (_are_units(cells[:width]) or _are_units(cells[filled[0] : width])):
            units = [cell.strip("()[] ") for cell in cells[:width]]
        elif width_of(cells) == width or (width_of(cells) > width and not comment):
            units += [""] * len(cells)
            return [f"{cells[k]} ({units[k]})" if units[k].strip("-") else cells[k] for k in range(width_of(cells))]
        elif not comment and (width_of(cells) > 1 or (width == 2 and len(rows) == 1 and len(cells) == 1)):
            if any(width_of(earlier) >= width for _, (_, earlier) in rows[:position]):
                continue
            hint = "; for decimal commas give --decimal ," if separator == "," else ""
            raise SettingsError(f"line {line}: has {width_of(cells)} names, but the rows have {width} cells{hint}")
    return []


def keyed_names(above: list[list[str]], sample: list[list[str]], width: int) -> list[str]:
    """For rows that each describe the channels in one respect, as `Name;lag` and `SampleTime[ms];10` do.

    The keys stand above the columns of time, or above an empty one.
    """
    rows = [cells for cells in above if width_of(cells) >= width and _NAME_KEY.fullmatch(folded(cells[0]))]
    if not rows or len(sample) < 2:
        return []
    names = min(reversed(rows), key=lambda cells: folded(cells[0]) != "name")
    names = list(map(_tidy, names[: width_of(names)]))
    steps = next((cells for cells in above if cells and step_unit(cells[0]) is not None), [])

    first, second, step = (_amount(cells) for cells in (sample[0][:1], sample[1][:1], steps[1:2]))
    is_stepped = math.isclose(second - first, step, rel_tol=1e-3)
    last = next(cells for cells in reversed(above) if width_of(cells))
    beside = all(is_empty(cells[0]) for cells in sample)
    has_own_header = last is not steps and is_time(last[0])
    if not (names.count(names[0]) > 1 or (steps and (beside or (is_stepped and not has_own_header)))):
        return []
    if len(names) > max(map(len, sample)):
        raise SettingsError("has more names than columns; export it with a separator that is in no name")
    # Stamps that count from an epoch have a unit of their own.
    unit = step_unit(steps[0]) if steps and not first > 1e12 else None
    return [name if name != names[0] else f"time ({unit})" if unit in SECONDS else "time" for name in names]


def labelled_names(sample: list[list[str]], filled: list[int]) -> dict[int, str]:
    """For rows such as `error 0.25 speed 1.0`, which may begin with a number that has no label."""
    names = {}
    for column, cells in enumerate(zip(*sample, strict=False)):
        if column not in filled and not is_empty(cells[0]):
            if column + 1 not in filled or len(set(cells)) > 1:
                return {}
            names[column + 1] = _tidy(cells[0]).rstrip(":=")
    return names if names.keys() >= set(filled[1:]) else {}


def source_names(sample: list[Row], filled: list[int]) -> dict[str, int]:
    """In a header at the side, `Source,CH1` names the signal that follows the time to its right."""
    names = {}
    for _, cells in sample[:50]:
        for place, (key, name) in enumerate(pairwise(cells)):
            if key == "Source" and len(right := [k for k in filled if k > place + 1]) > 1 and not is_value(name):
                names[name.strip()] = right[1]
    return names


def _amount(cells: list[str]) -> float:
    value = number(cells[0].replace(",", "."), ".") if cells and is_value(cells[0]) else None
    return math.nan if value is None else value


def _tidy(cell: str) -> str:
    return " ".join(cell.replace("\u200b", "").split()).strip("\"'")


def _are_units(cells: list[str]) -> bool:
    given = [folded(cell) for cell in cells if cell]
    return bool(given) and (
        given[0] in UNITS
        or all(cell[0] in "([" for cell in given)
        or 2 * sum(cell in _IN_UNIT_ROWS for cell in given) > len(given)
    )
