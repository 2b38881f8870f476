"""Small filters. A zero-phase filter is an odd number of taps whose middle one belongs to the present."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TypeVar

import numpy as np

Hz = TypeVar("Hz", float, np.ndarray)


def zero_phase_filter(lowpass_order: int, notch_angles: Iterable[float] = ()) -> np.ndarray:
    """q(z)·q(1/z) with unit static gain (Wang and Chen 2018, equations 3 to 5).

    q has `lowpass_order` zeros at the Nyquist frequency and a pair at each angle, in radians a sample.
    """
    half = np.ones(1)
    for factor in [[1.0, 1.0]] * lowpass_order + [[1.0, -2 * math.cos(angle), 1.0] for angle in notch_angles]:
        half = np.convolve(half, factor) / sum(factor)
    return np.convolve(half, half[::-1])


def windowed_lowpass(cutoff: float, window: np.ndarray) -> np.ndarray:
    """A zero-phase low-pass, `cutoff` in cycles a sample. Its gain is at most 1, so that no memory grows."""
    taps = np.sinc(2 * cutoff * (np.arange(window.size) - window.size // 2)) * window
    return taps / np.abs(np.fft.rfft(taps, 64 * window.size)).max()


def lagrange_delay(delay: float, order: int) -> np.ndarray:
    """The order + 1 taps that delay every polynomial up to `order` exactly by `delay` samples."""
    nodes = range(order + 1)
    return np.array([math.prod((delay - j) / (k - j) for j in nodes if j != k) for k in nodes], dtype=float)


def alias(frequency: Hz, rate: float) -> Hz:
    """Where a frequency appears when it is sampled at `rate`: between 0 and rate/2."""
    return abs(frequency - rate * np.round(frequency / rate))
