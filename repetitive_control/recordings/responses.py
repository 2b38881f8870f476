"""Frequency responses in files."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from ..settings import SettingsError
from .formats import read_table, reading
from .names import HERTZ, RADIANS, listed, split_unit
from .table import Table

_WORDS = {
    "frequency": {"f", "freq", "freqs", "frequency", "frequencies", "frequenz", "fréquence", "omega", "w", "ω", *HERTZ},
    "real": {"re", "real", "realteil"},
    "imag": {"im", "imag", "imaginary", "imaginärteil"},
    "magnitude": {"mag", "magnitude", "gain", "amplitude", "amp", "abs", "modulus", "betrag", "db"},
    "phase": {"phase", "angle", "arg", "phi", "φ", "deg", "rad"},
}
_EXTRA = {"std", "sigma", "uncertainty", "error", "err", "var", "variance", "min", "max", "lower", "upper", "noise"}
_MAX_DISAGREEMENT = 0.5  # of the mean, for rows at one frequency


def read_response(
    path: str | Path, *, phase_unit: str | None = None, decimal: str | None = None, encoding: str | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Rising, distinct frequencies in Hz and the finite, complex response at each. Raises SettingsError."""
    with reading(path) as file, np.errstate(all="ignore"):
        table = read_table(file, decimal, encoding)
        if not table.named:
            _name_columns(table)
        name = _column(table, "frequency")
        if not name:
            raise SettingsError(f"has no frequency column, such as 'frequency_hz', among {listed(table.columns)}")
        frequencies = _hertz(table, name)
        response = _response(table, phase_unit)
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
        _require(table, name, agrees, "is repeated with quite another response; give each response its own file")
    return distinct, mean


def _require(table: Table, name: str, good: np.ndarray, cause: str) -> None:
    if not good.all():
        row = int(np.argmin(good))
        value = np.real_if_close(table.columns[name][row])
        raise SettingsError(f"{table.place(row, name)}: {'the value' if np.isnan(value) else f'{value:g}'} {cause}")


def _name_columns(table: Table) -> None:
    if table.unusable:
        raise SettingsError(next(iter(table.unusable.values())))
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


def _column(table: Table, role: str) -> str | None:
    """The one column with this role."""
    matches = []
    for name in [*table.columns, *table.unusable]:
        base, unit = split_unit(name)
        words = re.findall(r"[^\W\d_]+", re.sub(r"^\|.*\|$", "abs", base.rpartition("/")[2] or base))
        # The last word decides, so that 'frequency response magnitude' is a magnitude.
        roles = [other for word in words for other in _WORDS if word in _WORDS[other]]
        roles = roles or [other for other in _WORDS if unit in _WORDS[other] and "coherence" not in words]
        is_complex = np.iscomplexobj(table.columns.get(name, 0.0)) and table.columns[name].imag.any()
        if roles[-1:] == [role] and not _EXTRA.intersection([*words, unit]) and not is_complex:
            matches.append(name)
    if role == "magnitude" and len(matches) == 2:  # the same magnitude, with and without dB
        plain, decibels = (table.columns.get(name, np.nan) for name in sorted(matches, key=_in_decibels))
        if np.allclose(20 * np.log10(plain), decibels, atol=0.1):
            matches.pop()
    if role in ("frequency", "phase") and len(matches) == 2:  # the same values in two units
        units = HERTZ if role == "frequency" else RADIANS
        one, other = (table.columns.get(name, np.nan) * units.get(split_unit(name)[1], np.nan) for name in matches)
        if np.allclose(one, other, rtol=1e-3, atol=1e-3):
            matches.pop()
    if len(matches) > 1:
        raise SettingsError(f"the {role} could be any of the columns {listed(matches)}; keep one")
    if matches and matches[0] in table.unusable:
        raise SettingsError(table.unusable[matches[0]])
    if matches and np.isnan(table.columns[matches[0]]).all():
        raise SettingsError(f"column '{matches[0]}' holds no numbers")
    return matches[0] if matches else None


def _in_decibels(name: str) -> bool:
    return bool(re.search(r"(?<![a-z])d[ _]?b|db$", name.lower()))


def _finite(table: Table, name: str) -> np.ndarray:
    _require(table, name, ~np.isinf(table.columns[name]), "is not finite")
    return table.columns[name]


def _hertz(table: Table, name: str) -> np.ndarray:
    base, unit = split_unit(name)
    unit = unit or (base if base in HERTZ else "rad/s" if base.rpartition("/")[2] in ("w", "omega", "ω") else "hz")
    if unit not in HERTZ:
        raise SettingsError(f"column '{name}': the unit must be Hz, kHz, rad/s or rpm, not '{unit}'")
    return _finite(table, name).real * HERTZ[unit]


def _response(table: Table, phase_unit: str | None) -> np.ndarray:
    if (real := _column(table, "real")) and (imag := _column(table, "imag")):
        return _finite(table, real) + 1j * _finite(table, imag)
    found = [name for name, values in table.columns.items() if np.iscomplexobj(values) and values.imag.any()]
    if len(found) > 1:
        raise SettingsError(f"the response could be any of the columns {listed(found)}; keep one")
    if found:
        return _finite(table, found[0])
    if not ((magnitude := _column(table, "magnitude")) and (phase := _column(table, "phase"))):
        raise SettingsError(f"needs the columns real and imag, or magnitude and phase, but has {listed(table.columns)}")
    gain = table.columns[magnitude].real
    if _in_decibels(magnitude):
        gain = 10 ** (gain / 20)
    _require(table, magnitude, ~(gain < 0), f"is a negative magnitude; if it is in dB, write '{magnitude} (dB)'")
    _require(table, magnitude, ~np.isinf(gain), "is not a finite magnitude")
    return gain * np.exp(1j * _radians(table, phase, phase_unit))


def _radians(table: Table, name: str, given: str | None) -> np.ndarray:
    """Only a wrap shows the unit: an unwrapped phase of -90 may be degrees, or the radians of a long delay."""
    phase, (base, unit) = _finite(table, name).real, split_unit(name)
    if (unit := given or unit or base) in RADIANS:
        return phase * RADIANS[unit]
    known = phase[~np.isnan(phase)]
    for turn in (2 * math.pi, 360.0):
        if known.size > 1 and abs(known).max() <= 1.001 * turn and 0.8 < abs(np.diff(known)).max() / turn <= 1.001:
            return phase * (2 * math.pi / turn)
    raise SettingsError(
        f"{table.place(0, name)}: the phase could be in degrees or radians; write 'phase (deg)' or 'phase (rad)'"
    )
