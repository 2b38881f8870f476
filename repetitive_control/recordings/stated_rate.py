"""The sample rate that the lines above or beside a table state, as a rate or as a step."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from .cells import number
from .lines import Row, uncommented
from .names import HERTZ, SECONDS, folded

_STEP = (
    r"sampl(?:e|ing)[ _]?(?:time|interval|period)|(?:x|time|wf)?[ _]?increment|[xt]inc|delta[ _]?[xt]|dt|ts"
    r"|time[ _]?(?:step|interval)|interval|hresolution|abtastzeit"
)
_RATE = r"(?:sampl(?:e|ing)|scan|data)[ _]?(?:rate|frequency|freq)|fs|rate|abtastrate"
_KEY = rf"(?:(?P<step>{_STEP})|{_RATE})(?:(?: ?[(\[]|_| in )(?P<unit>[^\s)\]:=]+)[)\]]?)?"
_STATEMENT = re.compile(rf"{_KEY}(?: is|[ :=]|$)[ :=]*(?P<rest>.*)")
_VALUE = re.compile(r"(\+?\d[\d.,]*(?:e[-+]?\d+)?) ?([^\W\d]\S*)?")
_RATE_UNITS = HERTZ | {
    prefix + unit: factor
    for prefix, factor in (("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9))
    for unit in ("hz", "s/s", "sa/s", "sps", "samples/s")
}


@dataclass(frozen=True)
class StatedRate:
    hertz: float
    line: int


def states_rate(cell: str) -> bool:
    """Whether a cell is such a key, as `Sample Interval` is, with its value or without."""
    match = _STATEMENT.fullmatch(folded(uncommented(cell)))
    return bool(match and (not match["rest"] or match["rest"][0] in "+0123456789"))


def step_unit(cell: str) -> str | None:
    """For the key of a step: the unit in it, which may be empty."""
    match = _STATEMENT.fullmatch(folded(cell))
    return match["unit"] or "" if match and match["step"] else None


def find_stated_rate(rows: list[Row], mark: str) -> StatedRate | None:
    """The value follows its key, in the same cell or in the next, or else stands below it.

    None where the rows state several rates, since then nothing says which is that of a column.
    """
    found = []
    for (line, cells), (_, below) in zip(rows, [*rows[1:], (0, [])], strict=False):
        cells = [folded(uncommented(cell)) for cell in cells]
        for place, cell in enumerate(cells):
            if match := _STATEMENT.fullmatch(cell):
                after = [text for text in (match["rest"], *cells[place + 1 :]) if text]
                # Where the key is the name of a column, so is the next cell.
                texts = after if after and _VALUE.fullmatch(after[0]) else below[place : place + 1] * (place > 0)
                found += [StatedRate(hertz, line) for hertz in _rates(match, list(map(folded, texts)), mark)]
    agree = all(math.isclose(other.hertz, found[0].hertz, rel_tol=1e-3) for other in found)
    return found[0] if found and agree else None


def _rates(key: re.Match[str], texts: list[str], mark: str) -> list[float]:
    """One for each of the numbers with which `texts` begin."""
    units, rates = SECONDS if key["step"] else _RATE_UNITS, []
    for text, following in zip(texts, [*texts[1:], ""], strict=False):
        if not (match := _VALUE.fullmatch(text)):
            break
        # 78.125 may be thousands, unless the table has decimal points too.
        own, other = number(match[1], mark), number(match[1], "," if mark == "." else ".")
        value = other if own is None else own if other in (None, own) or mark in match[1] else None
        unit = match[2] or key["unit"] or (following if following in units else "")
        if (unit and unit not in units) or value is None or not 1e-15 < value < 1e15:
            return []
        rates.append(1 / (value * units.get(unit, 1.0)) if key["step"] else value * units.get(unit, 1.0))
    return [float(f"{rate:.12g}") for rate in rates]
