"""Gains for resonators that move: as high as the bound of `analysis/moving_lines.py` allows within the margin."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...analysis.coverage import Gap, gaps_of
from ...analysis.moving_lines import LessonFilter, MovingLines, worst_of_discs
from ...analysis.over_range import telling_angles
from ...loop.phase import settling_periods
from ...loop.problem import Problem, sound_peak
from ...lti import MeasuredPlant
from ...settings import SettingsError
from ..parts.agreement import mean_loop
from .lesson_filters import HIGHEST, equaliser, inverse

_DECAY = 5.5  # e-foldings in the settling time, as for `harmonic`
_KNOT_STEP, _MOST_KNOTS = 0.25, 600  # of the response's complex logarithm
_DEAF = 1e-4  # of the strongest response at any line
_BESIDE_A_GAP = 0.15  # of its frequency
_INVERSE_TAPS = (6, 24, 96)
_SHAPING_TAPS = (32, 128, 512)
_MARGINS = (0.1, 0.3, 1.0)
_TO_SPARE = 0.97  # of the peak sensitivity
ENOUGH_PACE = 0.6  # of the one that was asked for


@dataclass(frozen=True, eq=False)
class Responses:
    """To a correction, under the baseline. No plant does anything new between two of the angles."""

    angles: np.ndarray
    mean: np.ndarray
    loops: Sequence[tuple[np.ndarray, np.ndarray | float, np.ndarray]]  # each plant's, how far off it may be, and |S|
    covered: np.ndarray  # whether it is known
    gaps: Sequence[Gap] = ()  # that `loops` do not allow for

    @classmethod
    def of(cls, problem: Problem, lowest: float) -> Responses:
        angles, each = np.union1d(telling_angles(problem), regular_angles(lowest)), problem.for_each_plant()
        hz = angles * (problem.sample_rate / (2 * np.pi))
        loops = [(response, 0.0, np.abs(rest)) for response, rest in (plant.baseline_loop(hz) for plant in each)]
        measured = [plant.plant for plant in each if isinstance(plant.plant, MeasuredPlant)]
        covered = np.all([angles > 0, *(plant.covers(hz) for plant in measured)], 0)
        return cls(angles, mean_loop(problem, hz)[0], loops, covered, [gap for own in each for gap in gaps_of(own)])


def regular_angles(lowest: float) -> np.ndarray:
    """From well under the `lowest` line."""
    return np.r_[np.linspace(0, np.pi, 4097)[1:], np.geomspace(min(lowest, 0.1) / 30, np.pi, 600)]


def high_pass(harmonics: np.ndarray, speeds: tuple[float, float]) -> LessonFilter:
    return LessonFilter(math.exp(-min(harmonics[0] * math.sqrt(speeds[0] * speeds[1]), 1.0) / 4))


def moving_lines(problem: Problem, harmonics: np.ndarray, speeds: tuple[float, float], tones: int) -> MovingLines:
    """`speeds` are in radians a sample. A filter on the error is used only where it makes the learning much faster."""
    tuner = Tuner(problem, harmonics, speeds, tones, Responses.of(problem, harmonics[0] * speeds[0]))
    plain = high_pass(harmonics, speeds)
    best, pace = tuner.tuned(plain)
    if problem.settings["phase.source"] == "angle":
        # Only an inverse keeps the lesson right while the speed ripples, which is worth some pace.
        for count in _INVERSE_TAPS:
            inverted, inverted_pace = tuner.tuned(inverse(problem, plain, tuner.band, count))
            if inverted_pace > 0.6 * pace:
                return inverted
    for count in _SHAPING_TAPS:
        if pace < ENOUGH_PACE:
            tried = (tuner.tuned(equaliser(problem, plain, tuner.band, count, margin)) for margin in _MARGINS)
            shaped, shaped_pace = max(tried, key=lambda pair: pair[1])
            best, pace = (shaped, shaped_pace) if shaped_pace > 1.15 * pace else (best, pace)
    return best


def line_rates(lines: MovingLines, speed: float) -> np.ndarray:
    """How fast each harmonic learns, a sample."""
    return np.interp(speed, lines.speeds, lines.rates) * np.interp(lines.harmonics * speed, lines.knots, lines.shares)


class Tuner:
    def __init__(
        self, problem: Problem, harmonics: np.ndarray, speeds: tuple[float, float], tones: int, responses: Responses
    ) -> None:
        self._problem, self._harmonics, self._tones = problem, harmonics, tones
        self._hz, self.band = problem.sample_rate / (2 * np.pi), (harmonics[0] * speeds[0], harmonics[-1] * speeds[1])
        # A line moves by a few percent in an interval, and by less where a dead time turns its phase quickly.
        step = 0.04 / max(1, 0.1 * problem.dead_time * problem.sample_rate * min(self.band[1], np.pi))
        count = np.clip(math.log(speeds[1] / speeds[0]) / step, 8 if harmonics.size > 1 else 48, 128)
        self._speeds = np.geomspace(*speeds, int(count))
        self._angles, self._mean, self._loops = responses.angles, responses.mean, responses.loops
        self._covered, self._gaps = responses.covered, responses.gaps
        peak = max(sensitivity.max() for *_, sensitivity in self._loops)
        # Each further tone needs room of its own.
        limit = problem.settings["harmonic.max_sensitivity"] or sound_peak(peak) * max(1, 0.25 * tones + 0.5)
        if limit < 1.05 * peak:
            raise SettingsError(f"harmonic.max_sensitivity: must be 5% above the baseline's own peak, {peak:.3g}")
        self._limit = _TO_SPARE * limit
        self._inside = (self._angles >= 0.98 * self.band[0]) & (self._angles <= min(1.02 * self.band[1], HIGHEST))
        if not (self._inside & self._covered).any():
            raise SettingsError(
                "phase.range: puts no harmonic where it can be learned: under 0.45 of sample_rate, and where the "
                "response files have points"
            )

    def tuned(self, lesson: LessonFilter) -> tuple[MovingLines, float]:
        """With the rate of its typical line, as a share of that which was asked for."""
        wanted = _DECAY * self._speeds / (2 * np.pi * settling_periods(self._problem.settings))
        wanted = np.minimum(wanted * min(np.diff(np.r_[0, self._harmonics]).min(), 1e3), 0.2)
        plain = self._unscaled(lesson)
        rooms = self._rooms(plain)
        candidates = [plain]
        if self._harmonics.size > 1:
            # A line that costs much of the margin gives way, so that the others need not.
            with np.errstate(all="ignore"):
                harm, size = (
                    np.nan_to_num(each / room, nan=np.inf) for each, room in zip(plain.each, rooms, strict=True)
                )
            costs = np.where(plain.visited, harm, np.minimum(harm, size))[::2].max(1)
            used = (plain.shares > 0) & (plain.knots >= self.band[0]) & (plain.knots <= self.band[1]) & (costs > 0)
            for fair in np.percentile(costs[used], [70, 25]) if used.any() else ():
                candidates.append(replace(plain, shares=plain.shares * fair / np.maximum(costs, fair)))
        paced = [self._paced(each, rooms, wanted) for each in candidates]
        return max(((each, self._pace(each, wanted)) for each in paced), key=lambda pair: pair[1])

    def _unscaled(self, lesson: LessonFilter) -> MovingLines:
        blank = MovingLines(
            self._harmonics,
            self._angles,
            self._angles,
            self._angles,
            self._speeds,
            np.ones(self._speeds.size),
            self._tones,
            lesson,
        )
        response = self._mean * lesson.at(self._angles) + 1e-100
        steps = np.abs(np.log(response[1:] / response[:-1])) * self._covered[1:]
        # A jump at a zero on the circle is one step, and the angle itself counts so that smooth stretches get knots.
        way = np.r_[
            0, np.cumsum(np.minimum(steps, 1) + 6 * np.diff(self._angles) + 0.5 * np.diff(np.log(self._angles)))
        ]
        marks = np.searchsorted(way, np.arange(0, way[-1], max(_KNOT_STEP, way[-1] / _MOST_KNOTS)))
        edges = np.flatnonzero(np.diff(self._covered))
        ends = np.searchsorted(self._angles, [self.band[0] * 0.999, self.band[1], HIGHEST]) - [1, 0, 0]
        chosen = np.unique(np.clip(np.r_[marks, edges, edges + 1, ends, way.size - 1], 0, way.size - 1))
        lines = replace(
            blank,
            knots=self._angles[chosen],
            inverse=2 / (response * np.exp(1j * lesson.lag * self._angles))[chosen],
            shares=np.ones(chosen.size),
        )

        # Nothing is learned between two knots if some plant's phase is too far from the table's.
        unfit = self._near_a_gap() | (self._angles > HIGHEST)
        unfit |= np.abs(self._mean) < _DEAF * np.abs(self._mean[self._inside & self._covered]).max()
        for cosines, needed, _ in self._margins(lines):
            unfit |= cosines < np.minimum(needed + 0.1, (1 + needed) / 2)
        cells = np.clip(np.searchsorted(lines.knots, self._angles[unfit]) - 1, 0, chosen.size - 2)
        cells = np.r_[cells, np.flatnonzero(~lines.is_smooth[::2])]
        shares = np.ones(chosen.size)
        # The cells on either side taper, and a bound from there counts for its neighbours.
        shares[np.clip(np.add.outer(cells, [-1, 0, 1, 2]), 0, chosen.size - 1)] = 0
        return replace(lines, shares=shares)

    def _near_a_gap(self) -> np.ndarray:
        """A resonator there would reach into the gap, where any phase is possible, and so slow all the others."""
        reach = np.minimum(_BESIDE_A_GAP * self._angles, self._speeds[-1])
        gaps, ends = np.r_[0, np.cumsum(~self._covered)], (self._angles - reach, self._angles + reach)
        return gaps[np.searchsorted(self._angles, ends[1], "right")] > gaps[np.searchsorted(self._angles, ends[0])]

    def _margins(self, lines: MovingLines) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each plant: cos θ, the distance that the margin asks for, and |G|."""
        shaped, phases = lines.lesson.at(self._angles), lines.phases(self._angles)
        worst = (
            worst_of_discs(response * shaped, phases, radii * np.abs(shaped)) for response, radii, _ in self._loops
        )
        return [
            (cosines, sensitivity / self._limit, gains)
            for (cosines, gains), (*_, sensitivity) in zip(worst, self._loops, strict=True)
        ]

    def _rooms(self, lines: MovingLines) -> tuple[np.ndarray, np.ndarray]:
        """The most H and the most A of one tone, at each angle of the grid. Keeping to either will do."""
        harm, size = np.full((2, lines.grid.size), np.inf)

        def lower(room: np.ndarray, angles: np.ndarray, values: np.ndarray) -> None:
            for neighbours in lines.neighbours(angles):
                np.minimum.at(room, neighbours, np.maximum(values, 0) / self._tones)

        for cosines, needed, gains in self._margins(lines):
            lower(harm, self._angles, np.where(self._covered, cosines - needed, 0) / (gains + 1e-300))
            lower(size, self._angles, (1 - needed) / (gains + 1e-300))
        for gap in self._gaps:
            hz = np.union1d(gap.grid(200), np.clip(lines.grid * self._hz, max(gap.low, gap.high * 1e-4), gap.high))
            response, _, sensitivity = gap.under_baseline(hz)
            if np.isfinite(sensitivity).all():  # or else no gain will do
                room = 1 - sensitivity / max(self._limit, 1.25 * sensitivity.max())
                lower(size, hz / self._hz, room / (response * np.abs(lines.lesson.at(hz / self._hz)) + 1e-300))
                lower(harm, hz / self._hz, np.zeros(hz.size))
        return harm, size

    def _paced(self, lines: MovingLines, rooms: tuple[np.ndarray, np.ndarray], wanted: np.ndarray) -> MovingLines:
        with np.errstate(all="ignore"):
            by_harm, by_size = (
                np.where(room > 0, np.nan_to_num(room / np.maximum(each, 0), posinf=np.inf), 0)
                for each, room in zip(lines.sums(), rooms, strict=True)
            )
        # The tones may be at different speeds, so each angle has one bound for all.
        takes_harm = (by_harm / wanted[1:, None]).min(0) > (by_size / wanted[1:, None]).min(0)
        allowed = np.where(takes_harm, by_harm, by_size).min(1)
        return replace(lines, rates=np.minimum(wanted, np.minimum(np.r_[allowed, np.inf], np.r_[np.inf, allowed])))

    def _pace(self, lines: MovingLines, wanted: np.ndarray) -> float:
        """The harmonic mean, which a slow line decides."""
        rates = np.array([line_rates(lines, speed) for speed in self._speeds]) / wanted[:, None]
        learnable = np.outer(self._speeds, self._harmonics) < HIGHEST
        return float(1 / np.mean(1 / (rates[learnable] + 0.02)) - 0.02)
