"""Recognises a position that wraps round, and the length of its turn."""

from __future__ import annotations

import math
import re

import numpy as np

from .names import RADIANS, folded, split_unit

_POSITION = re.compile(r"angle|pos|theta|phi|phase|encoder|winkel|count|tick|yaw|heading")


def is_position(name: str) -> bool:
    return split_unit(name)[1] in RADIANS or bool(_POSITION.search(folded(name)))


def wraps(values: np.ndarray, turn: float) -> bool:
    """Whether the values fill one turn, and each step is either small or nearly the whole turn."""
    steps = abs(np.diff(values)) / turn
    if not steps.size or steps.max() <= 0.75 or np.mean(abs(steps - 0.5) < 0.25) >= 0.01 or np.median(steps) >= 0.25:
        return False
    # It fills the turn but for one step, unless it only dwells at the seam: a square wave leaves the middle out.
    small = steps[steps < 0.5]
    return bool(small.any() and 1 - max(0.1, small.max()) < np.ptp(values) / turn <= 1.001)


def _spins(values: np.ndarray, turn: float) -> bool:
    """Whether the values go round in steps that are too long to pass for small, but change little."""
    turns = values / turn
    low = -0.5 if turns.min() < -0.001 else 0.0
    if not (low - 0.001 <= turns.min() < low + 0.1 and low + 0.9 < turns.max() <= low + 1.001):
        return False
    steps = (np.diff(turns) + 0.5) % 1 - 0.5
    return bool(0.1 < abs(np.median(steps)) < 0.45 and np.quantile(abs(np.diff(steps)), 0.99) < 0.05)


def find_turn(name: str, values: np.ndarray) -> tuple[float, bool] | None:
    """The turn at which the values seem to wrap, and whether that is sure. Any sawtooth looks the same, so it is
    sure only for the turns of an angle or a counter.
    """
    steps, low, span = np.diff(values), float(values.min()), float(np.ptp(values))
    if steps.size > 2 and span:
        counted = [1.0, 2.0 ** max(round(math.log2(span)), 8)] if is_position(name) and span < 1e30 else []
        if turn := next((each for each in (2 * math.pi, 360.0, *counted) if _spins(values, each)), None):
            return turn, True
    jumps = np.flatnonzero(abs(steps) > 0.75 * span)
    if not jumps.size or steps.size < 3:
        return None
    # The motion goes on through a jump as in the steps beside it.
    motion = np.where(abs(steps) > span / 2, 0, steps)
    beside = (motion[np.maximum(jumps - 1, 0)] + motion[np.minimum(jumps + 1, steps.size - 1)]) / 2
    measured = max(float(np.median(abs(steps[jumps] - beside))), span)
    sweeps = np.histogram(values, 4)[0].all()
    usual = [2 * math.pi, 360.0]
    bits = round(math.log2(measured))
    if is_position(name):  # a wide counter may pass its seam just once
        usual += [1.0] * bool(sweeps) + [2.0**bits] * (bits >= (8 if sweeps else 16))
    doubt = 3 * float(np.std(np.diff(motion))) + 1e-3 * span
    for turn in usual:
        starts_right = min(abs(low), abs(low + turn / 2)) <= abs(motion).max() + 1e-3 * turn
        if abs(measured - turn) <= doubt and starts_right and wraps(values, turn) and (sweeps or is_position(name)):
            return turn, True
    return (measured, False) if sweeps and wraps(values, measured) else None
