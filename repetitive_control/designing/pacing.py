"""How fast a candidate of `auto` learns. Faster gives wider notches; slower, more margin and less amplified noise."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

Built = TypeVar("Built")

_SLOWEST, _FASTEST = 1 / 256, 32  # times the method's own pace
_AIM = 0.98  # of the room between the baseline's peak and the limit
_MOST_STEPS = 5  # to the margin


@dataclass(frozen=True)
class Trial(Generic[Built]):
    pace: float
    built: Built
    peak_sensitivity: float  # infinite unless it is stable
    error: float


@dataclass(frozen=True)
class Pacer(Generic[Built]):
    """`attempt` gives None for a pace that the method cannot have."""

    attempt: Callable[[float], Trial[Built] | None]
    baseline_peak: float
    limit: float
    good_enough: Callable[[float], float]  # from the lowest error, the highest that is as good

    def _sound(self, trial: Trial[Built]) -> bool:
        return trial.peak_sensitivity <= self.limit

    def _to_margin(self, trial: Trial[Built], floor: float) -> Trial[Built]:
        """Slower, until it is sound. The peak grows at least in proportion to the pace, so one step mostly does."""
        best = trial
        for step in range(_MOST_STEPS):
            if self._sound(trial):
                break
            share = (
                _AIM ** (1 + step**2)
                * (self.limit - self.baseline_peak)
                / (trial.peak_sensitivity - self.baseline_peak)
            )
            pace = trial.pace * max(share, 0.4)
            if pace <= floor or not (slower := self.attempt(pace)):
                break
            trial, best = slower, min(best, slower, key=lambda each: each.peak_sensitivity)
        return best

    def _climb(self, trial: Trial[Built], factor: float) -> list[Trial[Built]]:
        """Sound trials at other paces, for as long as each does better than the last."""
        found = []
        while _SLOWEST <= trial.pace * factor <= _FASTEST and (other := self.attempt(trial.pace * factor)):
            at_margin = not self._sound(other)
            other = self._to_margin(other, trial.pace)
            if not (self._sound(other) and other.error < trial.error):
                break
            found.append(other)
            # The next step would gain about as much again.
            if at_margin or trial.error <= self.good_enough(max(2 * other.error - trial.error, 0)):
                break
            trial = other
        return found

    def tuned(self, first: Trial[Built], *, climbs: bool) -> Trial[Built]:
        """Within the margin and, if it `climbs`, at the pace nearest to its own that does as well as any."""
        if not math.isfinite(self.baseline_peak):
            return first
        start = self._to_margin(first, _SLOWEST)
        if not (climbs and self._sound(start)) or start.error <= self.good_enough(0):
            return start
        trials = [start, *((self._climb(start, 2) if start is first else []) or self._climb(start, 0.5))]
        enough = self.good_enough(min(trial.error for trial in trials))
        return next(trial for trial in trials if trial.error <= enough)
