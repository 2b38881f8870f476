"""Tells a correction that grows because the drive does not follow it, as at a torque limit of the drive's own."""

from __future__ import annotations

import numpy as np
from scipy.signal import periodogram

from ..designing.designer import Design
from ..lti import MeasuredPlant
from .recorder import Record


def expected_move(design: Design, joint: int, uncorrected: Record, record: Record) -> float:
    """The RMS by which the correction would move the joint if it answered as was measured.

    0 under a baseline, whose own clamp stops a windup, and for coupled joints, whose corrections may cancel.
    """
    problem = design.problem
    if problem.baseline or design.coupled:
        return 0.0
    gain = problem.feedforward_gain
    before, after = (each.commands[:, joint] - gain * each.references[:, joint] for each in (uncorrected, record))
    after = after[np.isfinite(after)]
    if after.size < 4:
        return 0.0
    hz, densities = (each[1:] for each in periodogram(after, problem.sample_rate, "hann"))
    known = problem.plant.covers(hz) if isinstance(problem.plant, MeasuredPlant) else hz > 0
    power = hz[0] * densities[known] @ np.abs(problem.baseline_loop(hz[known])[0]) ** 2
    constant = (after.mean() - np.nanmean(before)) / gain if gain else 0.0
    return float(np.sqrt(power + constant**2))
