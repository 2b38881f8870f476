"""The whole response matrix of coupled joints, in one file.

After the frequency come the columns of each entry, such as `real[a<-b]` and `imag[a<-b]` for the measurement of joint
a and the command of joint b. Numbers from 1 will do for the joints, also as in `G12`, `H_1_2` or `G(1,2)`.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..settings import SettingsError
from .errors import reading
from .formats import read_table
from .names import folded, listed
from .responses import Response, read_only_trace
from .table import Table
from .traces import role

_NAME = r"[\w./-]+"
_ENTRY = re.compile(
    rf"\[\s*({_NAME})\s*<-\s*({_NAME})\s*\]"
    r"|(?<![^\W_])[GHP][_(\[]?(\d\d?)[_,; ]+(\d\d?)(?!\d)(?:(?<=[,; ]\d)[)\]]|(?<=[,; ]\d\d)[)\]])?"
    r"|(?<![^\W_])[GHP]_?([1-9])([1-9])(?!\d)",
    re.IGNORECASE,
)

Entries = dict[tuple[str, str], dict[str, str]]  # by row and column: each of its columns, and the rest of its heading


def entry_headings(joints: Sequence[str]) -> list[str]:
    """Row after row. Names that a heading cannot hold, or that pass for places, give way to places."""
    plain = all(re.fullmatch(_NAME, joint) for joint in joints) and len(set(map(folded, joints))) == len(joints)
    names = joints if plain else [str(place + 1) for place in range(len(joints))]
    return [f"[{row}<-{column}]" for row in names for column in names]


def holds_matrix(path: str | Path) -> bool:
    """False also for a file that cannot be read, which its reader will explain."""
    try:
        with reading(path) as file, np.errstate(all="ignore"):
            return len(_entries(read_table(file))) > 1
    except SettingsError:
        return False


def read_response_matrix(path: str | Path, joints: Sequence[str]) -> Response:
    """Rising frequencies in Hz, and for each a matrix in the order of `joints`. Raises SettingsError."""
    with reading(path) as file, np.errstate(all="ignore"):
        table = read_table(file)
        if table.misfits:
            raise SettingsError(next(iter(table.misfits.values())))
        entries = _entries(table)
        if len(entries) < 2:
            raise SettingsError(
                f"does not hold a matrix, which has columns such as 'real{entry_headings(joints)[1]}'. All responses "
                "of coupled joints must"
            )
        own = {name for columns in entries.values() for name in columns}
        shared = [name for name in (*table.columns, *table.unusable) if name not in own]
        shared = [name for name in shared if role(table, name) == "frequency"]
        names = _in_order(joints, list(dict.fromkeys(name for pair in entries for name in pair)))
        read = [_read_entry(table, shared, entries, (row, column)) for row in names for column in names]
        frequencies = read[0][0]
        for label, (others, _) in zip(entry_headings(names), read, strict=True):
            if not np.array_equal(others, frequencies):
                lacking = np.setxor1d(others, frequencies)[0]
                raise SettingsError(f"the entry {label} and the first differ in their rows, at {lacking:g} Hz")
        return frequencies, np.transpose([values for _, values in read]).reshape(-1, len(names), len(names))


def _entries(table: Table) -> Entries:
    entries: Entries = {}
    for name in (*table.columns, *table.unusable):
        if match := _ENTRY.search(heading := table.heading(name)):
            row, column = (folded(part) for part in match.groups() if part)
            rest = re.sub(r"\(\s*\)", "", heading[: match.start()] + heading[match.end() :]).strip(" _")
            entries.setdefault((row, column), {})[name] = "abs" + rest[2:] if rest.startswith("||") else rest
    return entries


def _in_order(joints: Sequence[str], known: list[str]) -> list[str]:
    """What the file calls each joint."""
    if all(folded(joint) in known for joint in joints) and len(set(map(folded, joints))) == len(joints):
        return [folded(joint) for joint in joints]
    if not all(name.isdecimal() for name in known):
        raise SettingsError(f"is for the joints {listed(known)}, but joints is {list(joints)}")
    if len(known) != len(joints):
        raise SettingsError(f"holds a matrix of {len(known)} joints, but joints names {len(joints)}")
    return sorted(known, key=int)


def _read_entry(table: Table, shared: list[str], entries: Entries, entry: tuple[str, str]) -> Response:
    label = "[{}<-{}]".format(*entry)
    if entry not in entries:
        raise SettingsError(f"has no columns for the entry {label}; write zeros where a joint does not move another")
    # With the joints out of the headings, none of their names can pass for a role or a unit.
    names = {name: name for name in shared} | {name: rest or "response" for name, rest in entries[entry].items()}
    if len(set(names.values())) < len(names):
        raise SettingsError(f"has a column of the entry {label} twice; keep one")

    def renamed(values: dict) -> dict:
        return {new: values[old] for old, new in names.items() if old in values}

    part = replace(
        table,
        columns=renamed(table.columns),
        unusable=renamed(table.unusable),
        strays=renamed(table.strays),
        headings={},
    )
    try:
        return read_only_trace(part)
    except SettingsError as error:
        raise SettingsError(f"the entry {label}: {error}") from None
