"""Finds the separator, the header and the first row of numbers in a text file."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

from ..settings import SettingsError
from .cells import is_empty, is_value
from .header import header_row, keyed_names, labelled_names
from .lines import Row, find_separator, is_comment, split, width_of
from .table import check_shape


@dataclass(frozen=True)
class Layout:
    separator: str
    headings: list[str]  # an empty one for a column with no name
    named: bool
    filled: list[int]  # the columns that hold numbers or times
    ignored: set[int]  # those of a header at the side, and of labels
    sample: list[Row]  # the first rows of data
    preamble: list[Row]  # what stands above the data or beside it
    keys: set[str]  # with which the rows of the preamble begin

    def is_data(self, cells: list[str]) -> bool:
        if all(is_empty(cells[k]) for k in self.filled if k < len(cells)):  # a channel that outlasts the others
            return len(cells) > self.filled[-1] and any(map(is_value, cells))
        return _is_data(cells, self.filled)

    def is_remark(self, cells: list[str]) -> bool:
        """A row among the data that is none: a message, or a part of the header again.

        One that differs from data only in a single cell is taken for data with a bad cell.
        """
        if not any(map(is_value, cells)) or cells[0] in self.keys:
            return True
        if self.is_data(cells):
            return False
        as_wide = len(cells) == len(self.sample[-1][1]) and len(cells) > self.filled[-1]
        return not (as_wide and all(is_value(cells[k]) for k in self.filled[1:]))


def find_layout(lines: list[str], decimal: str | None, separator: str | None = None) -> Layout:
    """From the first lines of a file."""
    content = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    if not content:
        raise SettingsError("holds no rows of numbers")
    separator = separator or find_separator(content[len(content) // 2 :][-40:], decimal)
    check_shape(0, content[-1].count(separator) if separator != " " else len(content[-1].split()))
    every = list(split(["" if is_comment(line) else line for line in lines], separator))
    filled, sample = _first_rows(_without_wider_source(every))
    width = max(Counter(width_of(cells) for _, cells in sample).most_common(1)[0][0], filled[-1] + 1)
    above = [row for row in every if row[0] < sample[0][0]]
    headings = keyed_names([cells for _, cells in above], [cells for _, cells in sample[:20]], width)
    if not headings:
        sample = _with_bad_first_cells(above, filled, width) + sample
        headings = header_row(lines[: sample[0][0] - 1], separator, filled, width)
    named, side = bool(headings), _side_columns(sample, filled)
    ignored = side
    if not named:
        labels = {} if ignored else labelled_names([cells for _, cells in sample[:20]], filled)
        widths = sorted(width_of(cells) for _, cells in sample)
        headings = [labels.get(k, "") for k in range(max(widths[-1 - len(widths) // 100], width))]
        named, ignored = filled[0] in labels, ignored | {k - 1 for k in labels}
        if separator == "," and not decimal:
            _check_commas(sample)
    check_shape(0, len(headings))
    preamble = list(split(lines[: sample[0][0] - 1], separator))
    keys = {cells[0] for _, cells in preamble if cells and not is_empty(cells[0]) and not is_value(cells[0])}
    if separator == " ":
        preamble = [(line, [" ".join(cells)]) for line, cells in preamble]
    preamble += [(line, cells[: len(side)]) for line, cells in sample[:50] if side]
    keys -= {first for first, count in Counter(cells[0] for _, cells in sample).items() if 4 * count > len(sample)}
    sample = sample[:1] + [row for row in sample[1:] if row[1][0] not in keys]
    return Layout(separator, headings, named, filled, ignored, sample, preamble, keys)


def _is_data(cells: list[str], filled: list[int]) -> bool:
    return is_value(next((cells[k] for k in filled if k < len(cells) and not is_empty(cells[k])), ""))


def _without_wider_source(every: list[Row]) -> list[Row]:
    """A logger may take its header from the first message, and go on to write longer ones under it."""
    rows = [cells for _, cells in every if cells]
    if len(rows) < 2 or len(rows[0]) != len(rows[1]) or any(map(is_value, rows[0])) or not is_value(rows[1][0]):
        return every
    width = len(rows[0])
    if sum(len(cells) == width for cells in rows) < 3:
        return every
    return [row for row in every if not any(map(is_value, row[1][width:]))]


def _first_rows(every: list[Row]) -> tuple[list[int], list[Row]]:
    """The columns that hold numbers or times, and the rows of data."""
    rows = [row for row in every if any(map(is_value, row[1]))]
    if not rows:
        raise SettingsError("holds no rows of numbers, with commas, semicolons, tabs or spaces between them")
    late = [cells for _, cells in rows[len(rows) // 2 :]]
    if len(late) > 100:  # in runs, since sources may take turns, and spread out, since another table may follow
        late = [late[fifth * (len(late) - 20) // 4 + row] for fifth in range(5) for row in range(20)]
    counts = Counter(column for cells in late for column, cell in enumerate(cells) if is_value(cell))
    filled = sorted(column for column, count in counts.items() if 2 * count >= max(counts.values()))
    sample = [row for row in rows if _is_data(row[1], filled)] or rows
    texts = [line for line, cells in every if width_of(cells) > filled[-1] and not any(map(is_value, cells))]
    # Where the data leave the first column empty, a row with a key in it belongs to the header that follows.
    if is_empty(sample[-1][1][0]):
        plain = next(line for line, cells in sample if is_empty(cells[0]) or is_value(cells[0]))
        start = max((line for line in texts if line < plain), default=0)
        if filled[0] == 1 and sum(line < plain for line, _ in rows) > 1:  # a header at the side needs two columns
            start = plain - 1
        sample = [row for row in sample if row[0] > start]
    # A title may start with a number too, but it is not as wide as the table, and a header follows it.
    while len(sample) > 1 and width_of(sample[0][1]) <= filled[-1]:
        if not any(sample[0][0] < line < sample[1][0] and width_of(cells) for line, cells in every):
            break
        del sample[0]
    if len(sample) > 1 and sample[0][1][:3] == ["", "0", "1"]:  # pandas' names for unnamed columns
        del sample[0]
    return filled, sample


def _with_bad_first_cells(above: list[Row], filled: list[int], width: int) -> list[Row]:
    """Below a header, a row with a bad first cell is data too, and must not pass for the header."""
    wide = [row for row in above if width_of(row[1]) >= width]
    start = len(wide)
    if len(filled) > 1 and any(not any(map(is_value, cells)) for _, cells in wide):
        while start and all(is_value(wide[start - 1][1][k]) for k in filled[1:]):
            start -= 1
    return wide[start:]


def _side_columns(sample: list[Row], filled: list[int]) -> set[int]:
    """Those to the left of the data, if they hold keys and values in the first rows only."""
    used = [cells[0] for _, cells in sample if width_of(cells[: filled[0]])]
    is_header = filled[0] > 1 and used and not any(map(is_value, used)) and not width_of(sample[-1][1][: filled[0]])
    keys = [key for key in used if key]
    return set(range(filled[0])) if is_header and len(set(keys)) == len(keys) else set()


def _check_commas(sample: list[Row]) -> None:
    """With no header to count the columns, `-0,25` and `1,05` would each pass for two whole numbers."""
    rows = [",".join(cells) for _, cells in sample]
    if all(re.fullmatch(r"([-+]?\d+,\d+([eE][-+]?\d+)?(,|$))+", row) for row in rows):
        for line, cells in sample:
            for whole, fraction in zip(cells[::2], cells[1::2], strict=False):
                if whole == "-0" or re.match(r"0\d", fraction):
                    raise SettingsError(
                        f"line {line}: '{whole},{fraction}' could be one number or two; give --decimal , or ."
                    )
