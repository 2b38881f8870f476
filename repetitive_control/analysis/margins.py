"""How far a stable loop is from instability."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from .loop import Loop, by_frequency, largest_gains
from .small_gain import scaled_gains

_CANDIDATES = 24  # places of the sweep that get a closer look
_EXACT = 1e-4  # the share of an eigenvalue to which its crossing is found
_ROUNDS = 8
_MOST_SPLITS = 10_000  # in one round, over the entries of a matrix


def peak(loop: Loop, measure: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> tuple[float, float]:
    """The largest `measure` of angles and sensitivities, also between the points of the sweep, and its angle."""
    angles, values = loop.sweep.angles, measure(loop.sweep.angles, loop.sweep.response)
    padded = np.pad(values, 1)
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    tops = tops[np.argsort(values[tops])[-_CANDIDATES:]]
    closer = np.linspace(angles[np.maximum(tops - 1, 0)], angles[np.minimum(tops + 1, angles.size - 1)], 33).ravel()
    angles, values = np.r_[angles[tops], closer], np.r_[values[tops], measure(closer, loop.sensitivity(closer))]
    return float(values.max()), float(angles[values.argmax()])


def peak_sensitivity(loop: Loop) -> float:
    def highest(_: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
        room = 1 - loop.play * largest_gains(np.eye(loop.samples) - sensitivity) if loop.play else 1.0
        with np.errstate(divide="ignore"):
            return largest_gains(sensitivity) / np.maximum(room, 0)

    return peak(loop, highest)[0]


def complementary_gains(angles: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
    """|T|. An error of the plant's model is time-invariant, so a lifted T may be scaled."""
    return scaled_gains(by_frequency(angles, np.eye(sensitivity.shape[1]) - sensitivity))


def model_error_bound(loop: Loop) -> tuple[float, float]:
    """The least 1/|T|, and its frequency in Hz."""
    highest, angle = peak(loop, complementary_gains)
    angles = np.array([angle])
    mixed = by_frequency(angles, np.eye(loop.samples) - loop.sensitivity(angles))[0]
    frequency = abs(loop.frequencies(angles)[0, np.abs(np.diag(mixed)).argmax()])
    return (1 / highest - loop.play if highest else math.inf), float(frequency)


def _eigenvalues(sensitivity: np.ndarray) -> np.ndarray:
    """Of T = I − S."""
    return 1 - (sensitivity[:, 0] if sensitivity.shape[1] == 1 else np.linalg.eigvals(sensitivity))


def _nearest(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Row by row, which follows each eigenvalue from one angle to the next."""
    return np.take_along_axis(others, np.abs(values[:, :, None] - others[:, None, :]).argmin(2), 1)


def _chords(angles: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each interval and eigenvalue: its start, its end, and four times what a parabola would bulge in between."""
    start, widths = values[:-1], np.diff(angles)[:, None]
    end = _nearest(start, values[1:])
    slopes, curvatures = (end - start) / widths, np.zeros((2, *start.shape))
    before, after = start[1:] - _nearest(start[1:], values[:-2]), _nearest(end[:-1], values[2:]) - end[:-1]
    curvatures[0, 1:] = np.abs(slopes[1:] - before / widths[:-1]) / (widths[1:] + widths[:-1])
    curvatures[1, :-1] = np.abs(after / widths[1:] - slopes[:-1]) / (widths[1:] + widths[:-1])
    return start, end, curvatures.max(0) * widths**2


def _extreme_crossings(loop: Loop, turn: float, lowest: float, highest: float) -> tuple[float, float]:
    """Widens these to where the eigenvalues of T cross the real axis, with the plant's phase off by `turn` radians.

    The sweep is not dense round a notch, and a curve can cross and come back between two of its points. So an interval
    is split for as long as its bend could carry it across the axis outside the extremes.
    """

    def turned(sensitivity: np.ndarray) -> np.ndarray:
        values = _eigenvalues(sensitivity)
        return values / (values + (1 - values) * np.exp(1j * turn)) if turn else values

    angles, values = loop.sweep.angles, turned(loop.sweep.response)
    for rounds_left in reversed(range(_ROUNDS)):
        start, end, bends = _chords(angles, values)
        with np.errstate(all="ignore"):
            shares = (np.multiply.outer([0, -1, 1], bends) - start.imag) / (end - start).imag
        crossings, *near = start.real + (end - start).real * np.clip(np.nan_to_num(shares), 0, 1)
        crosses = start.imag * end.imag < 0
        low, high = crossings[crosses].min(initial=lowest), crossings[crosses].max(initial=highest)
        beyond = np.maximum((low - np.minimum(*near) + bends) / max(-low, 1e-9), (np.maximum(*near) + bends) / high - 1)
        doubts = np.where(crosses | (np.minimum(np.abs(start.imag), np.abs(end.imag)) < bends), beyond, 0).max(1)
        split = np.argsort(doubts)[-max(_MOST_SPLITS // loop.samples**2, _CANDIDATES) :]
        split = np.sort(split[doubts[split] > _EXACT])
        if not (split.size and rounds_left):
            break
        added, places = np.linspace(angles[split], angles[split + 1], 5)[1:-1].T.ravel(), np.repeat(split + 1, 3)
        angles, values = np.insert(angles, places, added), np.insert(values, places, turned(loop.sensitivity(added)), 0)
    return float(low), float(high)


def gain_range(loop: Loop) -> tuple[float, float]:
    """A factor g on the plant puts a pole on the circle where det(I + (g − 1) T) = 0, so g = 1 − 1/λ(T).

    Where λ only grazes the real axis, the `play` in the phase moves that far more than the play in the size.
    """
    ends = _eigenvalues(loop.sweep.response[[0, -1]].real).ravel()
    real = ends[ends.imag == 0].real
    lowest, highest = real.min(initial=0), real.max(initial=1)
    for turn in sorted({-loop.play, 0.0, loop.play}):
        lowest, highest = _extreme_crossings(loop, turn, lowest, highest)
    # An exact internal model has λ = 1, which the contour's distance from the circle blurs.
    low, high = 1 - 1 / highest if highest > 1 + _EXACT else 0.0, 1 - 1 / lowest if lowest < -1e-9 else math.inf
    return float(low / (1 - loop.play)), float(high / (1 + loop.play))


def shared(ranges: Iterable[tuple[float, float]]) -> tuple[float, float]:
    """What all of them hold."""
    lows, highs = zip(*ranges, strict=True)
    return max(lows), min(highs)
