"""Finds the fundamental in the newest part of a record. Angles are in radians a sample.

Hillerström and Sternby descend the gradient of the disturbance model's output. That has a minimum at each
subharmonic, and noise biases it. Here a spectrum gives the best candidate of the whole range, a least-squares
fit of its harmonics refines it, and the lines that stand out of the noise decide which multiple is the fundamental.
"""

from __future__ import annotations

import math

import numpy as np

HIGHEST_LINE = 0.96 * np.pi  # nearer to the Nyquist frequency, a line merges with its own alias

_PERIODS = 3
_SHORTEST_WINDOW = 128  # samples; papers V and VI average over 100 and 140
_ABOVE_NOISE = 25.0  # in power
_LEAST_SHARE = 0.003  # of the power of all lines. Less may be the leakage of a line that drifts.


def _taper(size: int) -> np.ndarray:
    return np.hanning(size + 2)[1:-1]


def _noise_floor(residual: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """The power of the noise at each line, from what the fit of the lines has left."""
    size = residual.size
    noise, angles = np.abs(np.fft.rfft(residual)) ** 2, 2 * np.pi * np.fft.rfftfreq(size)
    mean = noise.mean() * size / max(size - 4 * lines.size, size / 4)
    distances = np.abs(angles - np.r_[0, lines][:, None]) * size / (2 * np.pi)
    free = distances.min(0) > 1.5  # the fit has emptied the other bins
    if not free.any():
        return np.full(lines.size, mean)
    noise, angles, nearest = noise[free], angles[free], np.argsort(distances[1:, free], axis=1)[:, :16]
    # Medians, which another line nearby does not raise. That of a bin's power is ln 2 times its mean.
    nearby = np.median(noise[nearest], axis=1)
    # Coloured noise may go on rising towards a slow line, as a random walk does, where no free bin shows it.
    walk = np.median(noise[nearest] * (np.sin(angles[nearest] / 2) / np.sin(lines[:, None] / 2)) ** 2, axis=1)
    coloured = np.maximum(nearby, noise[nearest].mean(1)) > 1.5 * np.median(noise[noise.size // 2 :])
    local = np.where(coloured, 2 * np.maximum(nearby, walk), nearby)
    return np.maximum(local / math.log(2), mean)


class FundamentalSearch:
    def __init__(self, harmonics: np.ndarray, lowest: float, highest: float) -> None:
        """`harmonics` are sorted."""
        self.harmonics, self.lowest, self.highest = harmonics, lowest, highest
        self._spacing = float(np.diff(np.r_[0, harmonics]).min())
        # Each octave has a window of its own, so a slow end of the range does not slow the search at the fast end.
        self._bands: list[tuple[int, int, np.ndarray, np.ndarray]] = []
        low = lowest
        while low < highest:
            size = self.window(low)
            high = highest if size == _SHORTEST_WINDOW else min(2 * low, highest)
            points = 2 ** math.ceil(math.log2(8 * size))
            angles = np.linspace(low, high, 2 + int((high - low) * points * harmonics[-1] / (4 * np.pi)))
            lines = np.outer(angles, harmonics)
            bins = np.where(lines <= HIGHEST_LINE, np.rint(lines * points / (2 * np.pi)), 0).astype(int)
            self._bands.append((size, points, angles, bins))
            low = high

    def period(self, angle: float) -> float:
        """The samples in which neighbouring lines move apart by one turn."""
        return 2 * np.pi / (angle * self._spacing)

    def window(self, angle: float) -> int:
        return max(math.ceil(_PERIODS * self.period(angle)), _SHORTEST_WINDOW)

    def multiples(self, angle: float) -> np.ndarray:
        """The harmonics that the sensor can see."""
        return self.harmonics[self.harmonics * angle <= HIGHEST_LINE]

    def find(self, record: np.ndarray) -> float | None:
        """None if no line of the range stands out of the noise."""
        angle = self._strongest(record)
        if angle is None:
            return None
        angle, present = self._fit(record, angle)
        if not present.size:
            return None
        # The highest fundamental that has all these lines among its harmonics. The candidate itself is one.
        for factor in present[0] / self.harmonics:
            if np.isclose(present[:, None], factor * self.harmonics).any(1).all():
                break
        if factor > 1 and factor * angle <= 1.01 * self.highest:
            angle, present = self._fit(record, min(factor * angle, self.highest))
        elif factor > 1:
            return None
        if not (present.size and 0.99 * self.lowest <= angle <= 1.01 * self.highest):
            return None
        return float(np.clip(angle, self.lowest, self.highest))

    def _strongest(self, record: np.ndarray) -> float | None:
        best, most = None, 0.0
        for size, points, angles, bins in self._bands:
            if size > record.size:
                continue
            taper, newest = _taper(size), record[-size:]
            power = np.abs(np.fft.rfft(taper * (newest - taper @ newest / taper.sum()), points) / taper.sum()) ** 2
            power[0] = 0  # where the lines that cannot be seen point
            sums = power[bins].sum(1)
            if sums.max() > most:
                best, most = float(angles[sums.argmax()]), sums.max()
        return best

    def _fit(self, record: np.ndarray, angle: float) -> tuple[float, np.ndarray]:
        """The angle after Gauss-Newton steps, and the multiples at which there is a line."""
        newest, multiples = record[-self.window(angle) :], self.multiples(angle)
        size, count = newest.size, multiples.size
        times, weights = np.arange(size) - (size - 1) / 2, np.sqrt(_taper(size))
        target = weights * (newest - newest.mean())
        for _ in range(3):
            phases = np.outer(times, multiples * angle)
            basis = weights[:, None] * np.column_stack([np.cos(phases), np.sin(phases), np.ones(size), times / size])
            projection = np.linalg.solve(basis.T @ basis + 1e-12 * size * np.eye(2 * count + 2), basis.T)
            parts = projection @ target
            cosines, sines, residual = parts[:count], parts[count:-2], target - basis @ parts
            slope = times * (basis[:, :-2] @ np.r_[multiples * sines, -multiples * cosines])
            slope -= basis @ (projection @ slope)
            if not slope @ slope > 0:
                return angle, multiples[:0]
            step = float(np.clip(slope @ residual / (slope @ slope), -2 / size, 2 / size))
            angle += step
            if abs(step) * size < 1e-3:
                break

        floor = _noise_floor(2 * weights * residual / (weights @ weights), multiples * angle)
        power = cosines**2 + sines**2
        least = max(_LEAST_SHARE * power.sum(), (1e-9 * np.abs(newest).max()) ** 2)
        return angle, multiples[power > np.maximum(_ABOVE_NOISE * floor, least)]
