"""Turns a sensor's time stamps into whole samples, so that lost and repeated messages do not slip the phase."""

from __future__ import annotations

import math
import statistics
from collections import deque

_STRAYS_OF_A_NEW_CLOCK = 4
_TRACKING = 0.02  # share of each stamp's deviation that moves the grid; follows a crystal's drift, not the jitter


class SampleClock:
    def __init__(self, rate: float, longest_gap: float) -> None:
        """`longest_gap` is in seconds. After a longer one the phase counts as lost."""
        self._per_nanosecond = rate * 1e-9
        self._longest_gap = min(max(longest_gap * rate, 4), 100_000)
        self._newest: int | None = None
        self._offset = 0.0  # of the newest stamp from its place on the grid, in samples
        self._strays: list[int] = []
        self._intervals: deque[float] = deque(maxlen=256)  # in samples

    def take_over(self, old: SampleClock) -> None:
        self._newest, self._offset, self._strays, self._intervals = (
            old._newest,
            old._offset,
            old._strays,
            old._intervals,
        )

    @property
    def measured_rate(self) -> float:
        """Of the stamps, in Hz. Lost samples do not lower it."""
        if len(self._intervals) < 8:
            return math.nan
        usual = statistics.median(self._intervals)
        return 1e9 * self._per_nanosecond / statistics.fmean(each for each in self._intervals if each < 1.8 * usual)

    @property
    def at_another_rate(self) -> bool:
        return abs(self.measured_rate / (1e9 * self._per_nanosecond) - 1) > 0.02 + 4 / (len(self._intervals) + 1)

    def elapsed(self, stamp: int) -> int | None:
        """Samples since the last one that counted: 0 for a repeated or late stamp, None where a new clock begins."""
        if self._newest is None:
            return self._begin(stamp)
        interval = (stamp - self._newest) * self._per_nanosecond
        if interval == 0:
            return 0
        if interval > 0:
            self._intervals.append(interval)
        if not 0 < interval <= self._longest_gap:
            # One wild stamp must not cost what has been learned, so a new clock has to prove itself.
            self._strays = [*self._strays, stamp] if self._strays and stamp > self._strays[-1] else [stamp]
            return self._begin(stamp) if len(self._strays) >= _STRAYS_OF_A_NEW_CLOCK else 0
        position = self._offset + interval
        # Jitter is more likely than a loss, so one sample is taken to have passed from 0.3 up to 1.7.
        count = max(math.floor(position + 0.3), int(position > 0.3))
        self._newest, self._offset, self._strays = stamp, (position - count) * (1 - _TRACKING), []
        return count

    def _begin(self, stamp: int) -> int | None:
        self._newest, self._offset, self._strays = stamp, 0.0, []
        return None
