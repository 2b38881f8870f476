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


def find_turn(name: str, values: np.ndarray) -> tuple[float, bool] | None:
    """The turn at which the values seem to wrap, and whether that is sure. Any sawtooth looks the same, so it is
    sure only for the turns of an angle or a counter.
    """
    steps, low, span = np.diff(values), float(values.min()), float(np.ptp(values))
    jumps = np.flatnonzero(abs(steps) > 0.75 * span)
    if not jumps.size or steps.size < 3:
        return None
    # The motion goes on through a jump as in the steps beside it.
    motion = np.where(abs(steps) > span / 2, 0, steps)
    beside = (motion[np.maximum(jumps - 1, 0)] + motion[np.minimum(jumps + 1, steps.size - 1)]) / 2
    measured = max(float(np.median(abs(steps[jumps] - beside))), span)
    sweeps = np.histogram(values, 4)[0].all()
    usual = [2 * math.pi, 360.0]
    if is_position(name) and sweeps:
        usual += [1.0, 2.0 ** round(math.log2(measured))] if measured > 200 else [1.0]
    doubt = 3 * float(np.std(np.diff(motion))) + 1e-3 * span
    for turn in usual:
        starts_right = min(abs(low), abs(low + turn / 2)) <= abs(motion).max() + 1e-3 * turn
        if abs(measured - turn) <= doubt and starts_right and wraps(values, turn) and (sweeps or is_position(name)):
            return turn, True
    return (measured, False) if sweeps and wraps(values, measured) else None
