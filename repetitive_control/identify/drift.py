"""The slow end of a record: lines on a drift, and what is too slow to be resolved. Frequencies are in bins."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .sinusoids import FALSE_ALARM, FEWEST_CYCLES, Line, fit_line, rarely_exceeded

_SLOW = 32  # bins; a line above them has enough below it to measure its floor
_LEVEL = 6.0  # the mean of a few bins is rarely this many times the median of the others
_POINTS = 2000  # to which a record is averaged down for the fit of a slow wave


@dataclass(frozen=True)
class SlowPart:
    share: float  # of the variance about the trend
    cycles: float  # of the sinusoid that fits it best
    is_wave: bool  # that sinusoid is nearly all of it, and comes more than once


def with_lines_on_drift(spectrum: np.ndarray, rest: np.ndarray, size: int, lines: list[Line]) -> list[Line]:
    """Under a drift, the few bins below a slow line are both high and uncertain as its floor.

    A drift's amplitude falls as 1/f. Multiplied by f it is level, and the many bins above the line measure the floor
    too. `rest` is what the sharp lines leave.
    """
    bins, weakest = np.arange(min(spectrum.size, 4 * _SLOW)), 1e-4 * np.abs(spectrum).max()
    inner = bins[round(FEWEST_CYCLES) : min(_SLOW, bins.size // 2)]
    taken = np.zeros(bins.size, bool)  # by a sure line; a doubtful one may be noise, and then belongs to the floor
    for sure in (line for line in lines if not line.doubtful):
        taken |= abs(bins - sure.frequency) < 2 + 2 * sure.uncertainty
    power, left = (np.abs(part[: bins.size] * bins) ** 2 for part in (spectrum, rest))
    level = np.where(taken, left, power)
    for peak in inner[(power[inner] > power[inner - 1]) & (power[inner] >= power[inner + 1]) & ~taken[inner]]:
        floor, bound = _level_floor(level, peak)
        if power[peak] > bound / 2 and (line := fit_line(spectrum, size, peak, floor / peak**2)):
            is_clear = line.amplitude > max(math.sqrt(bound) / line.frequency, weakest)
            if is_clear and abs(line.frequency - peak) < 1:
                lines = [other for other in lines if abs(other.frequency - peak) >= 2] + [line]
    return lines


def _level_floor(power: np.ndarray, peak: int) -> tuple[float, float]:
    """The median power beside a peak, and the power that noise all but never reaches.

    That is infinite if the floor is not level but higher near the peak, as at a corner or a resonance.
    """
    above = power[peak + 3 :][: np.clip(4 * peak, _SLOW, 2 * _SLOW)]
    near = np.r_[power[max(peak - 8, 1) : peak - 2], above[:6]]
    floor = max(np.median(above), np.median(near))
    is_level = max(near.mean(), above[:6].mean()) < _LEVEL * np.median(power[(power.size + peak) // 3 :])
    # Each octave gets the same share of the false alarms, and a low one has few bins to spend it on.
    factor = rarely_exceeded(0.6 * above.size, FALSE_ALARM / peak) if is_level else math.inf
    return float(floor), float(floor * factor) if floor else math.inf


def slow_part(values: np.ndarray, spectrum: np.ndarray, lowest: float) -> SlowPart | None:
    """What lies under five cycles and under the `lowest` line, if that is most of the `transform`'s power."""
    power = np.abs(spectrum / (np.abs(spectrum).max() or 1)) ** 2
    slow = power[: int(min(6, lowest - 1))].sum()
    if not slow > power.sum() / 2 or np.abs(spectrum).max() < 1e-13 * np.abs(values).max():
        return None
    run = -(-values.size // _POINTS)
    means = values[: values.size // run * run].reshape(-1, run).mean(axis=1) / np.abs(values).max()
    place = np.arange(means.size) * run / values.size

    def left(*waves: np.ndarray) -> float:
        basis = np.column_stack([np.ones(place.size), place, *waves])
        return float(np.sum((means - basis @ np.linalg.lstsq(basis, means, rcond=None)[0]) ** 2))

    cycles = np.arange(0.5, 5.5, 0.02)
    rests = [left(np.sin(phase), np.cos(phase)) for phase in 2 * np.pi * np.outer(cycles, place)]
    best = int(np.argmin(rests))
    share = float(slow / power.sum())
    return SlowPart(share, float(cycles[best]), bool(cycles[best] > 1.4 and 1 - rests[best] / left() > 0.75 * share))
