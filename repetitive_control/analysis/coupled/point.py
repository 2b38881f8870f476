"""The verdict and the figures of all joints on one coupled plant."""

from __future__ import annotations

import math
from functools import cached_property
from typing import cast

import numpy as np

from ...loop.coupled import CoupledProblem
from ...loop.coupled_plants import CoupledPlant
from ...lti.filters import alias
from ...lti.measured_matrix import MeasuredMatrix
from .. import margins
from ..loop import Loop
from ..small_gain import Criterion
from .controllers import Controllers
from .delays import delay_range
from .loop import CoupledLoop
from .memory import memory_criterion
from .settling import settling_time
from .unknown import gains


class CoupledPoint:
    """As `OperatingPoint`."""

    def __init__(self, problem: CoupledProblem, plant: CoupledPlant, learning: Controllers, alone: Controllers) -> None:
        self.problem, self.baseline_loop = problem, CoupledLoop(problem, plant, alone)
        self.loop = (
            CoupledLoop(problem, plant, learning, self.baseline_loop) if learning is not alone else self.baseline_loop
        )
        self.doubt = self._doubt(plant) if isinstance(plant, MeasuredMatrix) else ""
        self.stable = self.loop.sweep.stable and not self.doubt

    def _doubt(self, plant: MeasuredMatrix) -> str:
        if plant.looks_unstable and not self.problem.held:
            return (
                "the measured response comes before its command, as that of an unstable plant does. Check the sign of "
                "its phase or, if it has run stably under the baseline, set plant.stable_under_baseline"
            )
        acting = any(joint.baseline for joint in self.problem.joints)
        for loop in (self.baseline_loop, self.loop):
            hz, alone = loop.frequencies(loop.sweep.angles)[:, 0], loop is self.baseline_loop
            # In a gap the count of poles rests on a guess, whichever way it comes out.
            for gap, places in loop.unknown.inside(hz):
                where = f"do not cover {max(gap.band[0], 0):.4g} to {min(gap.band[1], plant.rate / 2):.4g} Hz"
                where = f"do not resolve a resonance near {gap.resonance:.4g} Hz" if gap.resonance else where
                risky = not loop.risks[places].max() < 1
                if alone and acting and not self.problem.held and (risky or gap.band[0] < 0):
                    return (
                        f"the response files {where}, where the baseline acts. If it has run stably, set "
                        "plant.stable_under_baseline"
                    )
                if risky:
                    remedy = "more finely there" if gap.resonance else "a wider band"
                    return (
                        f"the response files {where}, where the learning has too much gain. Measure {remedy}, or "
                        "learn more slowly"
                    )
            # The baselines' count is the ground for the other only where it tells the plant's own unstable poles.
            counts = not alone or self.problem.held or loop is self.loop
            if counts and self.loop.sweep.stable and not loop.risks.max(initial=0) < 1:
                return (
                    f"near {hz[loop.risks.argmax()]:.4g} Hz the noise of the response files, or the way between their "
                    "points, decides. Measure longer or more finely there, or lower the gain"
                )
        return ""

    @cached_property
    def too_slow(self) -> bool:
        return bool(self.loop.sweep.unstable_poles) and self.baseline_loop.sweep.stable and self.loop.is_marginal()

    def _in_gaps(self, loop: CoupledLoop) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The places of the sweep that are in a gap, and there the most that the baselines' T and S can be."""
        hz, found = loop.frequencies(loop.sweep.angles)[:, 0], [np.zeros((3, 0))]
        for gap, places in loop.unknown.inside(hz):
            baselines = self.problem.baselines(np.exp(1e-11 + 1j * loop.sweep.angles[places]))
            found.append(np.array([places, *gap.under_baselines(baselines)[1:]]))
        places, complement, sensitivity = np.hstack(found)
        return places.astype(int), complement, sensitivity

    def _peak(self, loop: CoupledLoop) -> float:
        places, _, sensitivity = self._in_gaps(loop)
        with np.errstate(divide="ignore"):
            in_gaps = sensitivity / np.maximum(1 - loop.risks[places], 0)
        return float(max(margins.peak(cast(Loop, loop), lambda _, each: gains(each))[0], in_gaps.max(initial=0)))

    @cached_property
    def peak_sensitivity(self) -> float:
        return self._peak(self.loop)

    @cached_property
    def baseline_peak_sensitivity(self) -> float:
        return self._peak(self.baseline_loop) if self.baseline_loop.sweep.stable else math.inf

    @cached_property
    def _complements(self) -> np.ndarray:
        """The gain of T at each point of the sweep. In a gap, that of the baselines."""
        found = gains(np.eye(self.loop.samples) - self.loop.sweep.response)
        places, found_in_gaps, _ = self._in_gaps(self.loop)
        found[places] = found_in_gaps
        return found

    @cached_property
    def gain_range(self) -> tuple[float, float]:
        """On a measured plant the loop is stable while |g − 1|·|T| + g·risk < 1."""
        if not self.loop.unknown:
            return margins.gain_range(cast(Loop, self.loop))
        closed, risks = self._complements * 1.02, self.loop.risks
        with np.errstate(divide="ignore", invalid="ignore"):
            lowest = np.where(closed > 1, (closed - 1) / (closed - risks), 0)
            return float(lowest.max()), float(((1 + closed) / (closed + risks)).min())

    @cached_property
    def delay_range(self) -> tuple[float, float]:
        return delay_range(self.loop, self._complements)

    @cached_property
    def model_error(self) -> tuple[float, float]:
        loop, identity = self.loop, np.eye(self.loop.samples)
        peak, angle = margins.peak(cast(Loop, loop), lambda _, each: gains(identity - each))
        with np.errstate(divide="ignore"):
            bounds = np.r_[(1 - loop.risks) / (self._complements + loop.risks), 1 / np.float64(peak)]
        angle = np.r_[loop.sweep.angles, angle][bounds.argmin()]
        return float(bounds.min()), float(angle / (2 * np.pi * loop.period))

    @cached_property
    def criterion(self) -> Criterion | None:
        return memory_criterion(self.loop)

    @cached_property
    def settling_time(self) -> float:
        return settling_time(self.loop, self.problem.lines)

    def residuals(self, frequencies: np.ndarray, counted: np.ndarray, *, worst: bool) -> np.ndarray:
        """The RMS error as a share of that under the baselines: in the `worst` direction, or over all of them.

        `counted` tells for each frequency whose errors are meant.
        """

        def rows(loop: CoupledLoop) -> np.ndarray:
            return np.repeat(counted, loop.controllers.samples, 1)[:, :, None]

        after = self.loop.steady_state(frequencies) * rows(self.loop)
        before = self.baseline_loop.steady_state(frequencies)
        if worst:
            found = gains(after @ np.linalg.inv(before))
        else:
            found = np.linalg.norm(after, axis=(1, 2)) / np.linalg.norm(before * rows(self.baseline_loop), axis=(1, 2))
        seen = alias(frequencies, self.problem.sample_rate)
        for _, places in self.loop.unknown.inside(seen):
            risks = np.interp(2 * np.pi * seen[places] * self.loop.period, self.loop.sweep.angles, self.loop.risks)
            found[places] = np.maximum(found[places], 1 / np.maximum(1 - risks, 1e-9))
        return found
