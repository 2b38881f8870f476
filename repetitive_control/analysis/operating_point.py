"""The verdict and the figures of one linear controller on one plant."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..loop.assembly import Assembly, assemble
from ..loop.problem import Problem, has_plant
from ..lti import MeasuredPlant
from ..lti.filters import alias
from . import coverage, delays, margins
from .loop import Loop
from .settling import settling_time


class OperatingPoint:
    """Each figure but the baseline's needs a `stable` loop. All allow for the gaps of a measured response."""

    def __init__(self, problem: Problem, controller: Assembly) -> None:
        self.problem, self.loop = problem, Loop(controller, problem.plant)
        self.doubt = self._doubt()
        self.stable = self.loop.sweep.stable and not self.doubt

    def _doubt(self) -> str:
        if not has_plant(self.problem.settings):
            return "there is no plant to certify the loop for"
        if not isinstance(self.problem.plant, MeasuredPlant):
            return ""
        # In a gap the count of poles rests on a guess, whichever way it comes out.
        in_a_gap = next((bounds.doubt for bounds in self._gaps if bounds.doubt), "")
        return in_a_gap or (
            coverage.doubt(self.problem, self.loop, self.baseline_loop) if self.loop.sweep.stable else ""
        )

    @cached_property
    def baseline_loop(self) -> Loop:
        return Loop(assemble(self.problem, {}), self.problem.plant)

    @cached_property
    def _gaps(self) -> list[coverage.Bounds]:
        return [coverage.Bounds.of(gap, self.loop, self.baseline_loop) for gap in coverage.gaps_of(self.problem)]

    @cached_property
    def too_slow(self) -> bool:
        """Whether the learning's only fault is a pole so near the circle that rounding hides its side."""
        return bool(self.loop.sweep.unstable_poles) and self.baseline_loop.sweep.stable and self.loop.is_marginal()

    @cached_property
    def peak_sensitivity(self) -> float:
        return max([margins.peak_sensitivity(self.loop), *(bounds.peak_sensitivity for bounds in self._gaps)])

    @cached_property
    def baseline_peak_sensitivity(self) -> float:
        if not self.baseline_loop.sweep.stable:
            return math.inf
        in_gaps = (float(bounds.baseline_sensitivity.max()) for bounds in self._gaps)
        return max([margins.peak_sensitivity(self.baseline_loop), *in_gaps])

    @cached_property
    def gain_range(self) -> tuple[float, float]:
        return margins.shared([margins.gain_range(self.loop), *(bounds.gain_range for bounds in self._gaps)])

    @cached_property
    def delay_range(self) -> tuple[float, float]:
        in_gaps = ((-bounds.delay_limit, bounds.delay_limit) for bounds in self._gaps)
        return margins.shared([delays.delay_range(self.loop), *in_gaps])

    @cached_property
    def model_error(self) -> tuple[float, float]:
        return min([margins.model_error_bound(self.loop), *(bounds.model_error for bounds in self._gaps)])

    @cached_property
    def settling_time(self) -> float:
        lines = self.problem.lines
        return settling_time(self.loop, lines, self.problem.baseline_loop(lines)[1])

    def residuals(self, frequencies: np.ndarray) -> np.ndarray:
        """The RMS error at the samples, as a fraction of that under the baseline alone."""
        errors = self.loop.steady_state(frequencies)[0]
        found = np.sqrt(np.mean(np.abs(errors) ** 2, axis=1)) / np.abs(self.problem.baseline_loop(frequencies)[1])
        seen = alias(frequencies, self.problem.sample_rate)
        return np.max([found, *(bounds.residuals(seen) for bounds in self._gaps)], 0)

    def between_samples(self, frequencies: np.ndarray) -> list[float | None]:
        return list(map(self.loop.between_samples, frequencies, self.loop.steady_state(frequencies)[1]))

    def worst_residuals(self, lines: np.ndarray, wander: float) -> np.ndarray:
        """While each line is off by up to the share `wander`. The sweep knows where a narrow peak can be."""
        swept, rate = self.loop.sweep.angles / (2 * np.pi * self.loop.period), 1 / self.loop.period
        swept, grids = np.r_[-swept[::-1], swept], []
        for line in lines:
            low, high = line * (1 - wander), line * (1 + wander)
            images = rate * np.arange(round(low / rate), round(high / rate) + 1)
            inside = [swept[slice(*np.searchsorted(swept, [low - image, high - image]))] + image for image in images]
            grids.append(np.union1d(np.linspace(low, high, 13), np.concatenate(inside)))
        shared, places = np.unique(np.concatenate(grids), return_inverse=True)
        found = np.split(self.residuals(shared)[places], np.cumsum([grid.size for grid in grids])[:-1])
        tops = [(grid, int(values.argmax())) for grid, values in zip(grids, found, strict=True)]
        closer = [np.linspace(grid[max(top - 1, 0)], grid[min(top + 1, grid.size - 1)], 9) for grid, top in tops]
        return np.maximum(self.residuals(np.ravel(closer)).reshape(lines.size, -1).max(1), list(map(np.max, found)))
