"""What every method starts from: the plant, the baseline and the lines to reject."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..lti import DiscretePlant, Plant, Rational
from ..settings import Setting, Settings, SettingsError
from . import plants
from .block_mode import lead_samples
from .plants import MAX_DELAY_SAMPLES, MAX_ORDER_IN_S, has_plant, read_plants, read_polynomials

__all__ = ["MAX_DELAY_SAMPLES", "MAX_ORDER_IN_S", "Problem", "has_plant", "read_plant", "read_polynomials"]

MAX_LINES = 500
_LONGEST_PERIOD = 1e8  # samples; the poles that learn more slowly cannot be told from the unit circle
LONG_DELAY = 10  # periods of the slowest fundamental, from which a dead time is more likely a slip of its unit
_COSTLY_DELAY = 10_000  # samples, from which a design takes long
OWN_LINES = ("fundamental", "harmonics")  # which a family does not inherit

SETTINGS = (
    Setting("sample_rate", "number", None, "The rate of the sensor.", "Hz", at_least=1e-6, at_most=1e9),
    Setting("fundamental", "number", None, "The frequency of the periodic error.", "Hz", at_least=1e-9, at_most=1e9),
    Setting(
        "harmonics",
        "numbers",
        (1.0,),
        "Multiples of the fundamental to reject; any positive numbers.",
        above=0,
        most=MAX_LINES,
    ),
    Setting("wander", "number", 0.0, "How far the fundamental may be off, either way.", "%", at_least=0, at_most=25),
    Setting(
        "error_recording",
        "path",
        None,
        "The uncorrected error, in the column `error` or the joint's, all of which `auto` then minimises.",
    ),
    *plants.SETTINGS,
    Setting("baseline.num", "numbers", None, "The feedback controller in z, acting on reference - measurement."),
    Setting("baseline.den", "numbers", None, "Its denominator, in descending powers; 1 if unset."),
    Setting("baseline.kp", "number", None, "Instead of num and den: kp + ki·T/(z-1) + kd·(z-1)/(T·z), T = 1/rate."),
    Setting("baseline.ki", "number", None, "The integral gain.", "1/s"),
    Setting("baseline.kd", "number", None, "The derivative gain.", "s"),
    Setting("command_limits", "numbers", None, "The lowest and the highest command; none if unset.", infinite=True),
    Setting("setpoint", "number", None, "The reference until one arrives; if unset, the first measurement."),
)


@dataclass(frozen=True, eq=False)
class Problem:
    settings: Settings
    sample_rate: float
    plant: Plant
    baseline: Rational | None
    limits: tuple[float, float]
    families: int = 1  # how many learners share the loop
    plants: tuple[Plant, ...] = ()  # all that must stay stable, where `plant` only stands for them

    @classmethod
    def from_settings(cls, settings: Settings) -> Problem:
        rate = settings.require("sample_rate")
        # With no plant nothing is learned, and this stand-in only gives the feedforward its gain.
        stand_in: Plant = DiscretePlant.from_descending([settings["plant.static_gain"] or 1.0], [1, 0], rate)
        if (lead := lead_samples(settings)) > MAX_DELAY_SAMPLES:
            raise SettingsError(f"block.lead: is more than {MAX_DELAY_SAMPLES} samples; its unit is seconds")
        baseline, plant = read_baseline(settings, rate), stand_in
        each: tuple[Plant, ...] = ()
        if has_plant(settings) or settings["method"] != "none":
            plant, each = read_plants(settings, baseline, lead / rate)
        problem = cls(settings, rate, plant, baseline, read_limits(settings), plants=each)
        if settings["method"] != "none":
            problem.check_time_scales()
        return problem

    def check_time_scales(self) -> None:
        slowest, delay = self.slowest_fundamental, self.dead_time
        if self.sample_rate / slowest > _LONGEST_PERIOD:
            raise SettingsError(
                f"fundamental: {slowest:g} Hz is a period of {1 / slowest:.3g} s, or {self.sample_rate / slowest:.3g} "
                f"samples, and the most is {_LONGEST_PERIOD:.0e}. Its unit is Hz; check it, or lower sample_rate"
            )
        if delay * self.sample_rate > _COSTLY_DELAY and LONG_DELAY < delay * slowest < math.inf:
            raise SettingsError(
                f"plant.delay: {delay:g} s is {delay * self.sample_rate:.0f} samples and {delay * slowest:.0f} periods "
                f"of the fundamental. Its unit is seconds, so write {delay:g} ms as {delay / 1000:g}"
            )

    @property
    def dead_time(self) -> float:
        """The longest of the plants', without the lead of block mode."""
        longest = max(each.plant.delay for each in self.for_each_plant())
        return max(longest - lead_samples(self.settings) / self.sample_rate, 0.0)

    def for_each_plant(self) -> list[Problem]:
        """One for each response file and each plant of a list, or else itself."""
        each = self.plants or getattr(self.plant, "each", ())
        return [replace(self, plant=plant, plants=()) for plant in each] or [self]

    @property
    def fundamental(self) -> float:
        return self.settings.require("fundamental")

    @property
    def slowest_fundamental(self) -> float:
        """Infinite if there is none."""
        return min(family["fundamental"] or math.inf for family in families_of(self.settings).values())

    def parts(self) -> dict[str, Problem]:
        """A problem for each family, by its name. The top level's own fundamental has the name ""."""
        families = families_of(self.settings)
        return {name: replace(self, settings=family, families=len(families)) for name, family in families.items()}

    def retention(self, period: float) -> float:
        """A factor on a memory. Two exact ones could hold opposite constants for ever."""
        return 1 - max(1e-4, 3e-8 * period) * (self.families > 1)

    @property
    def lines(self) -> np.ndarray:
        """The frequencies to reject, in Hz, from low to high."""
        return lines_of(self.settings)

    @property
    def feedforward_gain(self) -> float:
        """Command per unit of reference. With a baseline, or a plant that has no static gain, there is none."""
        gain = self.settings["plant.static_gain"] or self.plant.static_gain
        return 1 / gain if self.baseline is None and gain else 0.0

    def baseline_loop(self, frequencies: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Under the baseline alone: the response from a correction to the measurement, and the sensitivity."""
        # Just off the unit circle, where an integrator is large instead of infinite.
        z = (1 + 1e-13) * np.exp(2j * np.pi * np.asarray(frequencies) / self.sample_rate)
        plant = self.plant.sampled(self.sample_rate).at(z)
        sensitivity = 1 / (1 + plant * self.baseline.at(z)) if self.baseline else np.ones_like(plant)
        return plant * sensitivity, sensitivity

    def seen_by_learning(self, frequencies: ArrayLike) -> np.ndarray:
        """T, from the reference to the measurement under the baseline; without one, the plant."""
        response, sensitivity = self.baseline_loop(frequencies)
        return 1 - sensitivity if self.baseline else response


def sound_peak(baseline_peak: float) -> float:
    """The highest peak sensitivity that counts as a sound margin."""
    return max(2.0, 1.25 * baseline_peak)


def families_of(settings: Settings) -> dict[str, Settings]:
    """The settings of each family of lines. The top level is one if it is alone or has a fundamental."""
    families = {name: settings.of("family", name, OWN_LINES) for name in settings.members("family")}
    for name, family in families.items():
        if family["fundamental"] is None and family["method"] != "none":
            raise SettingsError(f"family.{name}.fundamental: is required")
    if not families:
        return {"": settings}
    return ({"": settings.of("family", "")} if settings["fundamental"] else {}) | families


def lines_of(settings: Settings) -> np.ndarray:
    lines = [
        family["fundamental"] * harmonic
        for family in families_of(settings).values()
        for harmonic in family["harmonics"]
        if family["fundamental"]
    ]
    if len(lines) > MAX_LINES:
        raise SettingsError(f"harmonics: there are {len(lines)} lines; the most is {MAX_LINES}")
    return np.unique(lines)


def read_plant(settings: Settings) -> Plant:
    """The one that stands for all: the mean of the measured ones, or else the first."""
    return read_plants(settings, read_baseline(settings, settings.require("sample_rate")))[0]


def read_baseline(settings: Settings, rate: float) -> Rational | None:
    gains = [settings[f"baseline.{name}"] for name in ("kp", "ki", "kd")]
    has_polynomials = settings["baseline.num"] is not None or settings["baseline.den"] is not None
    if any(gain is not None for gain in gains):
        if has_polynomials:
            raise SettingsError("baseline: give either num and den, or kp, ki and kd, not both")
        kp, ki, kd = (gain or 0.0 for gain in gains)
        taps = np.array([kp + kd * rate, -kd * rate])
        if not ki:  # an integrator that nothing feeds would be a pole on the unit circle
            return Rational(taps, np.ones(1))
        return Rational(np.convolve(taps, [1, -1]) + [0, ki / rate, 0], np.array([1.0, -1.0]))
    if not has_polynomials:
        return None
    den = settings["baseline.den"] or [1.0]
    if not any(den):
        raise SettingsError("baseline.den: is all zeros")
    baseline = Rational.from_descending(settings.require("baseline.num"), den)
    if baseline.lag < 0:
        raise SettingsError("baseline.num: has a higher order than baseline.den, so it would not be causal")
    return baseline


def read_limits(settings: Settings) -> tuple[float, float]:
    limits = settings["command_limits"] or (-math.inf, math.inf)
    if len(limits) != 2 or limits[0] >= limits[1]:
        raise SettingsError(f"command_limits: must be [lowest, highest], not {list(limits)}")
    return limits[0], limits[1]
