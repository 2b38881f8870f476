"""What every method starts from: the plant, the baseline and the lines to reject."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..lti import ContinuousPlant, DiscretePlant, MeasuredPlant, Plant, Rational
from ..recordings.responses import read_response
from ..settings import Setting, Settings, SettingsError
from .block_mode import lead_samples

MAX_DELAY_SAMPLES = 100_000
MAX_ORDER_IN_S = 40
MAX_LINES = 500
_FEWEST_POINTS = 8  # of a measured response
OWN_LINES = ("fundamental", "harmonics")  # which a family does not inherit

SETTINGS = (
    Setting("sample_rate", "number", None, "The rate of the sensor.", "Hz", at_least=1e-6, at_most=1e9),
    Setting("fundamental", "number", None, "The frequency of the periodic error.", "Hz", at_least=1e-9, at_most=1e9),
    Setting("harmonics", "numbers", (1.0,), "Multiples of the fundamental to reject; any positive numbers.", above=0),
    Setting("wander", "number", 0.0, "How far the fundamental may be off, either way.", "%", at_least=0, at_most=25),
    Setting("plant.domain", "text", "z", "Whether the model is in z, at the sample rate, or in s.", choices=("z", "s")),
    Setting("plant.num", "numbers", None, "The numerator from command to measurement, in descending powers."),
    Setting("plant.den", "numbers", None, "The denominator, in descending powers."),
    Setting("plant.delay", "number", 0.0, "Dead time, the latency of sensor and transport included.", "s", at_least=0),
    Setting(
        "plant.response_files",
        "paths",
        None,
        "Instead of a model: measured responses of the plant, each of which must stay stable. A relative path starts "
        "at the settings file.",
    ),
    Setting(
        "plant.static_gain",
        "number",
        None,
        "Without a baseline: what to divide the reference by. If unset, the model's, the low end of the response "
        "files, or 1 with no plant at all.",
    ),
    Setting(
        "plant.stable_under_baseline",
        "flag",
        False,
        "The measured plant is known to be stable under this baseline. Otherwise it is taken to be stable by itself.",
    ),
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

    @classmethod
    def from_settings(cls, settings: Settings) -> Problem:
        rate = settings.require("sample_rate")
        # With no plant nothing is learned, and this stand-in only gives the feedforward its gain.
        stand_in = DiscretePlant.from_descending([settings["plant.static_gain"] or 1.0], [1, 0], rate)
        if (lead := lead_samples(settings)) > MAX_DELAY_SAMPLES:
            raise SettingsError(f"block.lead: is more than {MAX_DELAY_SAMPLES} samples; its unit is seconds")
        delayed = settings.changed({"plant.delay": settings["plant.delay"] + lead / rate}) if lead else settings
        plant = read_plant(delayed) if has_plant(settings) or settings["method"] != "none" else stand_in
        return cls(settings, rate, plant, _read_baseline(settings, rate), _read_limits(settings))

    def for_each_plant(self) -> list[Problem]:
        """One for each response file, or else itself."""
        return [replace(self, plant=plant) for plant in getattr(self.plant, "each", ())] or [self]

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


def read_polynomials(settings: Settings, group: str) -> tuple[np.ndarray, np.ndarray]:
    """The group's `num` and `den`, without leading zeros."""
    num, den = (np.trim_zeros(np.array(settings.require(f"{group}.{part}")), "f") for part in ("num", "den"))
    for part, polynomial in (("num", num), ("den", den)):
        if not polynomial.size:
            raise SettingsError(f"{group}.{part}: is all zeros")
    return num, den


def has_plant(settings: Settings) -> bool:
    return any(settings[f"plant.{name}"] for name in ("num", "den", "response_files"))


def _read_responses(settings: Settings, rate: float) -> MeasuredPlant:
    if settings["plant.num"] or settings["plant.den"]:
        raise SettingsError("plant: give either response_files, or num and den, not both")
    baseline, plants = _read_baseline(settings, rate), []
    for path in settings["plant.response_files"]:
        try:
            frequencies, responses = read_response(path)
        except SettingsError as error:
            raise SettingsError(f"plant.response_files: {error}") from None
        used = (frequencies > 0) & (frequencies <= rate / 2 * (1 + 1e-6)) & (responses != 0)
        if used.sum() < _FEWEST_POINTS:
            raise SettingsError(
                f"plant.response_files: {path} has {used.sum()} points up to the Nyquist frequency of {rate / 2:g} Hz, "
                f"and at least {_FEWEST_POINTS} are needed"
            )
        points = np.minimum(frequencies[used], rate / 2), responses[used]
        plant = MeasuredPlant(*points, rate, settings["plant.delay"], settings["plant.static_gain"])
        plants.append(plant.held_by(baseline) if baseline and settings["plant.stable_under_baseline"] else plant)
    mean = MeasuredPlant.mean_of(plants)
    if mean.frequencies.size < _FEWEST_POINTS:
        raise SettingsError("plant.response_files: they have no band of frequencies in common")
    return mean


def read_plant(settings: Settings) -> Plant:
    rate, delay = settings.require("sample_rate"), settings["plant.delay"]
    if delay * rate > MAX_DELAY_SAMPLES:
        raise SettingsError(f"plant.delay: {delay:g} s is more than {MAX_DELAY_SAMPLES} samples; its unit is seconds")
    if settings["plant.response_files"]:
        return _read_responses(settings, rate)
    num, den = read_polynomials(settings, "plant")
    if num.size > den.size:
        raise SettingsError("plant.num: has a higher order than plant.den, so the plant would not be causal")
    if settings["plant.domain"] == "z":
        plant = DiscretePlant.from_descending(num, den, rate, delay)
        if delay < plant.shortest_delay - 1e-9 / rate:
            raise SettingsError(
                "plant.num: the measurement would depend on the command that is computed from it. Give plant.den a "
                f"higher order, or set plant.delay to at least one sample ({1 / rate:g} s)"
            )
        return plant
    if den.size - 1 > MAX_ORDER_IN_S:
        raise SettingsError(f"plant.den: has order {den.size - 1}; the most for a plant in s is {MAX_ORDER_IN_S}")
    continuous = ContinuousPlant(num, den, delay)
    sizes = np.abs(np.r_[num, den][np.r_[num, den] != 0])
    if sizes.max() > 1e250 or sizes.min() < 1e-250 or np.abs(continuous.poles).max(initial=0) > 1e12 * rate:
        raise SettingsError("plant: has a coefficient or a pole too large or too small to compute with")
    if continuous.poles.real.max(initial=0) > 20 * rate:
        raise SettingsError("plant.den: has an unstable pole far too fast to be held at this sample_rate")
    return continuous


def _read_baseline(settings: Settings, rate: float) -> Rational | None:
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


def _read_limits(settings: Settings) -> tuple[float, float]:
    limits = settings["command_limits"] or (-math.inf, math.inf)
    if len(limits) != 2 or limits[0] >= limits[1]:
        raise SettingsError(f"command_limits: must be [lowest, highest], not {list(limits)}")
    return limits[0], limits[1]
