"""Certificates for a phase that comes from the machine."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..loop.assembly import Assembly, assemble
from ..loop.problem import Problem
from ..lti import MeasuredPlant
from . import margins
from .certificate import Certificate
from .coverage import gaps_of
from .delays import delay_range
from .loop import Loop
from .moving_lines import MovingLines, least_distances

_STEP = 1.02  # between the factors on the gain, and between the delays, that are tried
_MOST_GAIN = 1e4
_DELAYS = (1e-3, 1e4)  # samples


def telling_angles(problem: Problem) -> np.ndarray:
    """So close together that no plant does anything new between them, under the baseline."""
    swept = [Loop(assemble(each, {}), each.plant).sweep.angles for each in problem.for_each_plant()]
    angles = np.unique(np.concatenate(swept))
    return angles[angles > 0]


def last_that_holds(holds: Callable[[float], bool], start: float, step: float, end: float) -> float | None:
    """Of a geometric series. None if the first does not, and `end` if all do."""
    reached = None
    for value in start * step ** np.arange(math.floor(math.log(end / start, step)) + 1):
        if not holds(value):
            return reached
        reached = float(value)
    return end


class _Plant:
    """The bound on one plant. It holds for a loop that is stable under the baseline alone."""

    def __init__(self, problem: Problem, lines: MovingLines) -> None:
        self._problem, rate = problem, problem.sample_rate
        self._alone = Loop(assemble(problem, {}), problem.plant)
        angles = np.union1d(telling_angles(problem), lines.grid)
        gaps = gaps_of(problem)
        known = np.ones(angles.size, bool)
        for gap in gaps:
            known &= (angles <= 2 * np.pi * gap.band[0] / rate) | (angles >= 2 * np.pi * gap.band[1] / rate)
        self._angles = angles = angles[known]
        self._z = (1 + 1e-13) * np.exp(1j * angles)
        self._baseline = problem.baseline.at(self._z) if problem.baseline else 0.0
        self._shaped, self._bounds = lines.lesson.at(angles), (lines.phases(angles), *lines.worst_at(angles))
        self._plant = problem.plant.sampled(rate).at(self._z)
        # In a gap of a measured response only the small-gain theorem is left.
        in_gaps = [np.zeros((3, 0))]
        for gap in gaps:
            hz = np.union1d(
                gap.grid(200), np.clip(lines.grid * rate / (2 * np.pi), max(gap.low, gap.high * 1e-4), gap.high)
            )
            response, complement, sensitivity = gap.under_baseline(hz)
            at = 2 * np.pi * hz / rate
            with np.errstate(invalid="ignore"):
                learning = np.nan_to_num(response * np.abs(lines.lesson.at(at)) * lines.worst_at(at)[1], nan=np.inf)
            in_gaps.append(np.array([learning, complement, sensitivity]))
        self._learning, self._complement, self._sensitivity = np.hstack(in_gaps)

    def _distances(self, plant: np.ndarray) -> np.ndarray:
        return least_distances(self._shaped * plant / (1 + plant * self._baseline), *self._bounds)

    @cached_property
    def _nominal(self) -> np.ndarray:
        return self._distances(self._plant)

    @property
    def doubt(self) -> str:
        if not self._alone.sweep.stable:
            return "the loop is not stable without the learning, which it has to be wherever that stops"
        if not (self._learning < 1).all():
            return "the learning has too much gain where the response files say nothing. Measure a wider band"
        if not (self._nominal > self._alone.play).all():
            hz = self._angles[self._nominal.argmin()] * self._problem.sample_rate / (2 * np.pi)
            return f"no bound holds near {hz:.4g} Hz for all of phase.range. Narrow that, or list fewer harmonics"
        return ""

    @cached_property
    def peak_sensitivity(self) -> float:
        known = 1 / np.abs(1 + self._plant * self._baseline) / (self._nominal - self._alone.play)
        return float(np.r_[known, self._sensitivity / (1 - self._learning)].max())

    @cached_property
    def gain_range(self) -> tuple[float, float]:
        def holds(gain: float) -> bool:
            in_gaps = abs(gain - 1) * self._complement + gain * self._learning < 1
            return bool(in_gaps.all() and (self._distances(gain * self._plant) > 0).all())

        low, high = (last_that_holds(holds, 1.0, _STEP**way, _MOST_GAIN**way) or 1.0 for way in (-1, 1))
        return margins.shared([(low, high), margins.gain_range(self._alone)])

    @cached_property
    def delay_range(self) -> tuple[float, float]:
        """While the baseline alone stays stable."""
        plant, rate = self._problem.plant, self._problem.sample_rate

        def limit(way: int, room: float) -> float:
            def holds(samples: float) -> bool:
                delayed = plant.delayed_at(self._z, rate, np.array([way * samples / rate]))[:, 0]
                return bool((self._distances(delayed) > 0).all())

            return (room > _DELAYS[0] and last_that_holds(holds, _DELAYS[0], _STEP**2, room) or 0.0) / rate

        return 0.0 - limit(-1, (plant.delay - plant.shortest_delay) * rate), limit(1, _DELAYS[1])

    @cached_property
    def model_error(self) -> tuple[float, float]:
        """From |T| ≤ |T₀| + |S₀| · |G ΣR|/|1 + G ΣR|."""
        sensitivity = 1 / (1 + self._plant * self._baseline)
        with np.errstate(invalid="ignore"):
            learning = np.fmin(np.abs(self._shaped * self._plant * sensitivity) * self._bounds[2], self._nominal + 1)
        complement = np.abs(1 - sensitivity) + np.abs(sensitivity) * learning / self._nominal
        return float(1 / complement.max()), float(
            self._angles[complement.argmax()] * self._problem.sample_rate / 2 / np.pi
        )


class RangeCertificate(Certificate):
    """The verdict and the margins hold for all of `phase.range`. The predictions are those of one speed."""

    def __init__(self, frozen: tuple[Problem, Assembly], lines: MovingLines, covers: str) -> None:
        super().__init__([frozen])
        measured = isinstance(frozen[0].plant, MeasuredPlant)
        self.covers = covers + f" At each speed: {self.covers[0].lower()}{self.covers[1:]}" * measured
        self._bounds = [_Plant(each, lines) for each in frozen[0].for_each_plant()] if self.stable else []
        if doubt := next(filter(None, (each.doubt for each in self._bounds)), ""):
            self.doubt(doubt)

    @property
    def reason(self) -> str:
        return super().reason + ", at each steady speed in phase.range" * self.stable

    @cached_property
    def peak_sensitivity(self) -> float:
        return max([super().peak_sensitivity, *(each.peak_sensitivity for each in self._bounds if self.stable)])

    @cached_property
    def gain_range(self) -> tuple[float, float] | None:
        frozen = super().gain_range
        return frozen and margins.shared([frozen, *(each.gain_range for each in self._bounds)])

    @cached_property
    def delay_range(self) -> tuple[float, float] | None:
        if not self.stable:
            return None
        ranges = [(point.delay_range, delay_range(point.baseline_loop)) for point in self._points]
        return margins.shared(
            [*(each for pair in ranges for each in pair), *(each.delay_range for each in self._bounds)]
        )

    @cached_property
    def _model_error(self) -> tuple[float, float] | tuple[None, None]:
        if not self.stable:
            return None, None
        return min([each.model_error for each in self._points] + [each.model_error for each in self._bounds])


class CycleCertificate(Certificate):
    """For cycles with pauses, which takes the small-gain test: a pause changes the memory's length."""

    def __init__(self, back_to_back: tuple[Problem, Assembly], covers: str) -> None:
        super().__init__([back_to_back])
        measured = isinstance(back_to_back[0].plant, MeasuredPlant)
        self.covers = covers + f" {self.covers}" * measured
        # Under an integrating baseline a constant goes round with a gain of 1, and is not heard.
        if self.stable and not (self.criterion and self.criterion.scaled[1:].max() < 1):
            self.doubt(
                "it is stable only while the cycles follow each other exactly: the gain round the memory is not under "
                "1, or the loop is not stable without it. Lower classic.gain, or list fewer harmonics"
            )
