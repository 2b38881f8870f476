"""Tables in xlsx workbooks. A sheet goes the way of a text file, so titles, units and dates follow the same rules."""

from __future__ import annotations

import csv
import io
import warnings
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from ..settings import SettingsError
from .delimited import read_text
from .errors import library
from .names import find, listed
from .table import Table, check_bytes, check_shape


def is_workbook(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), "unpacks to")
        return "xl/workbook.xml" in archive.namelist()


def read_xlsx(path: Path, decimal: str | None, sheet: str | None) -> Table:
    """The `sheet`, or else the one with the most numbers."""
    openpyxl = library("openpyxl", "openpyxl", "an xlsx workbook")
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {each.title: each for each in book.worksheets}
        texts = {name: _as_text(sheets[name]) for name in ([find(sheet, sheets)] if sheet else sheets)}
    name = max(texts, key=lambda name: texts[name][0])
    try:
        table = read_text(texts[name][1], decimal, separator="\t")
    except SettingsError as error:
        raise SettingsError(f"sheet '{name}': {error}") from None
    if len(filled := [other for other, (count, _) in texts.items() if count]) > 1:
        table.notes.append(f"the sheet '{name}' is read; --sheet chooses among {listed(filled)}")
    return table


def _as_text(sheet: Any) -> tuple[int, str]:
    """Also counts the numbers."""
    sheet.reset_dimensions()  # some programs state them wrongly
    text, numbers, cells = io.StringIO(), 0, 0
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for row in sheet.iter_rows(values_only=True):
        numbers += sum(isinstance(value, int | float) for value in row)
        check_shape(cells := cells + len(row) + 1, 1)
        writer.writerow(map(_cell, row))
    return numbers, text.getvalue()


def _cell(value: Any) -> str:
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="milliseconds")
    if isinstance(value, timedelta):
        return _cell(datetime(2000, 1, 1) + value)
    return "" if value is None else " ".join(str(value).split())
