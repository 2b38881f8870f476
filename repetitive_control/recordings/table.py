"""Named columns of numbers, as every format of file is first read, and the limits on their size."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ..settings import SettingsError
from .names import folded, listed
from .stated_rate import StatedRate

MAX_BYTES = 1_000_000_000  # of a file, and of what it unpacks to
MAX_VALUES = 100_000_000
MAX_COLUMNS = 1000


@dataclass(frozen=True, eq=False)
class Labels:
    """A column of a few words."""

    codes: np.ndarray  # for each row, the place of its word
    words: list[str]

    def code(self, wanted: str, column: str) -> int:
        present = np.unique(self.codes).tolist()
        for form in (str, folded):
            if matches := [code for code in present if form(self.words[code]) == form(wanted)]:
                return matches[0]
        choices = listed([self.words[code] for code in present])
        raise SettingsError(f"--where: no row has '{wanted}' in '{column}'; the choices are {choices}")


@dataclass
class Table:
    """An empty cell is NaN. Dates and times of day are seconds after the first."""

    columns: dict[str, np.ndarray]
    named: bool = True  # otherwise the names are "1", "2" and so on
    lines: np.ndarray | None = None  # the line of each row, in a text file
    clocks: list[str] = field(default_factory=list)  # the columns that held dates or times of day
    unusable: dict[str, str] = field(default_factory=dict)  # why, for each column that was left out
    scalars: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    headings: dict[str, str] = field(default_factory=dict)  # as written; a name may be numbered to be unique
    remarks: dict[int, str] = field(default_factory=dict)  # the lines that are no data, by their number
    aliases: dict[str, str] = field(default_factory=dict)  # the name of each column, by its number from 1
    labels: dict[str, Labels] = field(default_factory=dict)
    worded: set[str] = field(default_factory=set)  # the unusable columns that hold only text
    empty: set[str] = field(default_factory=set)  # and those that hold nothing
    strays: dict[str, str] = field(default_factory=dict)  # the first bad cell of a column in which it became empty
    misfits: dict[tuple[str, str], str] = field(default_factory=dict)  # why, for a column's word whose rows are empty
    stated: StatedRate | None = None

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values())))

    def name_columns(self, headings: list[str]) -> list[str]:
        """A column with no heading is named by its number, and one whose heading is repeated by both."""
        counts = Counter(headings)
        for number, heading in enumerate(headings, 1):
            name = f"{heading}/{number}" if heading and counts[heading] > 1 else heading or str(number)
            while name in self.headings:
                name += f"/{number}"
            self.aliases[str(number)], self.headings[name] = name, heading or name
        return list(self.headings)

    def keep(self, rows: np.ndarray | slice) -> None:
        if isinstance(rows, slice) or not rows.all():
            self.lines = (np.arange(self.rows) + 1 if self.lines is None else self.lines)[rows]
            self.columns = {name: values[rows] for name, values in self.columns.items()}
            self.labels = {name: Labels(each.codes[rows], each.words) for name, each in self.labels.items()}

    def heading(self, name: str) -> str:
        return self.headings.get(name, name)

    def place(self, row: int, column: str) -> str:
        return (f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}") + f", column '{column}'"


def check_bytes(count: int, verb: str = "is") -> None:
    if count > MAX_BYTES:
        raise SettingsError(f"{verb} over {MAX_BYTES // 1_000_000} MB, the limit; save a shorter part")


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise SettingsError(f"has over {MAX_COLUMNS} columns, the limit; save fewer")
    if rows * columns > MAX_VALUES:
        raise SettingsError(f"holds over {MAX_VALUES:,} values, the limit; save a shorter part or fewer columns")
