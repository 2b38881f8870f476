"""Plants in s or z, with any dead time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .filters import lagrange_delay
from .measured import MeasuredPlant
from .rational import Rational
from .state_space import HeldStateSpace, StateSpace, cascade, hold

_IMAGES = np.arange(-2000, 2001)  # their power falls at least as 1/k², so the rest is under 0.02% of it


def split_delay(samples: float) -> tuple[int, float]:
    """Whole samples and a fraction. 0.15 s at 20 Hz is three samples, although the product is not quite 3."""
    whole = math.floor(samples + 1e-9)
    return whole, (samples - whole if samples - whole > 1e-9 else 0.0)


@dataclass(frozen=True, eq=False)
class ContinuousPlant:
    """num(s)/den(s) · exp(−s·delay), in descending powers with no leading zeros."""

    num: np.ndarray
    den: np.ndarray
    delay: float = 0.0

    @cached_property
    def poles(self) -> np.ndarray:
        return np.roots(self.den)

    @cached_property
    def _state_space(self) -> StateSpace:
        return cascade(np.roots(self.num), self.poles, self.num[0] / self.den[0])

    @property
    def static_gain(self) -> float:
        return float(self.num[-1] / self.den[-1]) if self.den[-1] else math.inf

    @property
    def shortest_delay(self) -> float:
        return 0.0

    def perturbed(self, gain: float = 1.0, delay: float = 0.0) -> ContinuousPlant:
        return replace(self, num=self.num * gain, delay=max(self.delay + delay, 0.0))

    def sampled(self, rate: float) -> HeldStateSpace:
        return hold(self._state_space, self.poles, 1 / rate, *split_delay(self.delay * rate))

    def held_images(self, frequency: float, rate: float) -> tuple[complex, float]:
        """The continuous output for a unit command at `frequency` that is held at `rate`.

        Returns its phasor at `frequency`, and the root sum of squares of those at frequency + k·rate.
        """
        frequencies = frequency + rate * _IMAGES
        s = 2j * np.pi * frequencies
        with np.errstate(divide="ignore", invalid="ignore"):
            held = np.sinc(frequencies / rate) * np.exp(-s / (2 * rate))
            phasors = np.polyval(self.num, s) / np.polyval(self.den, s) * np.exp(-s * self.delay) * held
        return complex(phasors[_IMAGES == 0][0]), float(np.linalg.norm(np.nan_to_num(phasors[_IMAGES != 0])))


@dataclass(frozen=True, eq=False)
class DiscretePlant:
    """A transfer function in z at `rate`, and a dead time in seconds on top of it."""

    model: Rational
    rate: float
    delay: float = 0.0

    @classmethod
    def from_descending(cls, num: ArrayLike, den: ArrayLike, rate: float, delay: float = 0.0) -> DiscretePlant:
        return cls(Rational.from_descending(num, den), rate, delay)

    @property
    def static_gain(self) -> float:
        num, den = (p.sum() if abs(p.sum()) > 4e-16 * np.abs(p).sum() else 0.0 for p in (self.model.b, self.model.a))
        return float(num / den) if den else math.inf

    @property
    def shortest_delay(self) -> float:
        """The dead time that leaves one sample between a command and its first effect."""
        return (1 - self.model.lag) / self.rate

    def perturbed(self, gain: float = 1.0, delay: float = 0.0) -> DiscretePlant:
        model = replace(self.model, b=self.model.b * gain)
        return replace(self, model=model, delay=max(self.delay + delay, self.shortest_delay))

    def sampled(self, rate: float) -> Rational:
        """A model in z says nothing between its samples, so a fraction of a sample is interpolated."""
        if not math.isclose(rate, self.rate):
            raise ValueError(f"a plant in z at {self.rate:g} Hz cannot be sampled at {rate:g} Hz")
        lag, fraction = split_delay(self.model.lag + self.delay * rate)
        if not fraction:
            return replace(self.model, lag=lag)
        preview = min(lag - 1, 3)  # a centred interpolator never amplifies
        taps = lagrange_delay(preview + fraction, 2 * preview + 1)
        return Rational(np.convolve(self.model.b, taps), self.model.a, lag - preview)


Plant = ContinuousPlant | DiscretePlant | MeasuredPlant
