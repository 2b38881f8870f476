"""The excitation: bursts that begin and end at rest, with a level for each octave."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

_SKIRT = 3.0  # above the band it goes on so far, falling, so that a strong resonance there does not go unseen
_RAMP = 0.15  # of a burst, at either end
_CREST = 2.2  # what clipping brings the peak down to, over the RMS


@dataclass(frozen=True, eq=False)
class Bounds:
    """On one joint's excitation, in the unit of its command."""

    size: float
    speed: float  # a second
    acceleration: float


@dataclass(frozen=True, eq=False)
class Octaves:
    low: float  # Hz
    high: float
    rate: float

    @property
    def top(self) -> float:
        return min(_SKIRT * self.high, self.rate / 2)

    @property
    def edges(self) -> np.ndarray:
        return np.geomspace(self.low, self.high, max(round(np.log2(self.high / self.low)), 1) + 1)

    @property
    def middles(self) -> np.ndarray:
        return np.sqrt(self.edges[1:] * self.edges[:-1])

    def affordable(self, levels: np.ndarray, bounds: Bounds) -> np.ndarray:
        """The levels, which are each octave's RMS, lowered where they use the most of a bound."""
        for power, bound in enumerate((bounds.size, bounds.speed, bounds.acceleration)):
            levels = within(levels, (2 * np.pi * self.middles) ** power, bound / _CREST)
        return levels

    def burst(self, levels: np.ndarray, count: int, bounds: Bounds, random: np.random.Generator) -> np.ndarray:
        frequencies = np.maximum(fft.rfftfreq(count, 1 / self.rate), 1e-300)
        sizes = np.exp(
            np.interp(np.log(frequencies), np.log(self.middles), np.log(levels**2 / np.diff(self.edges))) / 2
        )
        sizes *= (frequencies >= self.low) * (frequencies < self.top) * np.minimum(self.high / frequencies, 1) ** 2
        sizes *= np.sqrt(self.rate * count / 2)
        spectrum = sizes * np.exp(2j * np.pi * random.random(sizes.size))
        for _ in range(6):
            wave = fft.irfft(spectrum, count)
            spectrum = sizes * np.exp(1j * np.angle(fft.rfft(np.clip(wave, -1.5 * wave.std(), 1.5 * wave.std()))))
        way = np.minimum(np.minimum(np.arange(count), np.arange(count)[::-1]) / (_RAMP * count), 1)
        wave = fft.irfft(spectrum, count) * way**3 * (10 - way * (15 - 6 * way))
        peaks = [np.abs(np.diff(np.r_[0, wave, 0], order)).max() * self.rate**order for order in range(3)]
        used = max(np.divide(peaks, [bounds.size, bounds.speed, bounds.acceleration]))
        return wave / max(used * (1 + 1e-9), 1)


def within(levels: np.ndarray, costs: np.ndarray, most: float) -> np.ndarray:
    """The highest levels up to these whose costs have a root sum of squares up to `most`. The costliest give way."""
    spent = np.sort((levels * costs) ** 2)
    if spent.sum() <= most**2:
        return levels
    shares = (most**2 - np.r_[0, np.cumsum(spent)[:-1]]) / np.arange(spent.size, 0, -1)
    return np.minimum(levels, np.sqrt(shares[np.argmax(shares < spent)]) / np.maximum(costs, 1e-300))
