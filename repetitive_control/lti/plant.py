"""Plants in s or z, with any dead time."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .filters import lagrange_delay
from .measured import MeasuredPlant
from .rational import Rational
from .sampled import DiscreteStateSpace, HeldStateSpace, hold
from .state_space import StateSpace, cascade

_IMAGES = np.arange(-2000, 2001)  # their power falls at least as 1/k², so the rest is under 0.02% of it
_MOST_FRACTIONS = 512  # they follow a mode at 50 times the Nyquist frequency, and scatter over a faster one


def split_delay(samples: float) -> tuple[int, float]:
    """Whole samples and a fraction. 0.15 s at 20 Hz is three samples, although the product is not quite 3."""
    whole = math.floor(samples + 1e-9)
    return whole, (samples - whole if samples - whole > 1e-9 else 0.0)


class PlantInS(ABC):
    """A system in s, times exp(−s·delay)."""

    delay: float

    @property
    @abstractmethod
    def state_space(self) -> StateSpace: ...

    @property
    @abstractmethod
    def static_gain(self) -> float: ...

    @abstractmethod
    def perturbed(self, gain: float = 1.0, delay: float = 0.0) -> PlantInS: ...

    def undelayed_at(self, s: np.ndarray) -> np.ndarray:
        return self.state_space.at(s)

    @property
    def poles(self) -> np.ndarray:
        return self.state_space.poles

    @property
    def shortest_delay(self) -> float:
        return 0.0

    @cached_property
    def _sampled(self) -> dict[float, HeldStateSpace]:
        return {}

    def sampled(self, rate: float) -> HeldStateSpace:
        if rate not in self._sampled:
            self._sampled[rate] = hold(self.state_space, self.poles, 1 / rate, *split_delay(self.delay * rate))
        return self._sampled[rate]

    def telling_fractions(self, rate: float) -> np.ndarray:
        """Fractions of a sample of dead time, so close together that the sampled plant does nothing new between."""
        poles = self.poles / rate
        ringing = np.abs(poles.imag)[poles.real > -10].max(initial=0)
        count = int(np.clip(3 * ringing, 4, _MOST_FRACTIONS))
        # A fast pole acts only where the command arrives just before the sample.
        halvings = math.log2(max(4 * np.abs(poles).max(initial=0) / count, 1))
        return np.r_[np.arange(count) / count, 1 - 0.5 ** np.arange(0.5, min(halvings, 20), 0.5) / count]

    @cached_property
    def _driven(self) -> dict[float, np.ndarray]:
        return {}

    def delayed_at(self, z: np.ndarray, rate: float, delays: np.ndarray) -> np.ndarray:
        """The sampled response with each of these seconds added to the dead time, along a last axis."""
        lags, fractions = np.transpose([split_delay(max(self.delay + delay, 0) * rate) for delay in delays])
        times = (1 - np.r_[0, fractions].round(12)) / rate
        self._driven.update({time: self.state_space.step(time)[1] for time in times if time not in self._driven})
        held = self.sampled(rate)
        columns = np.reshape([self._driven[time] for time in times], (times.size, held.c.size)).T
        parts, back = StateSpace(held.transition, held.late, held.c, 0.0).driven_by(columns, z), 1 / z[..., None]
        return (parts[..., 1:] * (1 - back) + (parts[..., :1] + held.d) * back) * back**lags

    def held_images(self, frequency: float, rate: float) -> tuple[complex, float]:
        """The continuous output for a unit command at `frequency` that is held at `rate`.

        Returns its phasor at `frequency`, and the root sum of squares of those at frequency + k·rate.
        """
        frequencies = frequency + rate * _IMAGES
        s = 2j * np.pi * frequencies
        with np.errstate(divide="ignore", invalid="ignore"):
            held = np.sinc(frequencies / rate) * np.exp(-s / (2 * rate))
            phasors = self.undelayed_at(s) * np.exp(-s * self.delay) * held
        return complex(phasors[_IMAGES == 0][0]), float(np.linalg.norm(np.nan_to_num(phasors[_IMAGES != 0])))


@dataclass(frozen=True, eq=False)
class ContinuousPlant(PlantInS):
    """num(s)/den(s), in descending powers with no leading zeros."""

    num: np.ndarray
    den: np.ndarray
    delay: float = 0.0

    @cached_property
    def poles(self) -> np.ndarray:
        return np.roots(self.den)

    @cached_property
    def state_space(self) -> StateSpace:
        return cascade(np.roots(self.num), self.poles, self.num[0] / self.den[0])

    @property
    def static_gain(self) -> float:
        return float(self.num[-1] / self.den[-1]) if self.den[-1] else math.inf

    def perturbed(self, gain: float = 1.0, delay: float = 0.0) -> ContinuousPlant:
        return replace(self, num=self.num * gain, delay=max(self.delay + delay, 0.0))

    def undelayed_at(self, s: np.ndarray) -> np.ndarray:
        return np.polyval(self.num, s) / np.polyval(self.den, s)


@dataclass(frozen=True, eq=False)
class ContinuousStateSpace(PlantInS):
    system: StateSpace
    delay: float = 0.0

    @property
    def state_space(self) -> StateSpace:
        return self.system

    @property
    def static_gain(self) -> float:
        return self.system.gain_at(0.0)

    def perturbed(self, gain: float = 1.0, delay: float = 0.0) -> ContinuousStateSpace:
        system = replace(self.system, c=self.system.c * gain, d=self.system.d * gain)
        return ContinuousStateSpace(system, max(self.delay + delay, 0.0))


@dataclass(frozen=True, eq=False)
class DiscretePlant:
    """A model in z at `rate`, and a dead time in seconds on top of it."""

    model: Rational | DiscreteStateSpace
    rate: float
    delay: float = 0.0

    @classmethod
    def from_descending(cls, num: ArrayLike, den: ArrayLike, rate: float, delay: float = 0.0) -> DiscretePlant:
        return cls(Rational.from_descending(num, den), rate, delay)

    @property
    def static_gain(self) -> float:
        return self.model.static_gain

    @property
    def shortest_delay(self) -> float:
        """The dead time that leaves one sample between a command and its first effect."""
        return (1 - self.model.lag) / self.rate

    def perturbed(self, gain: float = 1.0, delay: float = 0.0) -> DiscretePlant:
        model = replace(self.model, b=self.model.b * gain)
        return replace(self, model=model, delay=max(self.delay + delay, self.shortest_delay))

    def telling_fractions(self, rate: float) -> np.ndarray:
        return np.arange(4) / 4

    def delayed_at(self, z: np.ndarray, rate: float, delays: np.ndarray) -> np.ndarray:
        """As `PlantInS.delayed_at`."""
        bare = replace(self, model=Rational(np.ones(1), np.ones(1), self.model.lag))
        taps = np.stack([bare.perturbed(delay=delay).sampled(rate).at(z) for delay in delays], -1)
        return replace(self.model, lag=0).at(z)[..., None] * taps

    def sampled(self, rate: float) -> Rational | DiscreteStateSpace:
        """A model in z says nothing between its samples, so a fraction of a sample is interpolated."""
        if not math.isclose(rate, self.rate):
            raise ValueError(f"a plant in z at {self.rate:g} Hz cannot be sampled at {rate:g} Hz")
        lag, fraction = split_delay(self.model.lag + self.delay * rate)
        if not fraction:
            return replace(self.model, lag=lag)
        preview = min(lag - 1, 3)  # a centred interpolator never amplifies
        taps = lagrange_delay(preview + fraction, 2 * preview + 1)
        return replace(self.model, b=np.convolve(self.model.b, taps), lag=lag - preview)


Plant = PlantInS | DiscretePlant | MeasuredPlant
Sampled = Rational | HeldStateSpace | DiscreteStateSpace | MeasuredPlant
