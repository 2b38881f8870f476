"""From time stamps as loggers write them to an even grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..settings import SettingsError

_MAX_REORDERING = 10  # samples; a longer step back is a clock that was reset
_MAX_STRETCH = 5  # samples on the grid for each one in the file
_BLOCK = 16  # stamps whose jitter is averaged to follow the clock's phase
_INTERPOLATED = "uneven time stamps: interpolated to"


@dataclass(frozen=True)
class Grid:
    rate: float
    size: int
    ticks: np.ndarray  # where each row of the file lies, in samples from the first on the grid
    notes: list[str]

    def counted(self) -> Grid:
        """For a record of a loop, in which each command answers a sample as it was, whenever it was stamped.

        Interpolation would mix the next measurement into it, as if the plant could answer before it is asked.
        """
        nearest = np.round(self.ticks)
        if np.mean(abs(self.ticks - nearest) < 0.25) < 0.9:  # no steady clock is behind the stamps
            return self
        _, place, counts = np.unique(nearest, return_inverse=True, return_counts=True)
        notes = [note.replace(_INTERPOLATED, "uneven time stamps: taken as samples at") for note in self.notes]
        return Grid(self.rate, self.size, np.where(counts[place] == 1, nearest, self.ticks), notes)


@dataclass(frozen=True)
class Samples:
    """A signal as it was recorded. Its `ticks` rise, and its values are finite."""

    ticks: np.ndarray
    values: np.ndarray
    held: bool = False  # a command stays until the next, where a measurement moves on

    @classmethod
    def of(cls, ticks: np.ndarray, values: np.ndarray, held: bool = False) -> Samples:
        """Of several values at one time, the first counts."""
        good = np.isfinite(values)
        if not good.all():
            ticks, values = ticks[good], values[good]
        if (np.diff(ticks) <= 0).any():
            ticks, first = np.unique(ticks, return_index=True)
            values = values[first]
        return cls(ticks, values, held)

    def on_grid(self, size: int) -> np.ndarray:
        grid = np.arange(size)
        if np.array_equal(self.ticks, grid):
            return self.values
        if self.held:
            return self.values[np.maximum(np.searchsorted(self.ticks, grid + 0.5) - 1, 0)]
        return np.interp(grid, self.ticks, self.values)

    def unwrapped(self, turn: float) -> Samples:
        steps, spans = np.diff(self.values), np.diff(self.ticks)
        turns = np.round(steps / turn)
        # Over half a turn may pass in a gap, so there the speed just before it decides.
        for gap in np.flatnonzero(spans > 1.5):
            before = slice(max(gap - 8, 0), gap)
            if gap and np.ptp(self.values[before.start : gap + 2]) <= 1.001 * turn:
                speed = (steps[before] - turn * turns[before]).sum() / spans[before].sum()
                turns[gap] = np.round((steps[gap] - speed * spans[gap]) / turn)
            elif gap:
                turns[gap] = 0
        return Samples(self.ticks, self.values - turn * np.r_[0, np.cumsum(turns)], self.held)


def clock_resets(stamps: np.ndarray) -> np.ndarray:
    """The rows at which the time jumps against its direction, further than rows that are out of order would."""
    steps = np.diff(stamps)
    if not steps.any():
        return np.empty(0, int)
    direction = -1 if (steps < 0).sum() > (steps > 0).sum() else 1
    return np.flatnonzero(-direction * steps > _MAX_REORDERING * np.median(abs(steps[steps != 0]))) + 1


def find_grid(stamps: np.ndarray, unit: float, place: Callable[[int], str], rate: float | None = None) -> Grid:
    """`stamps` count `unit` seconds. `place` names a row. `rate` is the nominal rate, if it is known."""
    notes: list[str] = []
    known = np.flatnonzero(np.isfinite(stamps))
    if known.size < 2 or np.ptp(stamps[known]) == 0:
        raise SettingsError(f"{place(0)}: at least two different time stamps are needed")
    if not 1e-12 < np.ptp(stamps[known]) * unit < 1e15:
        raise SettingsError(f"{place(int(known[np.argmax(abs(stamps[known]))]))}: is not a plausible time")
    resolution = _resolution(stamps[known]) * unit
    times = (stamps - stamps[known].min()) * unit
    if known.size < times.size:
        notes.append(f"missing time stamps filled in: {times.size - known.size}")
        rows = np.arange(times.size)
        beyond = rows - np.clip(rows, known[0], known[-1])
        times = np.interp(rows, known, times[known]) + beyond * np.median(np.diff(times[known]) / np.diff(known))
        times -= times.min()
    steps = np.diff(times)
    for row in clock_resets(times)[:1]:
        raise SettingsError(
            f"{place(row)}: the time jumps by {steps[row - 1]:.6g} s, against its direction; "
            "mend that stamp, or split the recording there"
        )
    if (steps < 0).any():
        notes.append(f"rows sorted by time: {(steps < 0).sum()} were out of order")
    order = np.argsort(times, kind="stable")
    ordered = times[order]
    ticks = np.empty(times.size)

    if even := _even_rate(ordered, resolution):
        if (steps == 0).any():
            notes.append("the time stamps are coarser than the samples, which are taken to be evenly spaced")
        ticks[order] = np.arange(times.size)
        _agreed(even, rate, place)
        return Grid(even, times.size, ticks, notes)

    ordered = _spread(ordered, notes)
    distinct = np.unique(ordered)
    found, origin = _nominal(distinct)
    rate = _agreed(found, rate, place)
    positions = (ordered - origin) * rate
    gaps = np.diff(positions)
    longest = int(np.argmax(gaps))
    where = f"{gaps[longest] / rate:.6g} s, before {place(int(order[longest + 1]))}"
    if positions[-1] > _MAX_STRETCH * distinct.size + 100:
        raise SettingsError(f"is mostly gaps, the longest of {where}; mend that stamp, or split the recording there")
    rounding = resolution * rate
    close = abs(positions - np.round(positions)) <= (max(0.6 * rounding, 1e-4) if rounding < 0.4 else 1e-4)
    ticks[order] = np.where(close, np.round(positions), positions)
    if not close.all():
        notes.append(f"{_INTERPOLATED} {rate:.8g} Hz")
    if gaps[longest] > 1.75:
        notes.append(f"gaps bridged by straight lines: {(gaps > 1.75).sum()}, the longest of {where}")
    return Grid(rate, round(positions[-1]) + 1, ticks, notes)


def _agreed(found: float, given: float | None, place: Callable[[int], str]) -> float:
    if given and abs(found / given - 1) > 0.01:
        raise SettingsError(
            f"{place(0)}: the time stamps give {found:.6g} Hz, but --rate is {given:g} Hz; "
            "drop --rate, correct --time-unit, or ignore the stamps with --time none"
        )
    return given or found


def _resolution(stamps: np.ndarray) -> float:
    """The last digit that was written, or that a float could hold."""
    late = stamps[-500:]
    size = abs(late).max()
    spacing = 2 * float(np.spacing(size))
    for digit in 10.0 ** np.arange(9, -13, -1):
        if 4 * spacing < digit <= np.ptp(stamps) and abs(late - np.round(late / digit) * digit).max() <= spacing:
            return float(digit)
    return float(np.spacing(np.float32(size))) if size < 1e30 and (late == late.astype(np.float32)).all() else spacing


def _roundest(rate: float, tolerance: float) -> float:
    """The rate, or its interval, with the fewest digits within a relative tolerance."""
    for digits in range(12):
        for nominal in (float(f"{rate:.{digits}e}"), 1 / float(f"{1 / rate:.{digits}e}")):
            if abs(nominal / rate - 1) <= tolerance:
                return nominal
    return rate


def _line(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    centred = x - x.mean()
    slope = float(centred @ (y - y.mean()) / (centred @ centred))
    return slope, float(y.mean() - slope * x.mean())


def _even_rate(times: np.ndarray, resolution: float) -> float | None:
    """The rate, if the stamps differ from even ones only by their rounding."""
    rows = np.arange(times.size)
    interval = _line(rows, times)[0]
    scatter = float(np.ptp(times - interval * rows))
    # With a last digit of about one sample, a lost or repeated row would pass for rounding.
    allowed = 0.0 if 0.75 < resolution / interval < 1.25 else 1.2 * resolution
    if scatter > max(allowed, 1e-3 * interval):
        return None
    return _roundest(1 / interval, max(min(scatter, 2 * interval) / times[-1], 1e-12))


def _spread(times: np.ndarray, notes: list[str]) -> np.ndarray:
    """Rows that share a stamp are spread over the time to the next stamp, where there is room for them."""
    distinct, first, counts = np.unique(times, return_index=True, return_counts=True)
    if distinct.size == times.size:
        return times
    notes.append(f"repeated time stamps: {times.size - distinct.size}")
    spans = np.diff(distinct)
    interval = np.median(spans / counts[:-1])
    spans = np.r_[spans, np.median(spans)]
    coarse = np.median(counts) > 1 or counts.mean() > 1.2
    steps = np.where(spans > (counts - 0.5) * interval, interval, 0.0)
    if coarse:
        steps = np.minimum(spans, np.median(spans)) / counts
    return times + (np.arange(times.size) - np.repeat(first, counts)) * np.repeat(steps, counts)


def _nominal(times: np.ndarray) -> tuple[float, float]:
    """The rate of the clock behind uneven stamps, and the time of its tick nearest to the first."""
    steps = np.diff(times)
    interval = float(np.quantile(steps, 0.5, method="lower"))
    usual = abs(steps / interval - 1) < 0.01
    if usual.mean() < 0.8:
        usual = steps < 1.75 * interval
    elif abs(np.mean(np.exp(2j * np.pi * times / interval))) < 0.5 and steps[usual].std() < 1e-3 * interval:
        return _roundest(1 / steps[usual].mean(), 1e-5), times[0]  # an exact clock that slips now and then
    interval = float(steps[usual].mean())
    # Lost samples bias the mean of all steps, and late stamps that of the usual ones.
    if locked := _lock(times, interval) or _lock(times, float(steps[steps < 10 * interval].mean())):
        return locked
    uncertainty = 3 * steps[usual].std() / interval / np.sqrt(usual.sum())
    return _roundest(1 / interval, min(max(uncertainty, 1e-5), 0.02)), times[0]


def _lock(times: np.ndarray, interval: float) -> tuple[float, float] | None:
    """The rate and the first tick of a steady clock near this interval, if the stamps keep in step with one."""
    blocks = times.size // _BLOCK
    if blocks < 2:
        return None
    grouped = times[: blocks * _BLOCK].reshape(blocks, _BLOCK)
    phases = np.unwrap(np.angle(np.exp(2j * np.pi * grouped / interval).sum(axis=1))) / (2 * np.pi)
    followed = 1 / interval - _line(grouped.mean(axis=1), phases)[0]
    for rate, coherence in (
        (_roundest(1 / interval, 0.01 / times.size), 0.99),
        (_roundest(followed, 0.25 / times.size), 0.3),
        (_roundest(1 / interval, 0.02), 0.3),
    ):
        phasors = np.exp(2j * np.pi * times * rate)
        mean = phasors.mean()
        if abs(mean) > coherence:
            return rate, float(np.median(np.angle(phasors / mean)) + np.angle(mean)) / (2 * np.pi * rate)
    return None
