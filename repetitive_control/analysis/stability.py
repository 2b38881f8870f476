"""Counts unstable poles by the argument principle, on a grid that refines itself round every pole."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .lifting import Lifted

# The contour runs just inside the unit circle, so a pole on the circle counts as unstable.
LOG_RADIUS = -1e-9

_MAX_STEP = 0.5  # of the complex logarithm between neighbouring points
_NARROWEST = 1e-13
_NOISY, _MOST_NOISY = 5e-11, 200  # so many steep intervals that are this narrow are rounding, and no pole
_MAX_VALUES = 30_000_000

Values = tuple[np.ndarray, ...]  # each with a row for each angle


@dataclass(frozen=True, eq=False)
class Sweep:
    """A network's response along the upper half of the contour."""

    angles: np.ndarray
    response: np.ndarray
    unstable_poles: int | None  # None where they could not be counted
    turns: np.ndarray | None = None  # how far the characteristic function has turned back, in π; it ends at that count

    @property
    def stable(self) -> bool:
        return self.unstable_poles == 0


def on_contour(system: Lifted, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return system.at(LOG_RADIUS + 1j * angles)


def sweep(system: Lifted, log_radius: float = LOG_RADIUS) -> Sweep:
    """Each pole outside the contour turns the characteristic function back by π along its upper half."""
    most = _MAX_VALUES // system.at(np.ones(1, complex))[1].size // 4
    if 4 * system.degree > most:
        return Sweep(np.zeros(0), np.zeros(0), None)
    angles = first_angles(4 * system.degree, system.knots)

    def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return system.at(log_radius + 1j * points)

    angles, (_, response), turns = refine(evaluate, angles, evaluate(angles), most)
    return counted(angles, response, turns, system.hidden_poles)


def first_angles(count: int, knots: np.ndarray) -> np.ndarray:
    """From which a sweep refines itself."""
    angles = np.linspace(0, np.pi, count + 258)
    angles = np.union1d(angles, np.geomspace(angles[1] / 4096, angles[1] / 2, 12))
    knots = np.unique(knots.round(9))
    return np.union1d(angles, knots[(knots < np.pi - 1e-8) & ~np.isin(knots, angles.round(9))])


def counted(angles: np.ndarray, response: np.ndarray, turns: np.ndarray | None, hidden_poles: int) -> Sweep:
    if turns is None:
        return Sweep(angles, response, None)
    turns = turns + hidden_poles
    count = round(turns[-1])
    return Sweep(angles, response, count if abs(turns[-1] - count) < 0.01 and count >= 0 else None, turns)


def refine(
    evaluate: Callable[[np.ndarray], Values], angles: np.ndarray, values: Values, most: int
) -> tuple[np.ndarray, Values, np.ndarray | None]:
    """Adds angles until the first of the values, a complex logarithm, changes little. Also returns its half turns back.

    A turn can only be missed where two poles hide between the same two points. Such a pair bends the
    magnitude in the intervals on either side, so an interval is also split when a neighbour is steep.
    Rounding noise never settles, and ends with no turns rather than with wrong ones.
    """
    while np.isfinite(values[0]).all():
        steps = np.diff(values[0])
        steps = steps.real + 1j * ((steps.imag + np.pi) % (2 * np.pi) - np.pi)
        widths = np.diff(angles)
        slopes = np.pad(np.abs(steps) / widths, 1)
        coarse = np.flatnonzero(np.max([slopes[:-2] / 1.5, slopes[1:-1], slopes[2:] / 1.5], 0) * widths > _MAX_STEP)
        if not coarse.size:
            return angles, values, np.r_[0, -np.cumsum(steps.imag) / np.pi]
        noisy = widths[coarse].min() < _NARROWEST or np.count_nonzero(widths[coarse] < _NOISY) > _MOST_NOISY
        if noisy or angles.size + 2 * coarse.size > most:
            break
        added, places = (angles[coarse, None] + widths[coarse, None] * [1 / 3, 2 / 3]).ravel(), np.repeat(coarse + 1, 2)
        angles = np.insert(angles, places, added)
        values = tuple(np.insert(old, places, new, axis=0) for old, new in zip(values, evaluate(added), strict=True))
    return angles, values, None
