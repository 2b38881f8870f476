"""Resamples a signal evenly in a shaft's angle, so that what is locked to the shaft makes sharp lines at any speed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..settings import SettingsError
from .periods import FEWEST_SAMPLES


@dataclass(frozen=True, eq=False)
class ByAngle:
    values: np.ndarray
    rate: float  # samples per revolution
    speed: float  # revolutions per second, the mean while the shaft turns
    used: float  # the share of the samples


def by_angle(values: np.ndarray, angle: np.ndarray, rate: float) -> ByAngle:
    """`angle` is unwrapped, in radians. Each angle counts once, when it is first passed in the main direction."""
    from scipy.interpolate import PchipInterpolator
    from scipy.ndimage import map_coordinates

    turns = angle / (2 * np.pi)
    if np.max(np.maximum.accumulate(turns) - turns) > np.max(turns - np.minimum.accumulate(turns)):
        turns = -turns
    start = int(np.argmin(turns[: np.argmax(turns - np.minimum.accumulate(turns)) + 1]))
    reached = np.maximum.accumulate(turns[start:])
    advances = start + 1 + np.flatnonzero(np.diff(reached) > 0)
    if advances.size < FEWEST_SAMPLES:
        raise SettingsError(f"--angle: the shaft advances in {advances.size} samples, and {FEWEST_SAMPLES} are needed")
    passed = turns[advances]
    # Medians by angle, not by time, so that the jitter of a shaft at rest has no say.
    gaps, steps = np.diff(advances), np.diff(passed)
    moving = gaps <= 20 * _median(gaps, steps)
    samples = int(gaps[moving].sum())
    grid = np.linspace(passed[0], passed[-1], 2 * samples)
    # Twice the mean density, so that the slower stretches do not alias. A straight line would blunt the high lines.
    resampled = map_coordinates(values, [PchipInterpolator(passed, advances)(grid)], order=3, mode="nearest")
    speed = steps[moving].sum() / samples * rate
    return ByAngle(resampled, float(1 / (grid[1] - grid[0])), float(speed), samples / values.size)


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)])
