"""A plant that is known only by its measured frequency response."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter

from .rational import Factors, Rational
from .resonances import Between, Resonance, interpolate, look_below

_GAP = 8  # an interval this many times as wide as those round it, and over 5% wide, is not covered
_STEEPEST = np.pi / 2  # nor is one over 1% wide in which the phase turns by more
_TOP = 0.99  # of the Nyquist frequency: data that reach it cover the rest


@dataclass(frozen=True, eq=False)
class MeasuredPlant:
    """From command to measurement at `rate`, with a dead time on top. Between its points the response is interpolated.

    Outside them `at` only closes the curve smoothly; `covers` says where it means something.
    """

    frequencies: np.ndarray  # rising, above 0 and up to rate/2
    responses: np.ndarray
    rate: float
    delay: float = 0.0
    stated_gain: float | None = None  # at 0 Hz
    unstable_poles: int = 0
    each: tuple[MeasuredPlant, ...] = ()  # the measurements of which this is the mean
    between: Between = field(default_factory=Between)

    @classmethod
    def mean_of(cls, plants: Sequence[MeasuredPlant]) -> MeasuredPlant:
        """At those frequencies of the densest that all of them cover."""
        densest = max(plants, key=lambda plant: plant.frequencies.size)

        def shared(frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            covered = frequencies[np.all([plant.covers(frequencies) for plant in plants], 0)]
            return covered, np.mean([plant._interpolated(covered) for plant in plants], 0)

        frequencies, responses = shared(densest.frequencies)
        added = np.setdiff1d(np.concatenate([plant.between.frequencies for plant in plants]), frequencies)
        between = Between(*shared(added), sum((plant.between.resonances for plant in plants), ()))
        return replace(densest, frequencies=frequencies, responses=responses, each=tuple(plants), between=between)

    @cached_property
    def measured_gain(self) -> float | None:
        """The static gain, if the response has levelled out at its low end."""
        low, high = self.frequencies[[0, -1]]
        lowest = self.responses[self.frequencies <= max(2.5 * low, high / 400)]
        level = complex(np.median(lowest.real), np.median(lowest.imag))
        start = np.median(np.abs(lowest[: (lowest.size + 1) // 2]))
        above = np.median(np.abs(self._interpolated(max(2.5 * low, high / 400) * np.linspace(0.8, 1.4, 9))))
        flat = 0.7 < above / start < 1.4 and abs(level.imag) < 0.8 * abs(level.real) and low < high / 10
        if not flat:
            return None
        if self._below is None:
            return math.copysign(np.median(np.abs(lowest)), level.real)
        return float(self._below[0].real)

    @cached_property
    def _below(self) -> np.ndarray | None:
        return look_below(self.frequencies, self.responses)

    @property
    def static_gain(self) -> float:
        """0 where it is not known."""
        return self.stated_gain or self.measured_gain or 0.0

    @property
    def shortest_delay(self) -> float:
        """A measurement does not tell its dead time. The phase at the top of the band bounds it."""
        lag = (self._phases[0] - self._phases[-1]) / (2 * np.pi * self.frequencies[-1])
        return -max(float(lag), 0.0)

    @cached_property
    def gaps(self) -> list[tuple[float, float]]:
        """The open bands, in Hz, that the points do not resolve. Nothing is learned there."""
        return self._gaps(np.zeros(self.frequencies.size - 1, bool))

    @cached_property
    def unknown(self) -> list[tuple[float, float]]:
        """The gaps, but for the parts that follow beyond doubt from the points round them."""
        return self._gaps(self.between.certain)

    def _gaps(self, certain: np.ndarray | bool) -> list[tuple[float, float]]:
        f, widths, unresolved = self.frequencies, np.diff(self.frequencies), self._unresolved()
        for resonance in self.between.resonances:
            unresolved |= (f[1:] > resonance.low) & (f[:-1] < resonance.high)
        wide = (widths > _GAP * median_filter(widths, 9, mode="mirror")) & (widths > 0.05 * f[:-1])
        wide |= unresolved & np.logical_not(certain)
        gaps = [(-1.0, f[0])] * (self.measured_gain is None) + list(zip(f[:-1][wide], f[1:][wide], strict=True))
        gaps += [(f[-1], math.inf)] * bool(f[-1] < _TOP * self.rate / 2)
        gaps += [(f[-1], math.inf) for resonance in self.between.resonances if resonance.frequency > f[-1]]
        merged: list[tuple[float, float]] = []
        for low, high in sorted(gaps + [gap for plant in self.each for gap in plant.gaps]):
            if merged and low <= merged[-1][1]:
                low, high = merged[-1][0], max(merged.pop()[1], high)
            merged.append((low, high))
        return merged

    def resonances_in(self, gap: tuple[float, float]) -> list[Resonance]:
        return [resonance for resonance in self.between.resonances if gap[0] <= resonance.frequency <= gap[1]]

    def _unresolved(self) -> np.ndarray:
        """The intervals that are too wide for the dead time or a resonance, so that interpolation would be a guess.

        A whole turn looks like none, so the turn that the slope of the phase below predicts counts too.
        """
        widths, turns = np.diff(self.frequencies), np.diff(self._phases)
        unresolved, slopes = np.zeros(widths.size, bool), [0.0]
        for place in np.flatnonzero(widths > 0.01 * self.frequencies[:-1]):
            expected = np.median(slopes[-7:]) * widths[place]
            unresolved[place] = max(abs(turns[place]), abs(expected)) > _STEEPEST
            if not unresolved[place]:
                slopes.append(turns[place] / widths[place])
        return unresolved

    def covers(self, frequencies: ArrayLike) -> np.ndarray:
        f = np.asarray(frequencies, dtype=float)
        return ~np.any([f > self.rate / 2, *((low < f) & (f < high) for low, high in self.gaps)], 0)

    @cached_property
    def _phases(self) -> np.ndarray:
        return np.unwrap(np.angle(self.responses))

    @cached_property
    def _points(self) -> tuple[np.ndarray, np.ndarray]:
        """The measured ones, and those between them."""
        places = np.searchsorted(self.frequencies, self.between.frequencies)
        frequencies = np.insert(self.frequencies, places, self.between.frequencies)
        return frequencies, np.insert(self.responses.astype(complex), places, self.between.responses)

    def _interpolated(self, frequencies: np.ndarray) -> np.ndarray:
        known, responses = self._points
        if not self.between.frequencies.size:
            return interpolate(frequencies, known, responses)
        # Added points are dense, and straight lines also follow a response that passes close to zero.
        dense = np.interp(frequencies, known, np.isin(known, self.between.frequencies)) > 0
        return np.where(dense, np.interp(frequencies, known, responses), interpolate(frequencies, known, responses))

    def at(self, z: ArrayLike) -> np.ndarray:
        """On the unit circle; the radius of z is ignored."""
        return self._at(z, self.delay)

    def _at(self, z: ArrayLike, delay: float) -> np.ndarray:
        angles = np.angle(np.asarray(z))
        f, nyquist = np.abs(angles) * self.rate / (2 * np.pi), self.rate / 2
        low, high = self.frequencies[[0, -1]]
        static = self.measured_gain or math.copysign(abs(self.responses[0]), self.responses[0].real)
        below = np.r_[static, self._below[1:] if self.measured_gain and self._below is not None else self.responses[0]]
        response = np.where(f < low, np.interp(f, np.linspace(0, low, below.size), below), self._interpolated(f))
        response = response * np.exp(-2j * np.pi * f * delay)
        if high < _TOP * nyquist:
            response = response * np.interp(f, [high, min(1.25 * high, nyquist)], [1, 0])
        else:  # a real system's response is real at the Nyquist frequency
            excess = (self.responses[-1] * np.exp(-2j * np.pi * nyquist * delay)).imag
            response = response - 1j * excess * np.interp(f, [min(high, 0.9999 * nyquist), nyquist], [0, 1])
        return response.real + 1j * np.sign(angles) * response.imag

    @property
    def angles(self) -> np.ndarray:
        """Of its points, in radians a sample."""
        return 2 * np.pi * self._points[0] / self.rate

    @cached_property
    def impulse_response(self) -> np.ndarray:
        """From one sample after the command until it is lost in the noise. Simulations use it; the verdict does not."""
        size = int(np.clip(2 ** math.ceil(math.log2(self.rate / np.median(np.diff(self.frequencies)))), 256, 1 << 15))
        taps = np.fft.irfft(self.at(np.exp(1j * np.linspace(0, np.pi, size // 2 + 1))))
        noise = np.mean(taps[5 * size // 8 : 7 * size // 8] ** 2) + 1e-16 * np.max(taps**2)  # before the command
        return taps[1 : 2 + np.argmax(np.cumsum(taps[1 : size // 2] ** 2 - 2 * noise))]

    @cached_property
    def looks_unstable(self) -> bool:
        """An unstable pole shows as an impulse response that comes mostly before the command."""
        energies = np.fft.irfft(self.at(np.exp(1j * np.linspace(0, np.pi, 1 << 15 | 1)))) ** 2
        return self.measured_gain is not None and energies[-(1 << 14) :].sum() > 0.6 * energies.sum()

    def perturbed(self, gain: float = 1.0, delay: float = 0.0) -> MeasuredPlant:
        between = replace(self.between, responses=self.between.responses * gain)
        return replace(self, responses=self.responses * gain, delay=self.delay + delay, between=between)

    def telling_fractions(self, rate: float) -> np.ndarray:
        """Its dead time is taken to be a phase and no more, so one will do."""
        return np.zeros(1)

    def delayed_at(self, z: np.ndarray, rate: float, delays: np.ndarray) -> np.ndarray:
        """The response with each of these seconds added to the dead time, along a last axis."""
        return np.stack([self._at(z, self.delay + delay) for delay in delays], -1)

    def held_by(self, baseline: Rational) -> MeasuredPlant:
        """Given that it is stable under this baseline, Nyquist's criterion tells how many unstable poles it has."""
        knots = np.r_[0, np.geomspace(1e-6, 1, 60)[:-1] * self.angles[0], self.angles, np.pi]
        angles = np.interp(np.arange(0, knots.size - 0.9, 1 / 8), np.arange(knots.size), knots)
        z = np.exp(1j * np.union1d(angles, np.linspace(0, np.pi, 2000)))
        characteristic = np.polyval(baseline.a[::-1], 1 / z) + replace(baseline, a=np.ones(1)).at(z) * self.at(z)
        phases = np.unwrap(np.angle(characteristic))
        count = round((phases[-1] - phases[0]) / np.pi)
        # With the low end covered, a negative count contradicts the claim, and the loop is then not called stable.
        return replace(self, unstable_poles=count if self.measured_gain is None else max(count, 0))

    def sampled(self, rate: float) -> MeasuredPlant:
        if not math.isclose(rate, self.rate):
            raise ValueError(f"a response that was measured at {self.rate:g} Hz cannot be sampled at {rate:g} Hz")
        return self

    @property
    def poles(self) -> np.ndarray:
        raise ValueError("a measured response has no poles")

    def factors(self) -> Factors:
        raise ValueError("a measured response has no poles and zeros")
