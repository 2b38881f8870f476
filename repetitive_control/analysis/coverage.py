"""What a measured response cannot show: what the loop does at the frequencies that it leaves out."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..loop.problem import Problem
from ..lti import DiscretePlant, MeasuredPlant, Rational
from .loop import Loop
from .margins import peak_sensitivity
from .small_gain import open_response

HEADROOM = 1.5  # the plant is taken to be at most this much stronger in a gap than next to it


def beside(plant: MeasuredPlant, gap: tuple[float, float]) -> np.ndarray:
    """The measured frequencies next to a gap, and any lone ones inside it."""
    return plant.frequencies[(plant.frequencies > 0.9 * gap[0]) & (plant.frequencies < 1.1 * gap[1])]


class Gap:
    """A band in which the plant may have any phase, and any gain up to `strongest`.

    Where the plant is known to be stable under the baseline, the same is assumed of that loop's responses instead.
    """

    def __init__(self, problem: Problem, plant: MeasuredPlant, band: tuple[float, float]) -> None:
        self.band, self.low, self.high = band, max(band[0], 0.0), min(band[1], plant.rate / 2)
        self._problem, edge = problem, beside(plant, band)
        self.resonance = max(plant.resonances_in(band), key=lambda resonance: resonance.peak, default=None)
        at_edge = np.abs(plant.at(np.exp(2j * np.pi * edge / plant.rate))).max()
        self.strongest = HEADROOM * (at_edge + (self.resonance.peak if self.resonance else 0.0))
        self.held = problem.baseline is not None and problem.settings["plant.stable_under_baseline"]
        response, sensitivity = problem.baseline_loop(edge)
        self._closed = np.abs([response, 1 - sensitivity, sensitivity]).max(1) * self.strongest / at_edge

    def grid(self, count: int) -> np.ndarray:
        return np.linspace(max(self.low, self.high * 1e-4), self.high, count)

    def under_baseline(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Bounds on the response to a correction, on T and on S. Infinite where the baseline may be unstable."""
        baseline = self._problem.baseline or Rational(np.zeros(1), np.ones(1))
        gains = np.abs(baseline.at(np.exp(2j * np.pi * frequencies / self._problem.sample_rate)))
        with np.errstate(all="ignore"):
            if self.held:
                response = np.fmin(self._closed[0], self._closed[1] / gains)
                return response, response * gains, np.minimum(1 + response * gains, self._closed[2])
            sensitivity = 1 / np.maximum(1 - gains * self.strongest, 0)
            return self.strongest * sensitivity, gains * self.strongest * sensitivity, sensitivity


def gaps_of(problem: Problem) -> list[Gap]:
    """Those in which the plant is unknown."""
    plant = problem.plant
    return [Gap(problem, plant, band) for band in plant.unknown] if isinstance(plant, MeasuredPlant) else []


@dataclass(frozen=True, eq=False)
class Bounds:
    """On a loop in one gap, by the small-gain theorem, at each of `frequencies`.

    With a factor g on the plant the loop is stable while |g − 1|·`closed` + g·`learning` + g·`open` < 1.
    """

    gap: Gap
    frequencies: np.ndarray
    learning: np.ndarray  # the gain round the learning, with the baseline's loop closed
    open: np.ndarray  # the gain round the whole controller; zero where the baseline is known to hold the plant
    closed: np.ndarray  # the baseline's T there, and else zero
    baseline_sensitivity: np.ndarray

    @classmethod
    def of(cls, gap: Gap, loop: Loop, baseline_loop: Loop) -> Bounds:
        swept, grid = np.abs(loop.frequencies(loop.sweep.angles)).ravel(), gap.grid(400)
        inside = np.union1d(grid, swept[(swept > grid[0]) & (swept < gap.high)])
        whole, alone = (open_response(each.controller, "command", inside).mean(1) for each in (loop, baseline_loop))
        response, complement, sensitivity = gap.under_baseline(inside)
        with np.errstate(invalid="ignore"):
            learning = np.nan_to_num(np.abs(whole - alone) * response, nan=np.inf)
        zero = np.zeros(inside.size)
        if gap.held:
            return cls(gap, inside, learning, zero, complement, sensitivity)
        return cls(gap, inside, learning, np.abs(whole) * gap.strongest, zero, sensitivity)

    @property
    def gain(self) -> np.ndarray:
        """Stable while under 1."""
        return self.learning if self.gap.held else self.open

    @property
    def peak_sensitivity(self) -> float:
        return float(((self.baseline_sensitivity if self.gap.held else 1) / (1 - self.gain)).max())

    @property
    def gain_range(self) -> tuple[float, float]:
        with np.errstate(divide="ignore", invalid="ignore"):
            lowest = np.where(self.closed > 1, (self.closed - 1) / (self.closed - self.gain), 0)
            return float(lowest.max()), float(((1 + self.closed) / (self.closed + self.gain)).min())

    @property
    def delay_limit(self) -> float:
        """Seconds either way."""
        binding = 2 * self.closed + self.gain >= 1
        turns = 2 * np.arcsin((1 - self.gain[binding]) / (2 * self.closed[binding]))
        return float((turns / (2 * np.pi * self.frequencies[binding])).min(initial=math.inf))

    @property
    def model_error(self) -> tuple[float, float]:
        """The least 1/|T|, and its frequency."""
        with np.errstate(divide="ignore"):
            bounds = (1 - self.gain) / (self.closed + self.gain)
        return float(bounds.min()), float(self.frequencies[bounds.argmin()])

    def residuals(self, frequencies: np.ndarray) -> np.ndarray:
        """At the worst; zero outside the gap."""
        inside = (frequencies > self.gap.band[0]) & (frequencies < self.gap.band[1])
        with np.errstate(divide="ignore"):
            return np.where(inside, 1 / np.maximum(1 - np.interp(frequencies, self.frequencies, self.learning), 0), 0)

    @property
    def doubt(self) -> str:
        gap, acts = self.gap, not np.isfinite(self.baseline_sensitivity).all()
        where, remedy = f"the response files do not cover {gap.low:.4g} to {gap.high:.4g} Hz", "a wider band"
        if gap.resonance:
            where = f"the response files do not resolve a resonance near {gap.resonance.frequency:.4g} Hz"
            remedy = "more finely there"
        if not gap.held and (acts or (gap.band[0] < 0 and (self.baseline_sensitivity > 1).any())):
            return f"{where}, where the baseline acts. If it has run stably, set plant.stable_under_baseline"
        if not self.gain.max() < 1:
            return f"{where}, where the learning has too much gain. Measure {remedy}, or learn more slowly"
        return ""


def doubt(problem: Problem, loop: Loop, baseline_loop: Loop) -> str:
    """Why the measured points themselves do not show that the loop is stable, or "" if they do."""
    plant, baseline = problem.plant, problem.baseline
    if not isinstance(plant, MeasuredPlant):
        return ""
    if plant.looks_unstable and not (baseline and problem.settings["plant.stable_under_baseline"]):
        return (
            "the measured response comes before its command, as that of an unstable plant does. Check the sign of its "
            "phase or, if it has run stably under the baseline, set plant.stable_under_baseline"
        )
    if math.isinf(peak_sensitivity(loop)):
        return "it is so near to instability that the interpolation between the measured points decides. Lower its gain"
    if (
        baseline_loop.sweep.stable
        and not plant.unstable_poles
        and np.mean(plant.between.certain) < 0.9
        and plant.covers(np.linspace(0, 0.4, 50) * plant.rate).all()
    ):
        # Noise makes a response act before its cause. The real plant does not, so it is nearer to the causal part.
        causal = DiscretePlant(Rational(plant.impulse_response, np.ones(1), 1), plant.rate)
        if not Loop(loop.controller, causal).sweep.stable:
            return "it is stable on the response files but not on their causal part, so they are too noisy for it"
    return ""


def resolved_damping(plant: MeasuredPlant, lowest: float) -> float:
    """The lightest damping ratio whose resonance is as wide as the grid, anywhere from `lowest` Hz up."""
    f = plant.frequencies
    middles = (f[1:] + f[:-1]) / 2
    counted = plant.covers(middles) & (f[1:] >= min(lowest, f[-1]))
    return float((np.diff(f) / (2 * middles))[counted if counted.any() else -1].max())
