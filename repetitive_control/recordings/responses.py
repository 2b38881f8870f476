"""Frequency responses in files."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..settings import SettingsError
from .errors import reading
from .formats import read_table
from .names import HERTZ, RADIANS, folded, listed, split_unit
from .table import Table
from .traces import Trace, find_traces, level_unit

_SAME = 0.01  # relative; traces that differ by less are one, rounded in two ways
_MAX_DISAGREEMENT = 0.5  # of the mean, for rows at one frequency


Response = tuple[np.ndarray, np.ndarray]


def read_response(
    path: str | Path,
    *,
    trace: str | None = None,
    phase_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Response:
    """Rising, distinct frequencies in Hz and the finite, complex response at each. Raises SettingsError.

    `trace` picks one of several, by a part of its name or by its number from 1. `a / b` is the ratio of two.
    """
    with reading(path) as file, np.errstate(all="ignore"):
        table = read_table(file, decimal, encoding)
        if table.misfits:
            raise SettingsError(next(iter(table.misfits.values())))
        if not table.named:
            _name_columns(table)
        traces = find_traces(table, repeats=True)
        numbered = {f"{number}: {each.name}".rstrip(": "): each for number, each in enumerate(traces, 1)}

        def read(each: Trace) -> Response:
            return _read(table, each, phase_unit)

        if wanted := "" if trace is None else str(trace).strip():
            chosen = [_chosen(part, numbered) for part in wanted.split(" / ", 1)]
            if len(chosen) == 2:
                return _ratio(read(chosen[0]), read(chosen[1]), *map(_level, chosen))
        else:
            averaged = find_traces(table, repeats=False)
            chosen = [each for each in averaged if not _level(each)] or averaged[:1]
        if level := _level(chosen[0]):
            ratio = f", or set plant.response_trace to 'output / input' of {listed(numbered)}" * (len(traces) > 1)
            raise SettingsError(
                f"column '{level}' is a level, not a gain; export the ratio of the output to the input{ratio}"
            )
        first = read(chosen[0])
        if not all(_are_same(first, read(other)) for other in chosen[1:]):
            raise SettingsError(
                f"the response could be any of the columns' traces {listed(numbered)}; "
                "choose one by its number or name with plant.response_trace"
            )
        return first


def read_only_trace(table: Table) -> Response:
    """Of a table whose columns are named, and are those of one response."""
    trace, *others = find_traces(table, repeats=False)
    if others:
        raise SettingsError("has several sweeps; save each to a file of its own")
    if level := _level(trace):
        raise SettingsError(f"column '{level}' is a level, not a gain; export the ratio of the output to the input")
    return _read(table, trace, None)


def _chosen(wanted: str, numbered: dict[str, Trace]) -> Trace:
    traces = list(numbered.values())
    if wanted.isdecimal() and 1 <= float(wanted) <= len(traces):
        return traces[int(wanted) - 1]
    for matches in (
        [each for each in traces if folded(each.name) == folded(wanted)],
        [each for each in traces if set(folded(wanted).split()) <= set(folded(each.name).split())],
        [each for each in traces if re.search(rf"(?<!\w){re.escape(folded(wanted))}(?!\w)", folded(each.name))],
    ):
        if len(matches) == 1 and not wanted.isdecimal():
            return matches[0]
    raise SettingsError(f"plant.response_trace: '{wanted}' is not exactly one of the traces {listed(numbered)}")


def _level(trace: Trace) -> str | None:
    """The column that makes a trace a level."""
    magnitudes = [] if trace.columns.keys() & {"real", "complex"} else trace.columns.get("magnitude", [])
    return magnitudes[0] if magnitudes and all(map(level_unit, magnitudes)) else None


def _are_same(one: Response, other: Response) -> bool:
    return np.array_equal(one[0], other[0]) and np.allclose(one[1], other[1], rtol=_SAME, atol=0)


def _ratio(output: Response, source: Response, *levels: str | None) -> Response:
    if len({level_unit(level or "") for level in levels}) > 1:
        raise SettingsError("plant.response_trace: the two traces of a ratio must have the same unit")
    if not np.array_equal(output[0], source[0]) or not np.isfinite(ratio := output[1] / source[1]).all():
        raise SettingsError("plant.response_trace: a ratio needs the same frequencies, and an input that is never 0")
    return output[0], ratio


def _read(whole: Table, trace: Trace, phase_unit: str | None) -> Response:
    lines = None if whole.lines is None else whole.lines[trace.rows]
    table = replace(whole, columns={key: values[trace.rows] for key, values in whole.columns.items()}, lines=lines)
    name = _column(table, "frequency", trace.columns["frequency"]) or ""
    frequencies, response = _hertz(table, name), _response(table, trace, phase_unit)
    _require(table, name, ~(frequencies < 0), "is a negative frequency")
    _require(table, name, ~np.isnan(frequencies) | np.isnan(response), "is missing")
    rows = np.flatnonzero(~np.isnan(frequencies) & ~np.isnan(response))
    distinct, group, counts = np.unique(frequencies[rows], return_inverse=True, return_counts=True)
    if distinct.size < 2:
        raise SettingsError("needs a response at two frequencies or more")
    mean = np.zeros(distinct.size, complex)
    np.add.at(mean, group, response[rows] / counts[group])
    agrees = np.ones(frequencies.size, bool)
    agrees[rows] = abs(response[rows] - mean[group]) <= _MAX_DISAGREEMENT * abs(mean[group])
    advice = "if the file has several sweeps, choose one by its number with plant.response_trace"
    _require(table, name, agrees, f"is repeated with quite another response; {advice}")
    return distinct, mean


def _require(table: Table, name: str, good: np.ndarray, cause: str) -> None:
    if not good.all():
        row = int(np.argmin(good))
        value = np.real_if_close(table.columns[name][row])
        raise SettingsError(f"{table.place(row, name)}: {'the value' if np.isnan(value) else f'{value:g}'} {cause}")


def _name_columns(table: Table) -> None:
    if causes := table.unusable or table.strays:
        raise SettingsError(next(iter(causes.values())))
    columns = list(table.columns.values())
    if len(columns) == 2 and np.iscomplexobj(columns[1]):
        table.columns = {"frequency": columns[0].real, "response": columns[1]}
    # A magnitude is never negative, and a phase that is worth measuring passes a quarter turn.
    elif len(columns) >= 3 and (columns[1] < 0).any() and (columns[1] > 0).any() and (abs(columns[2]) < 1.5).all():
        table.columns = dict(zip(("frequency", "real", "imag"), columns, strict=False))
    else:
        raise SettingsError(
            f"{table.place(0, '2')}: with no header, this could be a real part, a magnitude or dB; "
            "name the columns, as in 'frequency_hz,real,imag' or 'frequency_hz,magnitude_db,phase_deg'"
        )


def _column(table: Table, role: str, candidates: list[str]) -> str | None:
    """The one column with this role."""
    matches = [name for name in candidates if role != "magnitude" or not level_unit(name)] or list(candidates)
    if role == "magnitude" and len(matches) == 2:  # the same magnitude, with and without dB
        plain, decibels = (table.columns.get(name, np.nan) for name in sorted(matches, key=_in_decibels))
        if np.allclose(20 * np.log10(plain), decibels, atol=0.1):
            matches.pop()
    while role in ("frequency", "phase") and len(matches) > 1:  # the same values again, perhaps in another unit
        units = HERTZ if role == "frequency" else RADIANS
        one, other = (
            table.columns.get(name, np.nan) * units.get(split_unit(table.heading(name))[1], 1.0)
            for name in (matches[0], matches[-1])
        )
        if not np.allclose(one, other, rtol=1e-3, atol=1e-3):
            break
        matches.pop()
    if len(matches) > 1:
        raise SettingsError(f"the {role} could be any of the columns {listed(matches)}; keep one")
    # A design rests on every point, and has no notes in which to say that one was dropped.
    if matches and (cause := table.unusable.get(matches[0]) or table.strays.get(matches[0])):
        raise SettingsError(cause)
    if matches and np.isnan(table.columns[matches[0]]).all():
        raise SettingsError(f"column '{matches[0]}' holds no numbers")
    return matches[0] if matches else None


def _in_decibels(name: str) -> bool:
    return bool(re.search(r"(?<![a-z])d[ _]?b|db$", name.lower()))


def _finite(table: Table, name: str) -> np.ndarray:
    _require(table, name, ~np.isinf(table.columns[name]), "is not finite")
    return table.columns[name]


def _hertz(table: Table, name: str) -> np.ndarray:
    base, unit = split_unit(table.heading(name))
    unit = unit or (base if base in HERTZ else "rad/s" if base.rpartition("/")[2] in ("w", "omega", "ω") else "hz")
    if unit not in HERTZ:
        raise SettingsError(f"column '{name}': the unit must be Hz, kHz, rad/s or rpm, not '{unit}'")
    return _finite(table, name).real * HERTZ[unit]


def _response(table: Table, trace: Trace, phase_unit: str | None) -> np.ndarray:
    def column(role: str) -> str | None:
        return _column(table, role, trace.columns.get(role, []))

    if (real := column("real")) and (imag := column("imag")):
        return _finite(table, real) + 1j * _finite(table, imag)
    if whole := column("complex"):
        return _finite(table, whole)
    if not ((magnitude := column("magnitude")) and (phase := column("phase"))):
        raise SettingsError(f"needs the columns real and imag, or magnitude and phase, but has {listed(table.columns)}")
    gain = table.columns[magnitude].real
    if _in_decibels(magnitude):
        gain = 10 ** (gain / 20)
    _require(table, magnitude, ~(gain < 0), f"is a negative magnitude; if it is in dB, write '{magnitude} (dB)'")
    _require(table, magnitude, ~np.isinf(gain), "is not a finite magnitude")
    return gain * np.exp(1j * _radians(table, phase, phase_unit))


def _radians(table: Table, name: str, given: str | None) -> np.ndarray:
    """Only a wrap shows the unit: an unwrapped phase of -90 may be degrees, or the radians of a long delay."""
    phase, (base, unit) = _finite(table, name).real, split_unit(table.heading(name))
    if (unit := given or unit or base) in RADIANS:
        return phase * RADIANS[unit]
    known = phase[~np.isnan(phase)]
    for turn in (2 * math.pi, 360.0):
        if known.size > 1 and abs(known).max() <= 1.001 * turn and 0.8 < abs(np.diff(known)).max() / turn <= 1.001:
            return phase * (2 * math.pi / turn)
    raise SettingsError(
        f"{table.place(0, name)}: the phase could be in degrees or radians; write 'phase (deg)' or 'phase (rad)'"
    )
