"""Is the loop stable, by how much, and what will it reject?"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..loop.assembly import Assembly
from ..loop.problem import Problem
from ..lti import MeasuredPlant
from . import margins
from .coverage import HEADROOM, resolved_damping
from .loop import Loop
from .operating_point import OperatingPoint
from .small_gain import Criterion, aliased_components, memory_criterion

_LINEAR = "The whole loop, for {} modelled plant, while the command is within its limits."
_MEASURED = (
    "The whole loop, for each measured response, while the command is within its limits. The plant is taken to be "
    f"stable, and outside the points at most {HEADROOM:g} times as strong as at their edge. From the lowest line up, "
    "they vouch for a damping of {:.2g}% or more. A lighter resonance is seen only if its trace stands out from the "
    "noise."
)


@dataclass(frozen=True)
class Line:
    """The prediction for one frequency, in steady state."""

    frequency: float
    residual: float  # RMS error at the samples, as a fraction of that under the baseline alone
    between_samples: float | None  # RMS of the continuous output, as a fraction of the disturbance; plants in s
    worst_residual: float  # the largest residual while the fundamental is within `wander`

    @property
    def rejection(self) -> float:
        return 1 - self.residual


class Certificate:
    """What holds for each plant at each operating point, while the command stays within its limits.

    Only the verdict is worked out at once; the other figures are when they are first read, and each is the worst of
    all. A loop that is not certified stable has no margins and no predictions.
    """

    _doubt = ""

    def __init__(
        self, operating_points: Sequence[tuple[Problem, Assembly]], covers: str = "", kept_peak: float | None = None
    ) -> None:
        """The lines are those of the first operating point.

        `kept_peak` is the peak sensitivity that an adaptive method keeps to between its operating points.
        """
        self._points: list[OperatingPoint] = []
        self._kept_peak = kept_peak
        self._plants = [(each, own) for point, own in operating_points for each in point.for_each_plant()]
        for each, controller in self._plants:
            self._points.append(OperatingPoint(each, controller))
            if not self._points[-1].stable:
                break
        self.stable = self._points[-1].stable
        self._shown = self._points[0 if self.stable else -1]
        self._nominal = [point for point in self._points if point.loop.controller is operating_points[0][1]]
        self.covers = covers or _LINEAR.format("each" if len(self._plants) > 1 else "the")
        if self.resolved_damping is not None and not covers:
            self.covers = _MEASURED.format(100 * self.resolved_damping)

    def doubt(self, reason: str) -> None:
        """Something beyond the loop of its networks is not certain."""
        self.stable, self._doubt = False, reason

    @property
    def loop(self) -> Loop:
        """The first, or else the first that is not stable."""
        return self._shown.loop

    @property
    def baseline_loop(self) -> Loop:
        return self._shown.baseline_loop

    @property
    def loops(self) -> list[tuple[Loop, Loop]]:
        """With and without the learning, for each plant."""
        return [(point.loop, point.baseline_loop) for point in self._nominal]

    @cached_property
    def resolved_damping(self) -> float | None:
        """The lightest damping ratio that the points of every measured response resolve, from the lowest line up."""
        measured = [(each.plant, each.lines) for each, _ in self._plants if isinstance(each.plant, MeasuredPlant)]
        found = (resolved_damping(plant, lines[0] if lines.size else plant.rate / 100) for plant, lines in measured)
        return max(found, default=None)

    @property
    def verdict(self) -> str:
        """`stable`, `unstable`, or `undecided` where rounding, size or a lack of data leaves it open."""
        unknown = self._doubt or self._shown.doubt or self.loop.sweep.unstable_poles is None or self._shown.too_slow
        return "stable" if self.stable else "undecided" if unknown else "unstable"

    @property
    def reason(self) -> str:
        count = self.loop.sweep.unstable_poles
        if doubt := self._doubt or self._shown.doubt:
            return doubt
        if count == 0:
            return "every pole of the closed loop is inside the unit circle"
        if self._shown.too_slow:
            return (
                "a pole of the learning is within 1e-9 of the unit circle, so it would hardly ever settle. Check "
                "fundamental and plant.delay, learn faster, and list each line once"
            )
        if count is None:
            found = "the poles could not be counted: one is too near the unit circle, or the model is ill-conditioned"
        else:
            found = f"the closed loop is unstable, with {count} pole{'s' * (count > 1)} on or outside the unit circle"
        return f"{self._where}{found}. {self._advice}"

    @property
    def _advice(self) -> str:
        if self.baseline_loop.sweep.stable:
            return "The loop is stable without the learning, so slow or filter that, or use another method"
        if self._shown.problem.baseline is None:
            return "The plant is not stable by itself, so it needs a baseline"
        return "The baseline alone does not stabilise the plant; check baseline, plant and plant.delay"

    @property
    def _where(self) -> str:
        """Which of several loops is shown."""
        problem, where = self._shown.problem, ""
        plants = [each for each, controller in self._plants if controller is self.loop.controller]
        if len(plants) < len(self._plants) and problem.settings["fundamental"]:
            where = f"at a fundamental of {problem.fundamental:.4g} Hz "
        if len(plants) > 1:
            kind = "response files" if problem.settings["plant.response_files"] else "plants"
            where += f"with one of the {kind}, number {plants.index(problem) + 1}, "
        return where

    @cached_property
    def peak_sensitivity(self) -> float:
        if not self.stable:
            return math.inf
        return max(self._kept_peak or 0.0, *(point.peak_sensitivity for point in self._points))

    @cached_property
    def baseline_peak_sensitivity(self) -> float:
        unvisited = (OperatingPoint(*point) for point in self._plants[len(self._points) :])
        return max(point.baseline_peak_sensitivity for point in (*self._points, *unvisited))

    @cached_property
    def gain_range(self) -> tuple[float, float] | None:
        """The factors on the plant's gain between which the loop stays stable."""
        if not self.stable:
            return None
        ranges = [point.gain_range for point in self._points]
        if peak := self._kept_peak:  # the loop stays out of a disc round −1, of radius 1/peak
            ranges.append((peak / (peak + 1), peak / (peak - 1)))
        return margins.shared(ranges)

    @cached_property
    def delay_range(self) -> tuple[float, float] | None:
        """The seconds, relative to the modelled delay, between which the loop stays stable."""
        return margins.shared(point.delay_range for point in self._points) if self.stable else None

    @cached_property
    def _model_error(self) -> tuple[float, float] | tuple[None, None]:
        return min(point.model_error for point in self._points) if self.stable else (None, None)

    @property
    def model_error_bound(self) -> float | None:
        """The least 1/|T|. The loop stays stable while the plant's relative error is below it at every frequency."""
        return self._model_error[0]

    @property
    def model_error_frequency(self) -> float | None:
        """Where the bound is least, in Hz."""
        return self._model_error[1]

    @cached_property
    def criterion(self) -> Criterion | None:
        """The papers' small-gain test, for a design with one memory. The verdict does not rest on it."""
        criteria = [memory_criterion(point.loop) for point in (self._nominal if self.stable else [self._shown])]
        return max(filter(None, criteria), key=lambda criterion: criterion.scaled.max()) if all(criteria) else None

    def aliased_components(self, frequencies: np.ndarray) -> np.ndarray | None:
        """For `multirate`: G_k of Wang and Chen (2018) at these frequencies, a column for each k."""
        return aliased_components(self.loop.controller, self.loop.plant, np.asarray(frequencies, dtype=float))

    @cached_property
    def settling_time(self) -> float | None:
        """Seconds until the error at the lines is within 1% of its uncorrected size of its steady state."""
        if not (self.stable and self._shown.problem.lines.size):
            return None
        return max(point.settling_time for point in self._nominal)

    @cached_property
    def lines(self) -> tuple[Line, ...]:
        problem = self._shown.problem
        lines = {line.frequency: line for line in self.predict(problem.lines)}
        for part in problem.parts().values() if lines else ():
            if part.settings["wander"] and part.lines.size:
                each = [point.worst_residuals(part.lines, part.settings["wander"] / 100) for point in self._nominal]
                for frequency, worst in zip(part.lines, np.max(each, 0), strict=True):
                    worst = max(float(worst), lines[frequency].worst_residual)
                    lines[frequency] = replace(lines[frequency], worst_residual=worst)
        return tuple(lines.values())

    def residuals(self, frequencies: ArrayLike) -> np.ndarray:
        """As the `residual` of `predict`, for a loop that is stable."""
        return np.max([point.residuals(np.asarray(frequencies, dtype=float)) for point in self._nominal], 0)

    def predict(self, frequencies: np.ndarray) -> tuple[Line, ...]:
        """The prediction for a disturbance at any frequencies, in Hz."""
        frequencies = np.asarray(frequencies, dtype=float)
        if not (self.stable and frequencies.size):
            return ()
        between = zip(*(point.between_samples(frequencies) for point in self._nominal), strict=True)
        return tuple(
            Line(frequency, residual, None if None in each else max(each), residual)
            for frequency, residual, each in zip(
                frequencies.tolist(), self.residuals(frequencies).tolist(), between, strict=True
            )
        )


WorstCase = Certificate  # as earlier releases called one for several plants
