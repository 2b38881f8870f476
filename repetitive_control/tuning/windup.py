"""Tells a correction that grows because the drive does not follow it, as at a torque limit of the drive's own."""

from __future__ import annotations

import numpy as np
from scipy.signal import periodogram

from ..designing.designer import Design
from ..lti import MeasuredPlant
from .choosing import Choice
from .judging import RUNAWAY
from .listening import Heard
from .recorder import Record
from .session import Session, rms


def wound_up(session: Session, heard: Heard, choice: Choice, record: Record) -> list[int]:
    """No correction needs to move a joint by much more than the largest error there is, or was."""
    sizes = np.maximum(rms(heard.record.errors), rms(record.errors))
    return [
        joint
        for joint, design in enumerate(choice.designs)
        if joint not in choice.left_out
        and _expected_move(design, joint, heard, record) > RUNAWAY * sizes[session.peers(joint)].max()
    ]


def _expected_move(design: Design, joint: int, heard: Heard, record: Record) -> float:
    """The RMS by which the correction would move the joint if it answered as was measured.

    0 under a baseline, whose own clamp stops a windup, and for coupled joints, whose corrections may cancel.
    """
    problem, pattern = design.problem, heard.patterns[joint]
    if problem.baseline or design.coupled or not pattern:
        return 0.0
    gain = problem.feedforward_gain
    before, after = (each.commands[:, joint] - gain * each.references[:, joint] for each in (heard.record, record))
    after = after[np.isfinite(after)]
    if after.size < 4:
        return 0.0
    hz, densities = (each[1:] for each in periodogram(after, problem.sample_rate, ("tukey", 0.25)))
    known = hz > 0.7 * pattern.frequencies[0]  # lower, a strong plant would make much of what the window spreads
    if isinstance(problem.plant, MeasuredPlant):
        known &= problem.plant.covers(hz)
    power = hz[0] * densities[known] @ np.abs(problem.baseline_loop(hz[known])[0]) ** 2
    constant = (after.mean() - np.nanmean(before)) / gain if gain else 0.0
    return float(np.sqrt(power + constant**2))
