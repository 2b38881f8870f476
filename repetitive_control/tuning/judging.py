"""Whether an error under a new design is better than the one that was heard."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .listening import Heard
from .recorder import Record
from .session import Session, rms
from .shafts import evened, is_shaft

RUNAWAY = 2.5  # times the error with no learning
_FALLEN = 0.7  # of what repeats


def repeating(heard: Heard, record: Record) -> np.ndarray:
    """The RMS of what repeats in each joint's error, its constant part included."""
    rests = record.errors.var(0)
    for joint, pattern in enumerate(heard.patterns):
        if pattern:  # from n periods, the first is too low by 1/n and the second too high by 2/n
            rests[joint] = (
                2 * pattern.rest(record, joint).var() + pattern.rest(record, joint, held_out=True).var()
            ) / 3
    return np.sqrt(np.maximum(rms(record.errors) ** 2 - rests, 0))


def bearable_sizes(session: Session, uncorrected: Record) -> np.ndarray:
    """A quiet joint may be shaken a little by the correction of a loud one."""
    sizes = rms(uncorrected.errors)
    return np.array([max(sizes[joint], 0.1 * sizes[session.peers(joint)].max()) for joint in range(sizes.size)])


def weighed(session: Session, heard: Heard, record: Record) -> Record:
    """So that the rounding of a shaft's speed does not hide what the shaft does."""
    errors = record.errors
    for joint, pattern in enumerate(heard.patterns):
        if is_shaft(session, pattern, joint):
            errors[:, joint] = evened(errors[:, joint])
    return replace(record, measurements=record.references - errors)


def no_better(
    session: Session, heard: Heard, learners: list[int], uncorrected: Record, record: Record, left: np.ndarray
) -> list[int]:
    """`left` is what repeats in the record."""
    after, repeated = rms(record.errors), repeating(heard, uncorrected)
    # An error that has only become irregular has not gone.
    irregular = after**2 - RUNAWAY**2 * (rms(uncorrected.errors) ** 2 - repeated**2)
    left = np.sqrt(np.maximum(left**2, irregular))
    if (left > _FALLEN * repeated)[learners].all():
        return learners
    # A joint that had next to no error has little to show, and counts only if it has clearly got worse.
    worse = after > (1 + 3 / math.sqrt(2 * len(record))) * bearable_sizes(session, uncorrected)
    return [joint for joint in learners if worse[joint]]
