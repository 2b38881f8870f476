"""The certificate of coupled joints whose lines move together."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...loop.assembly import Assembly
from ...loop.coupled import CoupledProblem
from .. import margins
from ..moving_lines import MovingLines, least_distances
from ..over_range import last_that_holds
from .certificate import CoupledCertificate, baselines_alone
from .discs import Discs, LessonMatrix
from .point import CoupledPoint

_GAIN_STEP, _MOST_GAIN = 1.1, 10.0
_DELAY_STEP, _DELAYS = 1.25, (0.02, 1e3)  # samples


class _Plant:
    """The bound on one plant, which is stable under the baselines."""

    def __init__(self, problem: CoupledProblem, alone: CoupledPoint, lines: MovingLines, matrix: LessonMatrix) -> None:
        self._problem, self._alone = problem, alone
        angles = np.union1d(alone.loop.sweep.angles, np.r_[lines.grid, lines.places])
        self._angles = angles = angles[angles > 0]
        self._lessons, self._shaped = matrix(angles), lines.lesson.at(angles)
        self._bounds = (lines.phases(angles), *lines.worst_at(angles))
        self._discs = Discs(problem, alone, angles, self._lessons)
        self._nominal = self._distances(self._discs)

    def _distances(self, discs: Discs) -> np.ndarray:
        return least_distances(self._shaped * discs.centres, *self._bounds, np.abs(self._shaped) * discs.radii)

    def _holds(self, gain: float = 1.0, samples: float = 0.0) -> bool:
        delay = samples / self._problem.sample_rate
        discs = Discs(self._problem, self._alone, self._angles, self._lessons, gain, delay)
        return bool((self._distances(discs) > 0).all())

    def _hz(self, place: np.intp) -> float:
        return float(self._angles[place] * self._problem.sample_rate / (2 * np.pi))

    @property
    def doubt(self) -> str:
        if (self._nominal > 0).all():
            return ""
        hz = self._hz(self._nominal.argmin())
        return f"no bound holds near {hz:.4g} Hz for all of phase.range. Narrow that, or list fewer harmonics"

    @cached_property
    def closed(self) -> tuple[np.ndarray, np.ndarray]:
        return self._discs.closed(self._shaped, self._nominal, self._bounds[2])

    @property
    def model_error(self) -> tuple[float, float]:
        return float(1 / self.closed[1].max()), self._hz(self.closed[1].argmax())

    @property
    def gain_range(self) -> tuple[float, float]:
        low, high = (last_that_holds(self._holds, 1.0, _GAIN_STEP**way, _MOST_GAIN**way) or 1.0 for way in (-1, 1))
        return margins.shared([(low, high), self._alone.gain_range])

    @property
    def delay_range(self) -> tuple[float, float]:
        def limit(way: int, seconds: float) -> float:
            room = min(seconds * self._problem.sample_rate, _DELAYS[1])
            if room <= _DELAYS[0]:
                return 0.0
            found = last_that_holds(lambda samples: self._holds(1.0, way * samples), _DELAYS[0], _DELAY_STEP, room)
            return (found or 0.0) / self._problem.sample_rate

        return 0.0 - limit(-1, -self._alone.delay_range[0]), limit(1, self._alone.delay_range[1])


class CoupledRangeCertificate(CoupledCertificate):
    """As `RangeCertificate`. `frozen` are the joints' networks at one steady speed."""

    def __init__(
        self, problem: CoupledProblem, frozen: Sequence[Assembly], lines: MovingLines, matrix: LessonMatrix, covers: str
    ) -> None:
        super().__init__(problem, frozen, covers)
        alone = baselines_alone(problem)
        if self.stable and not alone.stable:
            self.doubt("the loop is not stable without the learning, which it has to be wherever that stops")
        self._bounds = [_Plant(problem, point, lines, matrix) for point in alone.points if self.stable]
        if reason := next((doubt for each in self._bounds if (doubt := each.doubt)), ""):
            self.doubt(reason)

    @property
    def reason(self) -> str:
        return super().reason + ", at each steady speed in phase.range" * self.stable

    @cached_property
    def peak_sensitivity(self) -> float:
        return max([super().peak_sensitivity, *(float(each.closed[0].max()) for each in self._bounds if self.stable)])

    @cached_property
    def gain_range(self) -> tuple[float, float] | None:
        return margins.shared(each.gain_range for each in self._bounds) if self.stable else None

    @cached_property
    def delay_range(self) -> tuple[float, float] | None:
        return margins.shared(each.delay_range for each in self._bounds) if self.stable else None

    @cached_property
    def _model_error(self) -> tuple[float, float] | tuple[None, None]:
        if not self.stable:
            return None, None
        return min([each.model_error for each in self._points] + [each.model_error for each in self._bounds])
