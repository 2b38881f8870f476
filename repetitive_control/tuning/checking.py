"""Lets a new design learn, and sees that the error falls."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..loop.phase import CYCLES
from ..settings import SettingsError
from .choosing import Choice
from .findings import without_learning
from .judging import RUNAWAY, bearable_sizes, no_better, repeating, weighed
from .listening import Heard
from .recorder import Record
from .rig import AutotuneError
from .session import Session, rms
from .windup import wound_up

_SHORTEST_WINDOW = 100  # samples
_FEWEST_PERIODS = 12
_STILL_FALLING = 0.85  # from one part of the time to the next
_LITTLE = 0.1  # of the error with no learning
_WOUND_UP = (
    "the error did not fall as the correction grew, so the drive does not follow. If it is at a torque limit, "
    "slow the motion down"
)


@dataclass(frozen=True, eq=False)
class Checked:
    choice: Choice
    record: Record  # of the end
    settled: bool


def check(session: Session, heard: Heard, choice: Choice) -> Checked:
    """A joint that does not get better has one gentler try.

    Then it goes back to its baseline, unless it is the last, or coupled with others.
    """
    while True:
        record, settled, failed = _learn(session, heard, choice)
        if not failed:
            return Checked(choice, record, settled)
        # A gentler design would only wind up more slowly, and so pass.
        too_bold = {joint for joint, why in failed.items() if why != _WOUND_UP}
        if untried := too_bold - choice.slowed - set(choice.left_out):
            with suppress(SettingsError):
                choice = _afresh(session, heard, choice.gentler(untried))
                continue
        is_last = len({*failed, *choice.left_out}) == len(session.names)
        if choice.is_coupled or is_last or set(failed) <= set(choice.left_out):
            raise AutotuneError("; ".join(session.of_joint(joint, why) for joint, why in failed.items()))
        choice = _afresh(session, heard, choice.without(failed))


def _afresh(session: Session, heard: Heard, choice: Choice) -> Choice:
    """The correction that did harm goes, and the machine comes to rest from it, before the next try."""
    session.rig.apply(session.plain, without_learning(session.settings))
    session.record(session.now, session.now + 2 * _window(heard))
    return choice


def _window(heard: Heard) -> int:
    return max(round(2 * heard.period), _SHORTEST_WINDOW)


def _learn(session: Session, heard: Heard, choice: Choice) -> tuple[Record, bool, dict[int, str]]:
    """The end of the record, whether the error has settled, and what is wrong with any joint."""
    window = _window(heard)
    judged = window * max(len(heard.record) // (2 * window), 3)
    least, most = _learning_time(session, heard, choice)
    session.rig.report(f"learning for at least {(least + judged) / session.rate:.3g} s")
    session.rig.apply(choice.designs, choice.settings)
    learners = [joint for joint in range(len(session.names)) if joint not in choice.left_out]
    bearable, uncorrected = bearable_sizes(session, heard.record), weighed(session, heard, heard.record)
    little = _LITTLE * bearable_sizes(session, uncorrected)
    start = stop = session.now
    lowest = np.ones(bearable.size)
    while True:
        stop += window
        latest = session.record(stop - window, stop)
        growths = rms(latest.errors) / bearable
        lowest = np.minimum(lowest, growths)
        failed = dict.fromkeys(wound_up(session, heard, choice, latest), _WOUND_UP)
        failed |= dict.fromkeys(_tripped(session), "the guard found that the error grew under the new design")
        failed |= {
            j: f"the error grew {growths[j]:.2g} times under the new design" for j in learners if growths[j] > RUNAWAY
        }
        if failed:
            return heard.record, False, failed
        if stop - start >= least + judged:
            record = session.record(stop - judged, stop)
            first, second = (rms(half) for half in np.array_split(record.errors, 2))
            settled = bool(((second > _STILL_FALLING * first) | (second < 1e-3 * bearable)).all())
            left = repeating(heard, corrected := weighed(session, heard, record))
            # A design that joins within a cycle may take long to find its start. One with no effect only winds up.
            may_fall = (left > little) & (lowest < _STILL_FALLING)
            if (settled and not may_fall[learners].any()) or stop - start >= most + judged:
                break

    before, after = rms(heard.record.errors), rms(record.errors)
    failed = {
        joint: f"the error did not fall: its RMS went from {before[joint]:.3g} to {after[joint]:.3g}"
        for joint in no_better(session, heard, learners, uncorrected, corrected, left)
    }
    return record, settled, failed


def _tripped(session: Session) -> list[int]:
    return [session.names.index(name) for name in session.rig.tripped]


def _learning_time(session: Session, heard: Heard, choice: Choice) -> tuple[float, float]:
    """The least and the most, in samples."""
    asked = session.settings["autotune.settling_periods"] * heard.period
    times = [
        design.certificate.settling_time or math.inf
        for design in choice.designs
        if design.assembly.learns and design.settings["phase.source"] not in CYCLES
    ]
    least = np.clip(max(times, default=0) * session.rate, _FEWEST_PERIODS * heard.period, asked) if times else 0
    return max(float(least), 6 * heard.period), (3 if times else 1) * asked
