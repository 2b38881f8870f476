"""What autotune has achieved, and what limits it, in a few sentences."""

from __future__ import annotations

import numpy as np

from ..loop.phase import CYCLES
from .checking import Checked
from .judging import repeating
from .listening import Heard
from .measuring import Measured
from .session import Session, rms


def summary(session: Session, heard: Heard, measured: Measured, checked: Checked) -> str:
    choice, several = checked.choice, len(session.names) > 1
    learners = [joint for joint in range(len(session.names)) if joint not in choice.left_out]
    before, left = repeating(heard, heard.record), repeating(heard, checked.record)
    # Each quantity counts the same, whatever its unit.
    units = np.array([np.linalg.norm(before[session.peers(joint)]) or 1.0 for joint in range(before.size)])
    unseen = checked.record.errors.std(0) * (2 / len(checked.record)) ** 0.25  # so much may hide in the noise
    removed = min(1 - float(np.linalg.norm(np.maximum(left, unseen) / units) / np.linalg.norm(before / units)), 0.999)
    kinds = dict.fromkeys(pattern.description for joint in learners if (pattern := heard.patterns[joint]))
    lines = [f"Removed {removed:.1%} of the periodic error {', and '.join(kinds)}."]
    if several:
        lines.append(
            "The joints are coupled, and learn together."
            if choice.is_coupled
            else f"The joints learn apart, since each moves the others by at most {choice.interaction:.0%} as much."
        )
    lines += [session.of_joint(j, _of_joint(session, heard, measured, checked, j, left[j])) for j in range(left.size)]
    notes = dict.fromkeys(note for joint in learners for note in choice.designs[joint].warnings)
    return "\n".join([*lines, *notes, f"The settings and the record are in {session.folder}."])


def _of_joint(session: Session, heard: Heard, measured: Measured, checked: Checked, joint: int, left: float) -> str:
    before, after = heard.record.errors[:, joint], checked.record.errors[:, joint]
    figures = (
        f"The error's RMS went from {rms(before):.3g} to {rms(after):.3g}, and its constant part from "
        f"{before.mean():.2g} to {after.mean():.2g}"
    )
    if joint in checked.choice.left_out:
        return f"{figures}. It learns nothing, because {checked.choice.left_out[joint]}."
    method = checked.choice.designs[joint].method + ", slowed after a first try failed" * (
        joint in checked.choice.slowed
    )
    return f"{figures}, by {method}. {_limit(session, measured, checked, joint, left)}."


def _limit(session: Session, measured: Measured, checked: Checked, joint: int, left: float) -> str:
    error, commands = checked.record.errors[:, joint], checked.record.commands[:, joint]
    clamped = np.isin(commands, session.plain[joint].problem.limits).mean()
    if clamped > 0.01:
        return f"The command is at command_limits {clamped:.0%} of the time, which limits it"
    if error.mean() ** 2 > np.mean(error**2) / 2:
        return "Most of the rest is constant; an integral gain, baseline.ki, removes that"
    if not checked.settled:
        return "It is still falling"
    if left**2 < np.mean(error**2) / 2:
        return "Most of the rest does not repeat, so no learning can remove it"
    power = np.cumsum(np.abs(np.fft.rfft((error - error.mean()) * np.hanning(error.size))) ** 2)
    middle = np.searchsorted(power, power[-1] / 2) * session.rate / error.size
    held = f"; the excitation stopped growing since {why}" if (why := measured.held_back.get(joint)) else ""
    design = checked.choice.designs[joint]
    if design.settings["phase.source"] in CYCLES and middle < design.problem.lines.max(initial=0):
        cause = "friction, or runs that are not quite alike, leave it"
    else:
        cause = "the design takes no more there, for its margin"
    return f"Most of the rest repeats, round {middle:.4g} Hz: {cause}{held}"
