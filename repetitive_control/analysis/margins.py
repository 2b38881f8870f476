"""How far a stable loop is from instability."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from .loop import Loop, by_frequency, largest_gains
from .small_gain import scaled_gains

_CANDIDATES = 24  # places of the sweep that get a closer look


def _peak(loop: Loop, measure: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> tuple[float, float]:
    """The largest `measure` of angles and sensitivities, also between the points of the sweep, and its angle."""
    angles, values = loop.sweep.angles, measure(loop.sweep.angles, loop.sweep.response)
    padded = np.pad(values, 1)
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    tops = tops[np.argsort(values[tops])[-_CANDIDATES:]]
    closer = np.linspace(angles[np.maximum(tops - 1, 0)], angles[np.minimum(tops + 1, angles.size - 1)], 33).ravel()
    angles, values = np.r_[angles[tops], closer], np.r_[values[tops], measure(closer, loop.sensitivity(closer))]
    return float(values.max()), float(angles[values.argmax()])


def peak_sensitivity(loop: Loop) -> float:
    return _peak(loop, lambda _, sensitivity: largest_gains(sensitivity))[0]


def complementary_gains(angles: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
    """|T|. An error of the plant's model is time-invariant, so a lifted T may be scaled."""
    return scaled_gains(by_frequency(angles, np.eye(sensitivity.shape[1]) - sensitivity))


def model_error_bound(loop: Loop) -> tuple[float, float]:
    """The least 1/|T|, and its frequency in Hz."""
    peak, angle = _peak(loop, complementary_gains)
    angles = np.array([angle])
    mixed = by_frequency(angles, np.eye(loop.samples) - loop.sensitivity(angles))[0]
    return (1 / peak if peak else math.inf), float(abs(loop.frequencies(angles)[0, np.abs(np.diag(mixed)).argmax()]))


def _real_crossings(sensitivity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The intervals in which an eigenvalue of T = I − S crosses the real axis, and its value there."""
    values = 1 - (sensitivity[:, 0] if sensitivity.shape[1] == 1 else np.linalg.eigvals(sensitivity))
    before = values[:-1]
    after = np.take_along_axis(values[1:], np.abs(before[:, :, None] - values[1:, None, :]).argmin(2), 1)
    crosses = before.imag * after.imag < 0
    before, after = before[crosses], after[crosses]
    return np.nonzero(crosses)[0], (before + (after - before) * before.imag / (before.imag - after.imag)).real


def gain_range(loop: Loop) -> tuple[float, float]:
    """A factor g on the plant puts a pole on the circle where det(I + (g − 1) T) = 0, so g = 1 − 1/λ(T)."""
    angles, response = loop.sweep.angles, loop.sweep.response
    intervals, crossings = _real_crossings(response)
    ranked = np.argsort(crossings)
    critical = np.unique(intervals[np.r_[ranked[:_CANDIDATES], ranked[-_CANDIDATES:]]])
    closer = np.linspace(angles[critical], angles[critical + 1], 33, axis=1)
    places, refined = _real_crossings(loop.sensitivity(closer.ravel()))
    ends = 1 - np.linalg.eigvals(response[[0, -1]].real).ravel()
    real = np.r_[crossings[~np.isin(intervals, critical)], refined[places % 33 != 32], ends[ends.imag == 0].real]
    lowest, highest = real.min(initial=0), real.max(initial=1)
    # An exact internal model has λ = 1, which the contour's distance from the circle blurs.
    return (float(1 - 1 / highest) if highest > 1.0001 else 0.0), (
        float(1 - 1 / lowest) if lowest < -1e-9 else math.inf
    )


def shared(ranges: Iterable[tuple[float, float]]) -> tuple[float, float]:
    """What all of them hold."""
    lows, highs = zip(*ranges, strict=True)
    return max(lows), min(highs)
