"""Finds the moves of a reference that goes from rest to rest, and the programs that they make up."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .repeating import Table

_RESTING = 1e-3  # of the highest speed
_LEAST_REST = 0.01  # of the time; a sine is as slow for far less
_ALIKE = 0.02  # of a move's way, and of its duration
_SHAPE_POINTS = 9


@dataclass(frozen=True, eq=False)
class Moves:
    """Only those that begin and end within the record. Times are in samples."""

    onsets: np.ndarray  # at which each is clearly under way
    begins: np.ndarray  # its first change, and its last
    ends: np.ndarray
    kinds: np.ndarray  # equal for moves that are alike
    middles: np.ndarray  # at which each has gone half its way, also between two samples
    cut_off: float  # the onset of a move that the record ends in; infinite for none

    def table(self, count: int) -> Table:
        """What a move leaves behind reaches into the next, so that depends on the one before."""
        move = np.searchsorted(self.onsets, np.arange(count), "right") - 1
        contexts = self.kinds * (self.kinds.max() + 1) + np.r_[self.kinds[self._before_the_first()], self.kinds[:-1]]
        rounds = np.array([np.count_nonzero(contexts[:k] == context) for k, context in enumerate(contexts)])
        # Moves start between two samples, and half a sample's slip of a fast one would drown a gentle excitation.
        firsts = np.unique(self.kinds, return_index=True)[1][self.kinds]
        starts = self.onsets[firsts] + (self.middles - self.middles[firsts]).round(6)
        samples = np.arange(count)
        places = 2 * count * contexts[move] + samples - starts[move]
        # Nothing is known of the moves that the record's ends cut off, so each of their samples stands alone.
        return Table.by_places(np.where((move < 0) | (samples >= self.cut_off), -count - samples, places), rounds[move])

    def _before_the_first(self) -> int:
        again = np.flatnonzero(self.kinds[1:] == self.kinds[0])
        return int(again[0]) if again.size else 0

    def starts(self) -> np.ndarray:
        """The moves with which a program begins: after a pause that varies, or after various others."""
        pauses, later = self.begins[1:] - self.ends[:-1], self.kinds[1:]
        recurring = [kind for kind in np.unique(later) if np.count_nonzero(later == kind) > 1]
        if not recurring:
            return np.zeros(0, int)
        leeway = 2 + _ALIKE * np.median(self.ends - self.begins)
        first = [
            kind
            for kind in recurring
            if np.ptp(pauses[later == kind]) > leeway or np.ptp(self.kinds[:-1][later == kind]) > 0
        ]
        if not first:  # it never varies, so any move that comes once a cycle will do
            fewest = min(np.count_nonzero(later == kind) for kind in recurring)
            rare = [kind for kind in recurring if np.count_nonzero(later == kind) <= fewest + 1]
            first = [max(rare, key=lambda kind: pauses[later == kind].mean())]
        return np.flatnonzero(np.isin(self.kinds, first))

    def programs(self) -> dict[tuple[int, ...], list[int]]:
        """The kinds of each one's moves, and the length of each of its runs without the pause."""
        found: dict[tuple[int, ...], list[int]] = {}
        for first, following in pairwise(self.starts()):
            length = min(self.ends[following - 1] + 1, self.begins[following]) - self.begins[first]
            found.setdefault(tuple(self.kinds[first:following]), []).append(int(length))
        return found


def find_moves(references: np.ndarray) -> Moves | None:
    """A column for each joint. None if they never move, or never rest."""
    speeds = np.r_[0, np.linalg.norm(np.diff(references, axis=0), axis=1)]
    moving = speeds > _RESTING * speeds.max()
    edges = np.flatnonzero(np.diff(np.r_[False, moving, False])).reshape(-1, 2)
    # Where it merely turns round, a sample may be slow by chance.
    lasting = edges[1:, 0] - edges[:-1, 1] > 1
    edges = np.c_[edges[np.r_[True, lasting], 0], edges[np.r_[lasting, True], 1]] if edges.size else edges
    cut_off = edges[-1, 0] if moving[-1] else np.inf
    edges = edges[(edges[:, 0] > 1) & (edges[:, 1] < speeds.size)]
    if not edges.size or 1 - moving.mean() < _LEAST_REST:
        return None

    shapes: list[tuple[int, np.ndarray]] = []
    begins, ends, kinds, middles = [], [], [], []
    for onset, stop in edges.tolist():
        begin, end = onset, stop - 1
        while begin > 1 and 0 < speeds[begin - 1] < speeds[begin]:
            begin -= 1
        while end + 1 < speeds.size and 0 < speeds[end + 1] < speeds[end]:
            end += 1
        shape = references[np.linspace(onset - 1, stop - 1, _SHAPE_POINTS).round().astype(int)]
        near = _ALIKE * speeds[onset:stop].sum() + 2 * speeds[onset:stop].max() * (stop - onset > _SHAPE_POINTS)
        alike = (
            kind
            for kind, (duration, other) in enumerate(shapes)
            if abs(duration - (stop - onset)) <= 2 + 2 * _ALIKE * duration
            and np.linalg.norm(other - shape, axis=1).max() < near
        )
        kinds.append(next(alike, len(shapes)))
        shapes += [(stop - onset, shape)] * (kinds[-1] == len(shapes))
        begins.append(begin)
        ends.append(end)
        way = np.cumsum(speeds[begin : end + 1])
        middles.append(begin + np.interp(way[-1] / 2, way, np.arange(way.size)))
    return Moves(edges[:, 0], np.array(begins), np.array(ends), np.array(kinds), np.array(middles), cut_off)
