"""Tables in text files."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ..settings import SettingsError
from .cells import Clock, decimal_mark, is_clock, is_empty, is_value, number, numbers
from .header import source_names
from .layout import Layout, find_layout
from .lines import is_comment, split, width_of
from .stated_rate import find_stated_rate
from .table import Labels, Table, check_shape

_HEAD = 2000  # lines in which the layout is sought
_BLOCK = 1 << 18  # characters; one odd cell sends only its own block down the slow path
_LONGEST_LINE = 100_000
_MOST_MISFITS = 0.01  # of the rows; with more, it is the layout that was misread
_MOST_WORDS = 1000  # of a column by which rows can be chosen


def read_text(text: str, decimal: str | None = None, separator: str | None = None) -> Table:
    if "\0" in text[:2000]:
        raise SettingsError("is not text, a bag, .npy, .npz, .mat, .xlsx, TDMS, UFF or WAV")
    head = text[: 8 * _BLOCK].split("\n", _HEAD)
    if max(map(len, head[:_HEAD])) > _LONGEST_LINE:
        raise SettingsError(f"has a line of over {_LONGEST_LINE} characters; each sample needs a line of its own")
    if len(head) > _HEAD or len(text) > 8 * _BLOCK:
        head.pop()
    head = ["" if re.match(r'"?sep=.', line, re.IGNORECASE) else line for line in head]  # a hint for Excel
    layout = find_layout(head, decimal, separator)
    check_shape(text.count("\n"), len(layout.headings))
    first = layout.sample[0][0]
    start = 0
    for _ in range(first - 1):
        start = text.index("\n", start) + 1
    reader = _Reader(layout, decimal, text[max(start, len(text) - 5000) :].split("\n")[1:-1])
    for line, block in _blocks(text, start, reader.end_of_data(text, start), first):
        reader.add(block, line)
    return reader.table()


def _blocks(text: str, start: int, end: int, line: int) -> Iterator[tuple[int, str]]:
    while start < end:
        stop = text.find("\n", start + _BLOCK, end)
        block = text[start : end if stop < 0 else stop]
        yield line, block
        start, line = start + len(block) + 1, line + block.count("\n") + 1


class _Reader:
    def __init__(self, layout: Layout, decimal: str | None, tail: list[str]) -> None:
        self._layout = layout
        self._result = Table({}, layout.named)
        self._parts: list[np.ndarray] = []
        self._lines: list[np.ndarray] = []
        self._skipped: list[int] = []
        self._misfits: dict[int, str] = {}  # why, by line
        self._strays: dict[int, list[tuple[int, str]]] = {}  # by column, the lines and cells that are no numbers
        short = [line for line, cells in layout.sample if len(cells) <= layout.filled[-1]]
        self._cut_off = short[0] if short == [layout.sample[0][0]] else 0  # where a capture began within a line
        self._names = names = self._result.name_columns(layout.headings)
        self._read = [k for k in range(len(names)) if k not in layout.ignored]
        self._result.aliases |= {name: names[k] for name, k in source_names(layout.sample, layout.filled).items()}
        rows = [cells for _, cells in layout.sample[:200]]
        rows += [cells for _, cells in split(tail, layout.separator) if cells and not layout.is_remark(cells)]
        # In a row of another width, the cells may stand under other names.
        full = [cells for cells in rows if len(cells) > layout.filled[-1] and width_of(cells) <= len(names)]
        rows = full or rows
        columns = [[cells[k] for cells in rows if k < len(cells) and k in self._read] for k in range(len(names))]
        self._clocks = {k: Clock() for k, cells in enumerate(columns) if any(map(is_clock, cells[:20]))}
        self._words: dict[int, dict[str, int]] = {
            k: {} for k, cells in enumerate(columns) if not any(map(is_value, cells)) and not all(map(is_empty, cells))
        }
        for k in self._words:
            word = next(cell for cell in columns[k] if not is_empty(cell))
            self._result.unusable[names[k]] = f"column '{names[k]}' holds text, such as {word[:30]!r}"
            self._result.worded.add(names[k])
        marks = [decimal or decimal_mark(cells) for cells in columns]
        common = decimal or ("," if "," in marks else "." if "." in marks else None)
        self._marks = [mark or common or "." for mark in marks]
        self._result.stated = find_stated_rate(layout.preamble, common or ".")
        self._result.remarks = {line: " ".join(cells) for line, cells in layout.preamble if any(cells)}
        for line, cells in layout.sample[:200] if common is None else ():
            for k, cell in enumerate(cells[: len(marks)]):
                if "," in cell and k in self._read and number(cell, ",") is not None:
                    self._refuse(k, line, cell, "has a decimal comma or a thousands separator; give --decimal , or .")

    def end_of_data(self, text: str, start: int) -> int:
        """Where a footer starts, or a last line that was cut off."""
        end = len(text)
        for _ in range(20):
            begin = max(text.rfind("\n", start, end) + 1, start)
            cells = next(split([text[begin:end]], self._layout.separator))[1]
            cut = end == len(text) and len(cells) <= self._layout.filled[-1]
            if begin == start or (self._layout.is_data(cells) and not cut):
                break
            if any(cell.strip() for cell in cells):
                self._skipped.append(text.count("\n", 0, begin) + 1)
            end = begin - 1
        return end

    def add(self, block: str, line: int) -> None:
        values = self._quickly(block)
        if values is None:
            self._by_cell(block, line)
        else:
            self._parts.append(values)
            self._lines.append(line + np.arange(len(values)))

    def _quickly(self, block: str) -> np.ndarray | None:
        """NumPy's parser, for a block of nothing but full rows of numbers."""
        separator = self._layout.separator
        if self._clocks or self._words or len(set(self._marks)) > 1 or not re.match(r'\s*"?[-+\d]', block):
            return None
        if self._marks[0] == ",":
            if "." in block or separator == ",":
                return None
            block = block.replace(",", ".")
        lines = (block + "\n").replace(separator + "\n", "\n").split("\n")[:-1]
        try:
            values = np.loadtxt(lines, delimiter=separator.strip(" ") or None, comments=None, quotechar='"', ndmin=2)
        except ValueError:
            return None
        missing = len(self._marks) - values.shape[1]  # a header may name columns that stay empty
        if len(values) != len(lines) or missing < 0 or (missing and separator == " "):
            return None
        return np.pad(values, ((0, 0), (0, missing)), constant_values=np.nan) if missing else values

    def _by_cell(self, block: str, first: int) -> None:
        layout, width = self._layout, len(self._marks)
        rows, lines = [], []
        bare = block.split("\n")
        if re.search("[#%!]|//", block):
            bare = ["" if is_comment(line) else line for line in bare]
        for line, cells in split(bare, layout.separator, first):
            if len(cells) != width or not cells[0][:1].isdigit() or cells == layout.headings:
                if all(map(is_empty, cells)):
                    continue
                if cells == layout.headings or layout.is_remark(cells) or line == self._cut_off:
                    self._skipped.append(line)
                    self._result.remarks[line] = " ".join(cells)
                    continue
                if self._is_misfit(cells):
                    self._misfits[line] = f"line {line}: has {len(cells)} cells, but the table has {width} columns"
                    # It keeps its place, for a table that has no time column, and the words that tell its source.
                    cells = [cell * (k in self._words) for k, cell in enumerate(cells)]
                cells = (cells + [""] * width)[:width]
            rows.append(cells)
            lines.append(line)
        values = np.full((len(rows), width), np.nan)
        for k, column in enumerate(zip(*rows, strict=True)):
            if (codes := self._words.get(k)) is not None and len(codes) <= _MOST_WORDS:
                values[:, k] = [codes.setdefault(cell.strip(), len(codes)) for cell in column]
            elif self._names[k] not in self._result.unusable and k in self._read:
                values[:, k] = self._parsed(k, column, lines)
        self._parts.append(values)
        self._lines.append(np.array(lines, dtype=int))

    def _is_misfit(self, cells: list[str]) -> bool:
        """Too long, or so short that its cells have moved to other columns."""
        if len(cells) > self._layout.filled[-1]:
            return any(map(is_value, cells[len(self._marks) :]))
        return self._layout.separator == " " or any(is_value(cell) for k, cell in enumerate(cells) if k in self._words)

    def _parsed(self, column: int, cells: Sequence[str], lines: list[int]) -> np.ndarray:
        if clock := self._clocks.get(column):
            values, row = clock.seconds(cells)
            if row is not None:
                self._refuse(column, lines[row], cells[row], "is not a time")
            return values
        values, bad = numbers(cells, mark := self._marks[column])
        for row in bad:
            if is_value(cells[row]):
                cause = f"is not a number with the decimal mark '{mark}' (--decimal)"
                self._refuse(column, lines[row], cells[row], cause)
                break
            self._strays.setdefault(column, []).append((lines[row], cells[row]))
        return values

    def _settle_strays(self, lines: np.ndarray) -> None:
        """A rare cell that is no number, such as OVERLOAD, is empty. At the start of a row it empties the row."""
        for column, strays in self._strays.items():
            self._result.strays[self._names[column]] = self._about(column, *strays[0], "is not a number")
            if len(strays) > _MOST_MISFITS * lines.size:
                self._refuse(column, *strays[0], "is not a number")
            elif column == self._layout.filled[0]:
                self._skipped += [line for line, _ in strays]
                numeric = np.array([k for k in self._read if k not in self._words])
                for part, own in zip(self._parts, self._lines, strict=True):
                    part[np.isin(own, self._skipped).nonzero()[0][:, None], numeric] = np.nan

    def _settle_misfits(self, lines: np.ndarray) -> None:
        """They may be those of another source, which a column of words tells apart. Otherwise they must be rare."""
        table, first = self._result, next(iter(self._misfits.values()))
        bad = np.isin(lines, list(self._misfits))
        if bad.sum() <= _MOST_MISFITS * lines.size:
            table.notes.append(f"rows left out for their width: {bad.sum()}; {first}")
            table.strays |= dict.fromkeys(self._names, first)
            return
        for name, labels in table.labels.items():
            own = set(labels.codes[bad].tolist())
            if not bad.all() and own.isdisjoint(labels.codes[~bad].tolist()):
                table.misfits = {(name, labels.words[code]): first for code in own}
                return
        raise SettingsError(first)

    def _about(self, column: int, line: int, cell: str, cause: str) -> str:
        return f"line {line}, column '{self._names[column]}': {cell.strip()[:40]!r} {cause}"

    def _refuse(self, column: int, line: int, cell: str, cause: str) -> None:
        """The other columns stay usable."""
        self._result.unusable.setdefault(self._names[column], self._about(column, line, cell, cause))

    def table(self) -> Table:
        table, names = self._result, self._names
        if not self._parts:
            raise SettingsError("holds no complete row of numbers")
        table.lines = np.concatenate(self._lines)
        self._settle_strays(table.lines)
        table.clocks = [names[k] for k in self._clocks]
        for k in self._read:
            if names[k] not in table.unusable:
                table.columns[names[k]] = np.concatenate([part[:, k] for part in self._parts])
            elif k in self._words and len(self._words[k]) <= _MOST_WORDS:
                codes = np.concatenate([part[:, k] for part in self._parts]).astype(int)
                table.labels[names[k]] = Labels(codes, list(self._words[k]))
        if self._misfits:
            self._settle_misfits(table.lines)
        if not table.columns and not table.unusable:
            raise SettingsError("holds no column of numbers")
        if self._skipped:
            table.notes.append(f"lines skipped as no data: {len(self._skipped)}, from line {min(self._skipped)}")
        return table
