"""The filters of Eielsen, Teo and Fleming for `classic`. They need only the plant's frequency response.

The learning filter L (their H₃) is a windowed FIR inverse of T. The mismatch is v = |L T − 1|, and the loop is stable
while the robustness filter Q (their H₁) keeps |Q| v under 1.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...analysis.coverage import Gap
from ...loop.problem import Problem
from ...lti import MeasuredPlant
from ...lti.fitting import bounded_filter, over_bound, windowed_inverse, zero_phase_response
from ...lti.rational import power_series
from ...settings import SettingsError
from . import buffer
from .agreement import mean_loop
from .lines import in_hz, samples_per_period

MOST_TAPS = 1001  # of a fitted robustness filter
_MOST_DEFAULT_HALF = 200
_MOST_INVERSE_HALF = 512
_MOST_HARMONICS = 500  # that have a weight of their own in the fit
_WEAKEST = 0.01  # of T at the weakest line. Where T is weaker still, its inverse is mostly noise, and fades out.
_ON_A_LINE = 3000  # the weight of the fundamental in the fit, against that of a band as wide as Q can resolve
_REACH = 2  # the over-bound is at most the highest mismatch within so many of those bands
_IN_A_GAP = 0.01  # the most gain that Q has where there are no data
_ROUND_A_RESONANCE = 0.3  # the most gain round the learning at the highest that its peak can be
_BUTTERWORTH_ORDER = 24
_WALL = 1.15 / 1.25  # the paper's cutoff, as a share of the frequency up to which its inverse is good


@dataclass(frozen=True, eq=False)
class FirInverse:
    taps: np.ndarray
    preview: int

    def at(self, angles: np.ndarray) -> np.ndarray:
        return power_series(self.taps, np.exp(-1j * angles)) * np.exp(1j * angles * self.preview)


def fir_inverse(problem: Problem) -> FirInverse:
    """Its preview is about half the period, as in the paper, but the window is centred on the dead time."""
    period, plant = math.floor(samples_per_period(problem)), problem.plant
    frequencies = np.linspace(0, problem.sample_rate / 2, 8193)
    top = frequencies[-1]
    if isinstance(plant, MeasuredPlant):
        top = frequencies[plant.covers(frequencies)].max(initial=plant.frequencies[0])
    response, sensitivity = mean_loop(problem, np.minimum(frequencies, top))
    response = 1 - sensitivity if problem.baseline else response
    weakest = _WEAKEST * np.abs(problem.seen_by_learning(np.minimum(problem.lines, top))).min()
    if not (weakest > 0 and np.isfinite(response).all()):
        raise SettingsError(f"harmonics: the loop's response cannot be inverted at {in_hz(problem.lines)}")
    inverse = response.conj() / (np.abs(response) ** 2 + weakest**2)
    if top < frequencies[-1]:  # a step down to nothing would spoil the inverse below it
        inverse *= np.interp(frequencies, [top, min(2 * top, frequencies[-1])], [1, 0])
    # The phase alone, where the plant is strong enough to be inverted, peaks at the dead time.
    lags = np.abs(np.fft.irfft(response * np.abs(inverse) * (frequencies <= top)))
    advance = int(lags[: frequencies.size].argmax())
    if advance > period - 2:
        raise SettingsError(
            f"fundamental: its period of {period} samples is too short for a dead time of {advance}. "
            "Use method harmonic"
        )
    half = min((period - advance) // 2 - 1, _MOST_INVERSE_HALF)
    # Taps on the past cost no preview, and an antiresonance makes the inverse ring for long.
    tail = min(round(problem.settings["classic.inverse_tail"] * half), 2 * _MOST_INVERSE_HALF)
    return FirInverse(windowed_inverse(inverse, advance, half, tail), advance + half)


class Mismatch:
    """The worst of every response file, on a grid that holds all their points. It designs the robustness filters."""

    def __init__(self, problem: Problem, learned: Callable[[Problem, np.ndarray], np.ndarray]) -> None:
        """`learned` gives L T for one plant, at angles in radians a sample."""
        self._problem, plants = problem, problem.for_each_plant()
        self._hz = problem.sample_rate / (2 * np.pi)
        self._lines = np.minimum(problem.lines / self._hz, np.pi)
        measured = [each.plant for each in plants if isinstance(each.plant, MeasuredPlant)]
        edges = np.ravel([gap for plant in measured for gap in plant.gaps]) / self._hz
        multiples = np.arange(1, min(samples_per_period(problem) / 2, _MOST_HARMONICS))
        self._harmonics = multiples * problem.fundamental / self._hz
        points = [np.linspace(0, np.pi, 8193), self._lines, self._harmonics, edges * (1 - 1e-9), edges * (1 + 1e-9)]
        self._angles = np.unique(np.clip(np.concatenate(points), 0, np.pi))
        self._covered = np.all([np.isfinite(self._angles), *(self._covers(plant) for plant in measured)], 0)
        # Each of the files' points counts for the two grid points round it.
        self._sizes = np.zeros(self._angles.size)
        for each in plants:
            own = each.plant.angles if isinstance(each.plant, MeasuredPlant) else np.zeros(0)
            angles = np.r_[self._angles, own]
            product = learned(each, angles)
            sizes = np.abs(product - 1) + (np.abs(product) * self._unseen_error(each, angles) if measured else 0)
            self._sizes = np.maximum(self._sizes, sizes[: self._angles.size])
            above = np.clip(np.searchsorted(self._angles, own), 1, self._angles.size - 1)
            for neighbours in (above - 1, above):
                np.maximum.at(self._sizes, neighbours, sizes[self._angles.size :])
        self._in_gaps = np.full(self._angles.size, _IN_A_GAP)
        for each in plants:
            self._keep_out_of_resonances(each, learned)
        self._gains = np.linspace(1, 1e-4, 400)
        # A gain of Q is safe only if all lower ones are.
        tolerated = np.minimum.accumulate(buffer.tolerated_mismatch(problem, "classic", self._gains)[::-1])[::-1]
        self._tolerated = np.maximum(tolerated / problem.settings["classic.safety_factor"], 1e-9)

    def _keep_out_of_resonances(self, problem: Problem, learned: Callable[[Problem, np.ndarray], np.ndarray]) -> None:
        """One that the points do not resolve may be so high that even the little that Q passes in a gap is too much."""
        plant, frequencies = problem.plant, self._angles * self._hz
        if not isinstance(plant, MeasuredPlant):
            return
        for gap in (Gap(problem, plant, band) for band in plant.gaps if plant.resonances_in(band)):
            inside = np.flatnonzero((frequencies >= gap.low) & (frequencies <= gap.high))
            product = np.abs(learned(problem, self._angles[inside]))
            highest = gap.under_baseline(frequencies[inside])[0] / np.abs(problem.baseline_loop(frequencies[inside])[0])
            if np.isfinite(highest).all():  # or else the baseline is in doubt by itself
                ceiling = _ROUND_A_RESONANCE / (problem.families * product * highest)
                self._in_gaps[inside] = np.minimum(self._in_gaps[inside], ceiling)

    def _unseen_error(self, problem: Problem, angles: np.ndarray) -> np.ndarray:
        """Relative to T. Leakage and aliasing are alike in every file, and count most where the plant is weak."""
        gains = np.abs(problem.seen_by_learning(angles * self._hz))
        typical = np.sqrt(np.mean(gains[: self._angles.size][self._covered] ** 2))
        # One sharp resonance must not stop the learning everywhere else.
        typical = min(typical, 3 * gains[np.searchsorted(self._angles, self._lines[0])])
        return problem.settings["classic.error_floor"] * typical / (gains + 1e-12 * typical + 1e-300)

    def _covers(self, plant: MeasuredPlant) -> np.ndarray:
        return plant.covers(np.minimum(self._angles * self._hz, plant.rate / 2))

    def _allowed(self, sizes: np.ndarray) -> np.ndarray:
        """Equation 48, and at most 1."""
        return np.interp(-1 / np.maximum(sizes, 1e-9), -1 / self._tolerated, self._gains)

    @property
    def good_up_to(self) -> float:
        """In Hz: where, above the first line, the mismatch first calls for a filter or the data end."""
        bad = (self._angles > self._lines[0]) & ((self._sizes > self._tolerated[0]) | ~self._covered)
        return float(self._angles[bad].min(initial=np.pi) * self._hz)

    def mismatch_filter(self, half: int) -> np.ndarray:
        """Section 4.3: as much gain as the over-bound of the mismatch allows."""
        # A mismatch that costs no gain need not be followed.
        sizes = np.maximum(self._sizes * self._covered, max(0.7 * self._tolerated[0], 1e-3))
        corner = np.clip(2 * self.good_up_to / self._hz, 1e-3, np.pi / 2)
        bound = over_bound(self._angles, sizes, self._problem.settings["classic.bound_order"], corner)
        # Far from any peak a rational function has skirts, and at times a stray pole, which would only cost gain.
        reach = round(_REACH * self._angles.size / (half + 1))
        allowed = self._allowed(np.minimum(bound, maximum_filter1d(sizes, 2 * reach + 1)))
        return self._fitted(allowed, allowed, half)

    @property
    def wall(self) -> float:
        """The brick wall's cutoff, in Hz."""
        return self._problem.settings["classic.cutoff"] or _WALL * self.good_up_to

    def brick_wall(self, half: int) -> np.ndarray:
        """Section 4.2: the magnitude of a Butterworth filter. A cutoff that is given is left to the certificate."""
        ratios = np.minimum(self._angles * self._hz / self.wall, 100)
        ceiling = np.ones(ratios.size) if self._problem.settings["classic.cutoff"] else self._allowed(self._sizes)
        return self._fitted((1 + ratios ** (2 * _BUTTERWORTH_ORDER)) ** -0.5, ceiling, half)

    def within_data(self, lowpass: np.ndarray, half: int) -> np.ndarray:
        """The filter itself, or if it passes what the data do not cover, the nearest that does not."""
        response = zero_phase_response(lowpass, self._angles)
        if (np.abs(response) <= self._in_gaps)[~self._covered].all():
            return lowpass
        return self._fitted(response, np.ones(response.size), half)

    def _fitted(self, wanted: np.ndarray, ceiling: np.ndarray, half: int) -> np.ndarray:
        ceiling = np.where(self._covered, ceiling, np.minimum(ceiling, self._in_gaps))
        wanted = np.minimum(wanted, ceiling) * self._covered
        # What is left of a line is about 1 − Q, so ripple costs the most where Q is to be 1, and on the lines.
        weights = np.gradient(self._angles) / (1.1 - wanted) ** 2
        # The memory learns every harmonic, listed or not. They are taken to fall as 1/k, and to ring with the plant.
        gains = np.abs(self._problem.seen_by_learning(np.r_[self._lines[0], self._harmonics] * self._hz))
        errors = np.clip(gains[1:] / gains[0], 1, 30) / np.arange(1, gains.size)
        for angles, shares in ((np.r_[0, self._lines], 0.1), (self._harmonics, errors**2)):
            places = np.searchsorted(self._angles, angles)
            weights[places] += _ON_A_LINE / (half + 1) * shares / (1.1 - wanted[places]) ** 2
        return bounded_filter(self._angles, wanted, ceiling, weights, half)


def half_length(problem: Problem, room: int) -> int:
    """P of equation 17: all the `room` that the period leaves, up to a length that is quick to design."""
    taps = problem.settings["classic.taps"]
    if taps and taps > MOST_TAPS:
        raise SettingsError(f"classic.taps: a filter that is fitted to the response has at most {MOST_TAPS}")
    return taps // 2 if taps else max(min(room, _MOST_DEFAULT_HALF), 0)
