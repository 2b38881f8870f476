"""Keeps a wild measurement out of the memory, from where it would come back every period."""

from __future__ import annotations

import math

_TIMES_USUAL = 10.0
_PEAK_KEPT = 0.999  # each sample
_RECORD_KEPT = 0.15  # so that a loop that has converged still believes the changes that it began with
_SLACK_KEPT = 0.98  # each sample; the measurement follows a change of the reference some time later
_FIRST_SAMPLES = 8
_ABSURD = 100.0  # times the limit, and the size of the signal
_DOUBTED, _DOUBTED_IF_ABSURD = 2, 8  # samples in a row


class JumpFilter:
    """Doubts a change between samples that is over `max_jump`, or ten times the usual one, until it lasts."""

    def __init__(self, max_jump: float | None) -> None:
        self._max_jump = max_jump
        self._believed = math.nan
        self._doubted = math.nan
        self._reference = math.nan
        self._usual = 0.0  # a decaying peak of the change between samples
        self._least_usual = 0.0
        self._slack = 0.0  # for recent changes of the reference
        self._samples = 0
        self._doubts = 0

    def take_over(self, old: JumpFilter) -> None:
        """Go on from what another filter has seen."""
        vars(self).update(vars(old), _max_jump=self._max_jump)

    def believes(self, measurement: float, reference: float) -> bool:
        """Call it for each finite measurement. The reference is NaN while there is none."""
        moved = abs(reference - self._reference)
        self._slack = self._slack * _SLACK_KEPT + (2 * moved if moved < 1e300 else 0.0)
        self._reference = reference
        size = abs(reference) if abs(reference) > 1 else 1.0
        if not self._samples:
            return self._believes_first(measurement, size)

        change, limit = abs(measurement - self._believed), self._max_jump or self._limit(size)
        if change > limit:
            absurd = change > _ABSURD * max(limit, size)
            if self._doubts < (_DOUBTED_IF_ABSURD if absurd else _DOUBTED):
                self._doubts += 1
                self._doubted = measurement
                return False
            # The step says nothing of what is usual, but the motion after it does.
            change = 0.0 if absurd else min(abs(measurement - self._doubted), change)
        else:
            change /= self._doubts + 1
        self._usual = max(change, self._usual * _PEAK_KEPT, self._least_usual)
        if change > self._slack:  # a move on command is not remembered for ever
            self._least_usual = max(self._least_usual, _RECORD_KEPT * change)
        self._believed, self._doubts = measurement, 0
        self._samples += 1
        return True

    def _limit(self, size: float) -> float:
        """Until the signal has shown how it moves, its size has to stand in, or else one unit."""
        limit = _TIMES_USUAL * self._usual + self._slack
        if self._samples < _FIRST_SAMPLES:
            return max(limit, _TIMES_USUAL * size)
        return limit if self._usual else limit + size

    def _believes_first(self, measurement: float, size: float) -> bool:
        if abs(measurement) > _TIMES_USUAL * _ABSURD * size and self._doubts < _DOUBTED_IF_ABSURD:
            self._doubts += 1
            return False
        self._believed, self._doubts, self._samples = measurement, 0, 1
        distance = abs(self._reference - measurement)
        self._slack = 2 * distance if distance < _TIMES_USUAL * _ABSURD * size else 0.0
        return True
