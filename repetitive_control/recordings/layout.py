"""Finds the separator, the header and the first row of numbers in a text file."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from ..settings import SettingsError
from .cells import is_clock, is_empty, is_value
from .names import UNITS, folded
from .table import check_shape

_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])|%|//|!)")  # a spreadsheet's #DIV/0! is a cell
Row = tuple[int, list[str]]  # the number of its last line, and its cells


@dataclass(frozen=True)
class Layout:
    separator: str  # a space stands for any run of white space
    names: list[str]
    named: bool
    filled: list[int]  # the columns that hold numbers or times
    sample: list[Row]  # the first rows of data

    def is_data(self, cells: list[str]) -> bool:
        return _is_data(cells, self.filled)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def split(lines: list[str], separator: str, first: int = 1) -> Iterator[Row]:
    if separator == " ":  # a date and its time stay one cell
        lines = [re.sub(r"(?<=[-/.]\d\d) (?=\d\d:\d\d)|(?<=[-/.]\d{4}) (?=\d\d:\d\d)", "T", line) for line in lines]
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield first + reader.line_num - 1, cells
    except csv.Error as error:
        raise SettingsError(f"line {first + reader.line_num - 1}: {error}; is a quote left open?") from None


def find_layout(lines: list[str], decimal: str | None) -> Layout:
    """From the first lines of a file."""
    content = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    if not content:
        raise SettingsError("holds no rows of numbers")
    separator = _separator(content[len(content) // 2 :][-40:], decimal)
    check_shape(0, content[-1].count(separator) if separator != " " else len(content[-1].split()))
    bare = ["" if is_comment(line) else line for line in lines]
    rows = [row for row in split(bare, separator) if any(map(is_value, row[1]))]
    if not rows:
        raise SettingsError("holds no rows of numbers, with commas, semicolons, tabs or spaces between them")
    late = [cells for _, cells in rows[len(rows) // 2 :][-100:]]
    width = Counter(map(len, late)).most_common(1)[0][0]
    counts = Counter(column for cells in late for column, cell in enumerate(cells) if is_value(cell))
    filled = sorted(column for column, count in counts.items() if 2 * count >= max(counts.values()))
    sample = [row for row in rows if _is_data(row[1], filled)] or rows
    # A title may start with a number too, but it is not as wide as the table, and a header follows it.
    while len(sample) > 1 and _width(sample[0][1]) <= filled[-1] and any(bare[sample[0][0] : sample[1][0] - 1]):
        del sample[0]
    if len(sample) > 1 and sample[0][1][:3] == ["", "0", "1"]:  # pandas' names for unnamed columns
        del sample[0]
    width = max(Counter(_width(cells) for _, cells in sample).most_common(1)[0][0], filled[-1] + 1)
    # Below a header, a row with a bad first cell is data too, and must not pass for the header.
    above = [row for row in split(bare[: sample[0][0] - 1], separator) if _width(row[1]) >= width]
    if any(not any(map(is_value, cells)) for _, cells in above):
        while above and all(is_value(above[-1][1][k]) for k in filled[1:]) and len(filled) > 1:
            sample.insert(0, above.pop())
    header = _header(lines[: sample[0][0] - 1], separator, width)
    names: list[str] = []
    for column, name in enumerate(header or [""] * max(_width(cells) for _, cells in sample)):
        name = name or str(column + 1)
        names.append(f"{name}/{column + 1}" if name in header[:column] + header[column + 1 :] else name)
    check_shape(0, len(names))
    return Layout(separator, names, bool(header), filled, sample)


def _width(cells: list[str]) -> int:
    return max((column + 1 for column, cell in enumerate(cells) if cell.strip()), default=0)


def _is_data(cells: list[str], filled: list[int]) -> bool:
    return is_value(next((cells[k] for k in filled if k < len(cells) and not is_empty(cells[k])), ""))


def _separator(lines: list[str], decimal: str | None) -> str:
    lines = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines]
    for separator in ";|\t":
        if 2 * sum(separator in line and ",\t" not in line for line in lines) > len(lines):
            return separator
    commas = sum("," in line for line in lines)
    spaced = sum(
        " " in line and not is_clock(line) and all(is_value(w) and w == w.strip(",") for w in line.split())
        for line in lines
    )
    return "," if 2 * commas >= len(lines) and 2 * spaced <= len(lines) and decimal != "," else " "


def _header(lines: list[str], separator: str, width: int) -> list[str]:
    """The last row that is as wide as the table, or the one before it if that is a row of units."""
    rows: list[tuple[bool, Row]] = []
    bare = [re.sub(r"^\s*(#+|%+|//|!) *", "", line) for line in lines]
    for line, cells in split(bare, separator):
        text = bare[line - 1]
        if separator == " ":
            cells = re.findall(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|\S+', text)
            if all(word[0] in "([" for word in text.split()):
                cells = text.split()
            elif len(cells) != width:
                cells = max(re.split(r"\s{2,}", text.strip()), text.split(","), key=lambda c: len(c) == width)
        elif len(cells) < width and is_comment(lines[line - 1]):
            cells = max(text.split(), text.split(","), key=lambda c: len(c) == width)
        cells = [" ".join(cell.replace("\u200b", "").split()).strip("\"'") for cell in cells]
        if any(re.search(r"[^-=_+ ]", cell) for cell in cells):
            rows.append((is_comment(lines[line - 1]), (line, cells)))
    units: list[str] = []
    for position, (comment, (line, cells)) in reversed(list(enumerate(rows))):
        if not units and position and _are_units(cells) and _width(rows[position - 1][1][1]) >= width:
            units = [cell.strip("()[] ") for cell in cells]
        elif _width(cells) == width or (_width(cells) > width and not comment):
            units += [""] * len(cells)
            return [f"{cells[k]} ({units[k]})" if units[k].strip("-") else cells[k] for k in range(_width(cells))]
        elif not comment and (_width(cells) > 1 or (width == 2 and len(rows) == 1 and len(cells) == 1)):
            if any(_width(earlier) >= width for _, (_, earlier) in rows[:position]):
                continue
            hint = "; for decimal commas give --decimal ," if separator == "," else ""
            raise SettingsError(f"line {line}: has {_width(cells)} names, but the rows have {width} cells{hint}")
    return []


def _are_units(cells: list[str]) -> bool:
    given = [folded(cell) for cell in cells if cell]
    return (
        given[0] in UNITS or all(cell[0] in "([" for cell in given) or 2 * sum(c in UNITS for c in given) > len(given)
    )
