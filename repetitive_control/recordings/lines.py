"""From the lines of a text file to their cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator

from ..settings import SettingsError
from .cells import is_clock, is_value, number

_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])|%|//|!)")  # a spreadsheet's #DIV/0! is a cell
Row = tuple[int, list[str]]  # the number of its last line, and its cells


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def uncommented(line: str) -> str:
    return re.sub(r"^\s*(#+|%+|//|!) *", "", line)


def width_of(cells: list[str]) -> int:
    return max((column + 1 for column, cell in enumerate(cells) if cell.strip()), default=0)


def split(lines: list[str], separator: str, first: int = 1) -> Iterator[Row]:
    """A space stands for any run of white space, with or without a comma before it."""
    if separator == " ":  # a date and its time stay one cell
        lines = [re.sub(r"(?<=[-/.]\d\d) (?=\d\d:\d\d)|(?<=[-/.]\d{4}) (?=\d\d:\d\d)", "T", line) for line in lines]
        lines = [line.replace("\t", " ").replace(", ", " ").strip() for line in lines]
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield first + reader.line_num - 1, cells
    except csv.Error as error:
        raise SettingsError(f"line {first + reader.line_num - 1}: {error}; is a quote left open?") from None


def find_separator(lines: list[str], decimal: str | None) -> str:
    """From lines of data."""
    lines = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines]
    for separator in ";|\t":
        if 2 * sum(separator in line and ",\t" not in line for line in lines) > len(lines):
            return separator
    commas = sum("," in line for line in lines)
    spaced = sum(map(_commas_are_decimal, lines))
    return "," if 2 * commas >= len(lines) and 2 * spaced <= len(lines) and decimal != "," else " "


def _commas_are_decimal(line: str) -> bool:
    """Whether a line falls into words at its spaces, with commas only inside numbers."""
    words = line.replace(", ", " ").split()
    if len(words) < 2 or is_clock(line) or not (marked := [word for word in words if "," in word]):
        return False
    if all(is_value(word) and word == word.strip(",") for word in line.split()):
        return True
    points = any("." in word and is_value(word) for word in words)
    return not points and all(word == word.strip(",") and number(word, ",") is not None for word in marked)
