"""What each column of a response file holds, and which columns and rows make up one trace."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import chain

import numpy as np

from ..settings import SettingsError
from .names import HERTZ, UNITS, folded, listed, split_unit
from .table import Table

_WORDS = {
    "frequency": {"f", "freq", "freqs", "frequency", "frequencies", "frequenz", "fréquence", "omega", "w", "ω", *HERTZ},
    "real": {"re", "real", "realteil"},
    "imag": {"im", "imag", "imaginary", "imaginärteil"},
    "magnitude": {"mag", "magnitude", "gain", "amplitude", "amp", "abs", "modulus", "betrag", "db"},
    "phase": {"phase", "angle", "arg", "phi", "φ", "deg", "rad"},
}
_EXTRA = {"std", "sigma", "uncertainty", "error", "err", "var", "variance", "min", "max", "lower", "upper", "noise"}
_NO_NAME = {"h", "part", "response", "unwrapped", "wrapped", "linear", "log"}.union(*_WORDS.values())
# Volts, and decibels over a fixed reference.
_LEVEL = re.compile(
    r"(db ?(m|[mμu]?[vwa]|u|fs|spl|re?f?\.? [\d.]+ ?\w+)|m?v(olts?)?)[ _]?(rms|pk|p|peak|pp)?(/(√|sqrt|rt)?hz)?"
)
_WORD = re.compile(r"[^\W\d_]+")
_PROBE_OR_WORD = re.compile(rf"\b[VI]\([^)]*\)|{_WORD.pattern}")  # in V(gain), the word is the name of a node


@dataclass(frozen=True, eq=False)
class Trace:
    name: str
    columns: dict[str, list[str]]  # by role
    rows: slice | np.ndarray


def role(table: Table, name: str) -> str | None:
    """One of the keys of `_WORDS`, or "complex"."""
    if np.iscomplexobj(table.columns.get(name, 0.0)) and table.columns[name].imag.any():
        return "complex"
    base, unit = split_unit(table.heading(name))
    for part in reversed(base.split("/")):
        words = _WORD.findall(re.sub(r"^\|.*\|$", "abs", part))
        # The last word decides, so that 'frequency response magnitude' is a magnitude.
        roles = [other for word in words for other in _WORDS if word in _WORDS[other]]
        if not roles and "coherence" not in words:
            kind = "db" if unit.startswith("db") else unit
            roles = [other for other in _WORDS if kind in _WORDS[other]]
        if words or roles:
            return roles[-1] if roles and not _EXTRA.intersection([*words, unit]) else None
    return None


def level_unit(heading: str) -> str | None:
    """The unit of a magnitude that is the size of one signal, and not the ratio of two."""
    last = split_unit(heading)[1] if heading.endswith((")", "]")) else re.split(r"[ _]", folded(heading))[-1]
    return last if _LEVEL.fullmatch(last) else None


def find_traces(table: Table, *, repeats: bool) -> list[Trace]:
    """With `repeats`, sweeps with no line of text above them are traces too, and not one to be averaged."""
    groups = _column_groups(table)
    _assign_frequencies(table, [columns for _, columns in groups])
    return [
        Trace(" ".join(filter(None, [name * (len(groups) > 1 or not title), title])), columns, rows)
        for title, rows in _sweeps(table, table.columns.get(groups[0][1]["frequency"][0], np.zeros(1)).real, repeats)
        for name, columns in groups
    ]


def _assign_frequencies(table: Table, groups: list[dict[str, list[str]]]) -> None:
    """The groups share the frequency columns, unless each follows one of its own."""
    names = [*table.columns, *table.unusable]
    every = [name for name in names if role(table, name) == "frequency"]
    if not every:
        raise SettingsError(f"has no frequency column, such as 'frequency_hz', among {listed(table.columns)}")
    starts = [min((names.index(own[0]) for own in columns.values()), default=0) for columns in groups]
    nearest = [[name for name in every if names.index(name) < start][-1:] for start in starts]
    are_own = all(nearest) and nearest[0] != nearest[-1]
    for columns, own in zip(groups, nearest, strict=True):
        columns["frequency"] = own if are_own else every


def _is_whole(columns: dict[str, list[str]]) -> bool:
    return any(columns.keys() >= form for form in ({"complex"}, {"real", "imag"}, {"magnitude", "phase"}))


def _column_groups(table: Table) -> list[tuple[str, dict[str, list[str]]]]:
    """Columns belong together if their names differ only in the role. An instrument that shows the magnitude as one
    trace and the phase as another has no such group. Then they go together in pairs, or else all columns are one.
    """
    groups: dict[tuple[str, int], dict[str, list[str]]] = {}
    pooled: dict[str, list[str]] = {}
    headings: list[str] = []
    for name in [*table.columns, *table.unusable]:
        if (found := role(table, name)) and found != "frequency":
            heading = table.heading(name)
            key = heading if found == "complex" else _trace_name(heading), headings.count(heading)
            groups.setdefault(key, {}).setdefault(found, []).append(name)
            pooled.setdefault(found, []).append(name)
            headings.append(heading)
    if whole := [(name, columns) for (name, _), columns in groups.items() if _is_whole(columns)]:
        return whole
    if pooled.keys() == {"magnitude", "phase"} and len(pooled["magnitude"]) == len(pooled["phase"]) > 1:
        pairs = list(zip(pooled["magnitude"], pooled["phase"], strict=True))
        if [name for pair in pairs for name in pair] == [name for name in table.columns if name in chain(*pairs)]:
            return [(_trace_name(gain), {"magnitude": [gain], "phase": [phase]}) for gain, phase in pairs]
    return [("", pooled)]


def _trace_name(heading: str) -> str:
    """What is left without the role and the unit: `S21` of `Re(S21)`, and `Channel 2` of `Channel 2 Phase (deg)`."""
    bare = heading
    if (unit := split_unit(heading)[1]) and (unit in UNITS or unit.startswith("db") or "/" in unit or level_unit(unit)):
        bare = re.sub(rf"(?i)[ _/(\[]*{re.escape(unit)}[)\]]?$", "", heading)
    bare = _PROBE_OR_WORD.sub(lambda word: "" if folded(word[0]) in _NO_NAME else word[0], bare)
    return " ".join(re.sub(r"[:_|]|\(\W*\)", " ", bare).split()).strip("/.-, ")


def _sweeps(table: Table, frequencies: np.ndarray, repeats: bool) -> list[tuple[str, slice | np.ndarray]]:
    """The frequencies start again with each. Its title is a word in a column, or the line of text above it."""
    for labels in table.labels.values() if repeats else ():
        rows = [np.flatnonzero(labels.codes == code) for code in range(len(labels.words))]
        if 1 < len(rows) < frequencies.size and all(frequencies[own[0]] == frequencies[0] for own in rows):
            return list(zip(labels.words, rows, strict=True))
    again = (frequencies == frequencies[0]) & (frequencies != np.roll(frequencies, 1))
    titles = dict.fromkeys([0, *np.flatnonzero(again[:-1] & repeats).tolist()], "")
    for line, text in sorted(table.remarks.items()) if table.lines is not None else ():
        row = int(np.searchsorted(table.lines, line))  # type: ignore[arg-type]
        if row == 0 or (row < frequencies.size and again[row]):
            titles[row] = text
    starts = sorted(titles)
    if len(starts) == 1:
        return [("", slice(None))]
    return [(titles[start], slice(start, end)) for start, end in zip(starts, [*starts[1:], None], strict=True)]
