"""Is the loop stable, by how much, and what will it reject?"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..loop.assembly import Assembly, assemble
from ..loop.problem import Problem, has_plant
from ..lti import MeasuredPlant
from . import margins
from .coverage import HEADROOM, doubt
from .loop import Loop
from .settling import settling_time
from .small_gain import Criterion, aliased_components, memory_criterion

_LINEAR = "The whole loop, for the modelled plant, while the command is within its limits."
_MEASURED = (
    "The whole loop, for each measured response, while the command is within its limits. The plant is taken to be "
    f"stable, smooth between the points, and outside them at most {HEADROOM:g} times as strong as at their edge."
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
    """What holds for the modelled plant while the command stays within its limits.

    Only the verdict is worked out at once; the other figures are when they are first read.
    A loop that is not certified stable has no margins and no predictions.
    """

    def __init__(self, operating_points: Sequence[tuple[Problem, Assembly]], covers: str = "") -> None:
        """The figures are those of the first operating point, or else of the first that is not stable."""
        problem, controller = operating_points[0]
        self.covers = covers or (_MEASURED if isinstance(problem.plant, MeasuredPlant) else _LINEAR)
        self._problem, self.loop, self._frequencies = problem, Loop(controller, problem.plant), problem.lines
        self._doubt = "" if has_plant(problem.settings) else "there is no plant to certify the loop for"
        if not self._doubt and self.loop.sweep.stable and isinstance(problem.plant, MeasuredPlant):
            self._doubt = doubt(problem, self.loop, self.baseline_loop)
        self.stable = self.loop.sweep.stable and not self._doubt
        self._others = [Certificate([point], covers) for point in operating_points[1:]] if self.stable else []
        if failed := next((other for other in self._others if not other.stable), None):
            vars(self).clear()
            vars(self).update(vars(failed))
        self._several = len(operating_points) > 1

    @property
    def verdict(self) -> str:
        """`stable`, `unstable`, or `undecided` where rounding, size or a lack of data leaves it open."""
        unknown = self._doubt or self.loop.sweep.unstable_poles is None
        return "stable" if self.stable else "undecided" if unknown else "unstable"

    @cached_property
    def baseline_loop(self) -> Loop:
        return Loop(assemble(self._problem, {}), self._problem.plant)

    @property
    def reason(self) -> str:
        count = self.loop.sweep.unstable_poles
        if self._doubt:
            return self._doubt
        if count == 0:
            return "every pole of the closed loop is inside the unit circle"
        if count is None:
            found = "the poles could not be counted: one is too near the unit circle, or the model is ill-conditioned"
        else:
            found = f"the closed loop is unstable, with {count} pole{'s' * (count > 1)} on or outside the unit circle"
        if self._several and isinstance(self._problem.plant, MeasuredPlant):
            found = f"with one of the response files {found}"
        elif self._several and self._problem.settings["fundamental"]:
            found = f"at a fundamental of {self._problem.fundamental:.4g} Hz {found}"
        if self.baseline_loop.sweep.stable:
            return f"{found}. The loop is stable without the learning, so slow or filter that, or use another method"
        if self._problem.baseline is None:
            return f"{found}. The plant is not stable by itself, so it needs a baseline"
        return f"{found}. The baseline alone does not stabilise the plant; check baseline, plant and plant.delay"

    @cached_property
    def peak_sensitivity(self) -> float:
        return margins.peak_sensitivity(self.loop) if self.stable else math.inf

    @cached_property
    def baseline_peak_sensitivity(self) -> float:
        return margins.peak_sensitivity(self.baseline_loop) if self.baseline_loop.sweep.stable else math.inf

    @cached_property
    def gain_range(self) -> tuple[float, float] | None:
        """The factors on the plant's gain between which the loop stays stable."""
        return margins.gain_range(self.loop) if self.stable else None

    @cached_property
    def delay_range(self) -> tuple[float, float] | None:
        """The seconds, relative to the modelled delay, between which the loop stays stable."""
        return margins.delay_range(self.loop, self._frequencies) if self.stable else None

    @cached_property
    def _model_error(self) -> tuple[float, float] | tuple[None, None]:
        return margins.model_error_bound(self.loop) if self.stable else (None, None)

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
        return memory_criterion(self.loop)

    def aliased_components(self, frequencies: np.ndarray) -> np.ndarray | None:
        """For `multirate`: G_k of Wang and Chen (2018) at these frequencies, a column for each k."""
        return aliased_components(self.loop.controller, self._problem.plant, np.asarray(frequencies, dtype=float))

    @cached_property
    def settling_time(self) -> float | None:
        """Seconds until the error at the lines is within 1% of its uncorrected size of its steady state."""
        if not (self.stable and self._frequencies.size):
            return None
        return settling_time(self.loop, self._frequencies, self._problem.baseline_loop(self._frequencies)[1])

    @cached_property
    def lines(self) -> tuple[Line, ...]:
        lines = {line.frequency: line for line in self.predict(self._frequencies)}
        for part in self._problem.parts().values() if lines else ():
            if part.settings["wander"]:
                offsets = 1 + np.linspace(-1, 1, 13) * part.settings["wander"] / 100
                residuals = self._residuals(np.outer(part.lines, offsets).ravel())[0].reshape(-1, offsets.size)
                for frequency, worst in zip(part.lines, residuals.max(1), strict=True):
                    lines[frequency] = replace(lines[frequency], worst_residual=float(worst))
        return tuple(lines.values())

    def _residuals(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With the steady commands."""
        errors, commands = self.loop.steady_state(frequencies)
        before = np.abs(self._problem.baseline_loop(frequencies)[1])
        return np.sqrt(np.mean(np.abs(errors) ** 2, axis=1)) / before, commands

    def predict(self, frequencies: np.ndarray) -> tuple[Line, ...]:
        """The prediction for a disturbance at any frequencies, in Hz."""
        frequencies = np.asarray(frequencies, dtype=float)
        if not self.stable:
            return ()
        return tuple(
            Line(float(frequency), float(residual), self.loop.between_samples(frequency, steady), float(residual))
            for frequency, residual, steady in zip(frequencies, *self._residuals(frequencies), strict=True)
        )


class WorstCase(Certificate):
    """For one controller on several plants. Each figure is the worst of theirs."""

    def _of_each(self, figure: str) -> list[Any]:
        return [getattr(Certificate, figure).func(self), *(getattr(other, figure) for other in self._others)]

    def _shared_range(self, figure: str) -> tuple[float, float] | None:
        ranges = self._of_each(figure)
        return (max(low for low, _ in ranges), min(high for _, high in ranges)) if self.stable else None

    @cached_property
    def peak_sensitivity(self) -> float:
        return max(self._of_each("peak_sensitivity"))

    @cached_property
    def gain_range(self) -> tuple[float, float] | None:
        return self._shared_range("gain_range")

    @cached_property
    def delay_range(self) -> tuple[float, float] | None:
        return self._shared_range("delay_range")

    @cached_property
    def _model_error(self) -> tuple[float, float] | tuple[None, None]:
        return min(self._of_each("_model_error"))

    @cached_property
    def criterion(self) -> Criterion | None:
        criteria = self._of_each("criterion")
        return max(criteria, key=lambda criterion: criterion.scaled.max()) if all(criteria) else None

    @cached_property
    def settling_time(self) -> float | None:
        return max(self._of_each("settling_time")) if self.lines else None

    @cached_property
    def lines(self) -> tuple[Line, ...]:
        each = zip(*self._of_each("lines"), strict=True)
        return tuple(max(lines, key=lambda line: line.worst_residual) for lines in each)
