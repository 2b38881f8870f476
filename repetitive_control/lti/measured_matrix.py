"""Coupled joints that are known only by their measured response matrix."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from .measured import MeasuredPlant
from .resonances import Resonance, look_between

_GAP = 8  # as for one joint
_TOP = 0.99
_SMOOTHED = 9  # points of a parabola, which halves their noise
_PROJECTIONS = 3


def balance(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By what to divide the rows and the columns, so that each has a length of about 1."""
    rows, columns = np.ones(len(sizes)), np.ones(len(sizes))
    for _ in range(8):
        scaled = sizes / np.outer(rows, columns)
        lengths = (np.linalg.norm(scaled, axis=axis) for axis in (1, 0))
        by_row, by_column = (np.sqrt(np.where(each > 0, each, 1)) for each in lengths)
        rows, columns = rows * by_row, columns * by_column
    return rows, columns


def _windows(frequencies: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The places of the points round each, and their distances from it as shares of the window's width."""
    size = min(size, frequencies.size)
    places = np.clip(np.arange(frequencies.size) - size // 2, 0, frequencies.size - size)[:, None] + np.arange(size)
    offsets = frequencies[places] - frequencies[:, None]
    return places, offsets / np.ptp(offsets, axis=1, keepdims=True)


def _differences(frequencies: np.ndarray, responses: np.ndarray, order: int) -> np.ndarray:
    """Round each point, what a polynomial of a lower order leaves. White noise keeps its size."""
    places, offsets = _windows(frequencies, order + 1)
    weights = 1 / (offsets[:, :, None] - offsets[:, None, :] + np.eye(order + 1)).prod(2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return np.einsum("fk,fkij->fij", weights, responses[places])


@dataclass(frozen=True, eq=False)
class MeasuredMatrix:
    """As `MeasuredPlant`. Noise is smoothed, and `errors` tells how far off the result may be."""

    frequencies: np.ndarray
    responses: np.ndarray
    rate: float
    delay: float = 0.0
    stated_gains: np.ndarray | None = None  # of each joint at 0 Hz
    least_damping: float = 1e-5

    @cached_property
    def _units(self) -> np.ndarray:
        """Of each entry, so that all joints count alike."""
        return np.outer(*balance(np.median(np.abs(self.responses), 0)))

    def _sizes(self, matrices: np.ndarray) -> np.ndarray:
        return np.linalg.norm(matrices / self._units, axis=(-2, -1))

    @cached_property
    def _turns(self) -> np.ndarray:
        """Of the phase of the whole matrix, from each point to the next."""
        scaled = self.responses / self._units
        return np.angle((scaled[1:] * scaled[:-1].conj()).sum((1, 2)))

    @cached_property
    def _lag(self) -> float:
        """The dead time that the points show, in seconds. It is taken out while they are joined."""
        widths = np.diff(self.frequencies)
        narrow = widths <= 1.001 * np.median(widths)
        # Of a sparse grid, the phase that is left at the top must not exceed what dead time it really has.
        known = np.cumprod(np.abs(self._turns) < np.pi / 2, dtype=bool) | narrow
        slopes, weights = self._turns[known] / widths[known], widths[known]
        order = np.argsort(slopes)
        middle = np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)
        return max(-float(slopes[order][middle]) / (2 * np.pi), 0.0)

    @cached_property
    def _smoothed(self) -> tuple[np.ndarray, np.ndarray]:
        """The points without that dead time, and what noise is left at each."""
        f = self.frequencies
        raw = self.responses * np.exp(2j * np.pi * f * self._lag)[:, None, None]
        noise, (places, offsets) = _differences(f, raw, 4), _windows(f, _SMOOTHED)
        weights = np.linalg.pinv(offsets[:, :, None] ** np.arange(3))[:, 0]
        fitted = np.einsum("fk,fkij->fij", weights, raw[places])
        # Only where the parabola takes away no more than the noise that is usual there.
        removed = uniform_filter1d(self._sizes(raw - fitted) ** 2, 5, mode="nearest")
        plain = removed < 1.2 * median_filter(self._sizes(noise) ** 2, 25, mode="mirror")
        left = np.where(plain, np.maximum(np.linalg.norm(weights, axis=1), 0.5), 1.0)
        return np.where(plain[:, None, None], fitted, raw), noise * left[:, None, None]

    @cached_property
    def measured_gain(self) -> np.ndarray | None:
        """The static gain, if the response has levelled out at its low end."""
        f, points = self.frequencies, self._smoothed[0] / self._units
        count = np.searchsorted(f, max(1.5 * f[0], f[-1] / 400), "right")
        lowest, above = points[:count].mean(0), points[np.searchsorted(f, 2 * f[(count - 1) // 2]) :][:2]
        if not (f[0] < f[-1] / 10 and above.size):
            return None
        for axis in (0, 1):
            real, imag, start, later = (
                np.linalg.norm(each, axis=axis) for each in (lowest.real, lowest.imag, lowest, above.mean(0))
            )
            if not ((imag < 0.8 * real) & (later > 0.7 * start) & (later < 1.4 * start)).all():
                return None
        # The real part of the inverse, which a lag does not change.
        return (lowest.real + lowest.imag @ np.linalg.pinv(lowest.real, 0.05) @ lowest.imag) * self._units

    @cached_property
    def static_gain(self) -> np.ndarray | None:
        """The measured one, or else the stated one if the lowest point is on its way there."""
        if self.measured_gain is not None or self.stated_gains is None:
            return self.measured_gain
        relative = self._smoothed[0][0] / self.stated_gains
        return np.diag(self.stated_gains) if np.linalg.norm(relative - np.eye(len(relative)), 2) < 0.8 else None

    @cached_property
    def _knots(self) -> tuple[np.ndarray, np.ndarray]:
        points = self._smoothed[0]
        static = points[0].real if self.static_gain is None else self.static_gain
        return np.r_[0, self.frequencies], np.concatenate([[static], points])

    @cached_property
    def errors(self) -> np.ndarray:
        """For each interval from 0 Hz on, matrices whose squares add up to that of its likely error."""
        (_, points), noise = self._knots, self._smoothed[1]
        # A straight line misses by a third of this, if the response bends as it does between the points.
        bends = _differences(self.frequencies, points[1:], 2) / 3
        places = np.clip(np.arange(-2, noise.shape[0] - 2)[:, None] + np.arange(4), 0, len(noise) - 1)
        ends = np.zeros((len(noise), 1, *noise.shape[1:]), complex)
        ends[0, 0] = (points[1] - points[0]) / 4
        ends[-1, 0] = self._unreal
        return np.concatenate([noise[places] / 2, bends[places[:, 1:3]], ends], 1)

    def intervals(self, frequencies: np.ndarray) -> np.ndarray:
        """The place of each in `errors`."""
        return np.minimum(np.searchsorted(self.frequencies, frequencies), self.frequencies.size - 1)

    @cached_property
    def resonances(self) -> tuple[Resonance, ...]:
        """Those that the points do not resolve. A peak is that of the matrix's largest gain, in its own units.

        A mode may show in any one entry, so it is looked for in each joint's own, and in sums of all of them.
        """
        scaled, count = self.responses / self._units, self.responses.shape[1]
        signs = np.exp(1j * np.arange(1, 2 * _PROJECTIONS * count + 1) ** 2).reshape(2, _PROJECTIONS, count)
        traces = [*np.einsum("fii->if", scaled), *np.einsum("pi,fij,pj->pf", signs[0], scaled, signs[1])]
        found = (look_between(self.frequencies, each, self.least_damping) for each in traces if each.all())
        return tuple(resonance for between in found for resonance in between.resonances)

    def peak_of(self, resonance: Resonance) -> np.ndarray:
        """A matrix that is as strong as the resonance can make the plant."""
        return resonance.peak * self._units * 2 / len(self._units)

    @cached_property
    def gaps(self) -> list[tuple[float, float]]:
        """The open bands, in Hz, about which the points say nothing."""
        f, widths = self.frequencies, np.diff(self.frequencies)
        wide = (widths > _GAP * median_filter(widths, 9, mode="mirror")) & (widths > 0.05 * f[:-1])
        left = np.angle(np.exp(1j * (self._turns + 2 * np.pi * self._lag * widths)))
        wide |= (widths > 0.01 * f[:-1]) & (np.maximum(np.abs(left), np.pi * self._lag * widths) > np.pi / 2)
        gaps = [(-1.0, f[0])] * (self.static_gain is None) + list(zip(f[:-1][wide], f[1:][wide], strict=True))
        gaps += [(f[-1], math.inf)] * bool(f[-1] < _TOP * self.rate / 2)
        gaps += [(each.low, math.inf if each.frequency > f[-1] else each.high) for each in self.resonances]
        merged: list[tuple[float, float]] = []
        for low, high in sorted(gaps):
            if merged and low <= merged[-1][1]:
                low, high = merged[-1][0], max(merged.pop()[1], high)
            merged.append((low, high))
        return merged

    def covers(self, frequencies: np.ndarray) -> np.ndarray:
        f = np.asarray(frequencies, dtype=float)
        return ~np.any([f > self.rate / 2 * (1 + 1e-9), *((low < f) & (f < high) for low, high in self.gaps)], 0)

    @cached_property
    def _unreal(self) -> np.ndarray:
        """The imaginary part at the Nyquist frequency, which a real system does not have."""
        at_the_top = self._knots[1][-1] * np.exp(-1j * np.pi * self.rate * (self._lag + self.delay))
        return at_the_top.imag * (self.frequencies[-1] >= _TOP * self.rate / 2)

    def at(self, z: np.ndarray) -> np.ndarray:
        """On the unit circle. In a gap it only closes the curve."""
        angles, (known, points), nyquist = np.angle(z), self._knots, self.rate / 2
        f, high = np.abs(angles) * self.rate / (2 * np.pi), known[-1]
        below = self.intervals(f)
        shares = np.minimum((f - known[below]) / np.diff(known)[below], 1)[:, None, None]
        factors = np.exp(-2j * np.pi * f * (self._lag + self.delay))
        if high < _TOP * nyquist:
            factors *= np.interp(f, [high, min(1.25 * high, nyquist)], [1, 0])
        response = (points[below] * (1 - shares) + points[below + 1] * shares) * factors[:, None, None]
        response -= 1j * self._unreal * np.interp(f, [min(high, known[-2]), nyquist], [0, 1])[:, None, None]
        return np.where(angles[:, None, None] < 0, response.conj(), response)

    @property
    def angles(self) -> np.ndarray:
        return 2 * np.pi * self.frequencies / self.rate

    @property
    def shortest_delay(self) -> float:
        return -self._lag

    def perturbed(self, gain: float = 1.0, delay: float = 0.0) -> MeasuredMatrix:
        stated = None if self.stated_gains is None else self.stated_gains * gain
        return replace(self, responses=self.responses * gain, delay=self.delay + delay, stated_gains=stated)

    def entry(self, row: int, column: int) -> MeasuredPlant:
        own = self.responses[:, row, column]
        own = np.where(own == 0, 1e-12 * self._units[row, column], own)
        stated = None if self.stated_gains is None or row != column else float(self.stated_gains[row])
        return MeasuredPlant(self.frequencies, own, self.rate, self.delay, stated)

    @cached_property
    def _impulses(self) -> np.ndarray:
        size = 2 ** math.ceil(math.log2(self.rate / np.median(np.diff(self.frequencies))))
        angles = np.linspace(0, np.pi, int(np.clip(size, 512, 1 << 14)) + 1)
        return np.fft.irfft(self.at(np.exp(1j * angles)), axis=0)

    @cached_property
    def looks_unstable(self) -> bool:
        """An unstable pole shows as an impulse response that comes mostly before the command."""
        energies = (self._impulses / self._units) ** 2
        early, whole = energies[-(len(energies) // 4) :].sum(0), energies.sum(0)
        return self.static_gain is not None and any((early.sum(k) > 0.6 * whole.sum(k)).any() for k in (0, 1))

    @cached_property
    def impulse_response(self) -> np.ndarray:
        """From one sample after the command until it is lost in the noise. Only simulations use it."""
        taps, size = self._impulses, len(self._impulses)
        energies = self._sizes(taps) ** 2
        noise = energies[5 * size // 8 : 7 * size // 8].mean() + 1e-16 * energies.max()
        return taps[1 : 2 + np.argmax(np.cumsum(energies[1 : size // 2] - 2 * noise))]
