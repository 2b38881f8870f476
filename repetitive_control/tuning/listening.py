"""Listens to the machine at its work, until it is clear what each joint's error repeats with."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..identify.moves import find_moves
from ..identify.shaft import Balance
from ..loop.phase import CYCLES
from .patterns import Pattern, candidates, reviewed, strongest, turns_of
from .recorder import Record
from .rig import AutotuneError
from .session import Session, rms
from .shafts import are_orders, evened, is_only_rounding, is_shaft, with_orders_that_pay

_FIRST, _MOST = 512, 1 << 17  # samples
_SHORTEST = 0.5  # s; in less, a frequency that moves does not show it
_STILL = 10.0  # s, for which a machine may stand or stick before it starts
_LONGER = 1.5
_AS_GOOD = 1.3  # times the RMS that the best pattern leaves
_CLOSE = 0.03  # of the error's RMS, within which patterns are as good whatever the best leaves
_WORTH_IT = 0.9  # the most of the error's RMS that a pattern may leave


@dataclass(frozen=True, eq=False)
class Heard:
    record: Record  # with no learning
    start: int  # of that, in the recorder
    patterns: list[Pattern | None]  # for each joint
    rests: np.ndarray  # the RMS of what does not repeat

    @property
    def period(self) -> float:
        return max(pattern.period for pattern in self.patterns if pattern)


def listen(session: Session) -> Heard:
    longest = min(each.settings["autotune.listening_time"] for each in session.plain)
    most = min(max(round(longest * session.rate), _FIRST // 2), _MOST)
    began, count = session.now, max(_FIRST, round(_SHORTEST * session.rate))
    while True:
        count = min(count, most)
        session.rig.report(f"listening for {count / session.rate:.3g} s")
        # The first quarter gives the old correction time to go.
        record = session.record(start := began + count // 4, began + count)
        if not np.ptp(record.measurements, axis=0).any():
            if count == most or count >= _STILL * session.rate:
                cause = f"the sensor reads a constant {record.measurements[0, 0]:g}"
                raise AutotuneError(f"{cause}; it may be dead, or the machine is not at its work")
        elif count == most or not _shows_more_later(session, record, most / count):
            found = [_best(session, record, joint) for joint in range(len(session.names))]
            patterns, rests = [pattern for pattern, _ in found], np.array([rest for _, rest in found]).T
            if any(patterns) and (count == most or _is_clear(session, record, patterns, rests)):
                return Heard(record, start, _shared(record, patterns), rms(rests))
        if count == most:
            hint = "If it works in cycles, give their starts, or a reference that stands exactly still between them"
            cause = f"there is no periodic error in {count / session.rate:.3g} s of the measurement"
            raise AutotuneError(f"{cause}. {hint}" if np.ptp(record.references, axis=0).any() else cause)
        count = round(count * _LONGER)


def review(session: Session, heard: Heard, balances: Sequence[Balance | None]) -> Heard:
    """With all that has been recorded since, excitation and all."""
    record = session.record(heard.start, session.now)
    patterns = list(heard.patterns)
    for joint, (pattern, balance) in enumerate(zip(heard.patterns, balances, strict=True)):
        if pattern and balance:
            patterns[joint] = with_orders_that_pay(session, pattern, joint, balance)
        elif pattern:
            patterns[joint] = reviewed(pattern, record, joint, session.plain[joint].settings, heard.rests[joint])
    return replace(heard, patterns=patterns)


def _shows_more_later(session: Session, record: Record, times: float) -> bool:
    """Whether a shaft or a program has yet to come round often enough, and will if it is heard `times` as long."""
    for joint, design in enumerate(session.plain):
        turns = turns_of(record, joint, design.settings["phase.travel"])
        if turns is not None and np.ptp(turns) < 6 <= np.ptp(turns) * times:
            return True
    moves = find_moves(record.references)
    return bool(moves and moves.kinds.size > 1 and max(map(len, moves.programs().values()), default=0) < 6)


def _best(session: Session, record: Record, joint: int) -> tuple[Pattern | None, np.ndarray]:
    """And what it leaves."""
    settings, error = session.plain[joint].settings, record.errors[:, joint]
    found, follows_shaft, named = [], False, session.settings["phase.source"]
    for pattern in candidates(record, joint, settings, session.names) if np.ptp(error) else ():
        # A shaft that all but stalls lingers at one angle, so the clock seems to explain more of the very same load.
        if follows_shaft and pattern.families and are_orders(session, record, joint, strongest(pattern.families)):
            break
        found.append((pattern, rest := pattern.rest(record, joint, held_out=True)))
        is_wanted = named in ("clock", pattern.source)
        if is_wanted and is_shaft(session, pattern, joint) and evened(rest).std() < _WORTH_IT * evened(error).std():
            if is_only_rounding(record.measurements[:, joint], rest):  # whose lines are no error of the shaft's
                return pattern, rest
            follows_shaft = rest.std() < _WORTH_IT * error.std()
        if rest.std() < _CLOSE * error.std() and is_wanted:
            break
    # The source that the user has named comes first.
    found.sort(key=lambda pair: pair[0].source != named or pair[0].source == "clock")
    lowest = min((rest.std() for _, rest in found), default=np.inf)
    for pattern, rest in found:
        # The lines of the clock have been told from the noise already, however small they are.
        stands_out = pattern.source == "clock" or rest.std() < _WORTH_IT * error.std()
        if stands_out and pattern.powers.any() and rest.std() < max(_AS_GOOD * lowest, _CLOSE * error.std()):
            return pattern, rest
    return None, error - error.mean()


def _shared(record: Record, patterns: list[Pattern | None]) -> list[Pattern | None]:
    """A joint that stands through the others' cycle may sag. If it shows only noise, learning would make it hunt."""
    cycle = next((each for each in patterns if each and each.source in CYCLES), None)
    sizes, noises = rms(record.errors), np.diff(record.errors, axis=0).std(0) / np.sqrt(2)
    return [
        pattern or (cycle if size > _AS_GOOD * noise else None)
        for pattern, size, noise in zip(patterns, sizes, noises, strict=True)
    ]


def _is_clear(session: Session, record: Record, patterns: list[Pattern | None], rests: np.ndarray) -> bool:
    sizes = record.errors.std(0)
    for joint, (pattern, rest) in enumerate(zip(patterns, rests.T, strict=True)):
        if pattern and pattern.source != "clock" and pattern.source != "error":
            explained = True
        else:
            # Noise changes from sample to sample. A smooth rest may be a line too slow to have shown yet.
            explained = rest.std() <= 0.1 * sizes[session.peers(joint)].max() or np.diff(rest).std() > 0.5 * rest.std()
        if not explained or (pattern and pattern.heard < 1):
            return False
    return True
