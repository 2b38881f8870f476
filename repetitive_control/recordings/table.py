"""Named columns of numbers, as every format of file is first read, and the limits on their size."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..settings import SettingsError

MAX_BYTES = 1_000_000_000  # of a file, and of what it unpacks to
MAX_VALUES = 100_000_000
MAX_COLUMNS = 1000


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
    headings: dict[str, str] = field(default_factory=dict)  # as written, where a name was numbered to make it unique
    remarks: dict[int, str] = field(default_factory=dict)  # the lines that are no data, by their number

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
