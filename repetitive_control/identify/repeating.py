"""Takes from signals whatever repeats with a phase, by fitting a table over that phase."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

_SWEEPS = 4  # over unrelated phases, which are fitted in turn
_SPLINE = np.array([[-1, 3, -3, 1], [3, -6, 3, 0], [-3, 0, 3, 0], [1, 4, 1, 0]]) / 6
_RIDGE = 1e-9  # a table has entries that no sample reaches


@dataclass(frozen=True, eq=False)
class Table:
    """Where each sample lies in it."""

    weights: sparse.csr_array  # a row for each sample, and a column for each entry
    rounds: np.ndarray  # the number of each sample's period
    turns: bool = False  # it goes round, and does not start anew

    @classmethod
    def by_turns(cls, turns: np.ndarray, size: int, parts: int = 1) -> Table:
        """A cubic spline of `size` entries. Each of so many `parts` of the record has a table of its own."""
        place, count = turns % 1 * size, turns.size
        below, share = np.floor(place).astype(int), place % 1
        first = size * (np.arange(count) * parts // count)
        columns = first[:, None] + (below[:, None] + np.arange(4)) % size
        shares = np.vander(share, 4) @ _SPLINE
        weights = shares.ravel(), columns.ravel(), np.arange(0, 4 * count + 1, 4)
        return cls(sparse.csr_array(weights, (count, size * parts)), np.floor(turns).astype(int), True)

    @classmethod
    def by_keys(cls, keys: np.ndarray, rounds: np.ndarray) -> Table:
        """Samples with the same key have the same value."""
        columns = np.unique(keys, return_inverse=True)[1]
        return cls(sparse.csr_array((np.ones(keys.size), columns, np.arange(keys.size + 1))), rounds)

    @classmethod
    def by_places(cls, places: np.ndarray, rounds: np.ndarray) -> Table:
        """Linear between entries at the whole places."""
        below, share = np.floor(places).astype(int), places % 1
        columns = np.unique(np.c_[below, below + 1].ravel(), return_inverse=True)[1]
        weights = np.c_[1 - share, share].ravel(), columns, np.arange(0, columns.size + 1, 2)
        return cls(sparse.csr_array(weights), rounds)

    def fitted(self, signals: np.ndarray, held_out: bool) -> np.ndarray:
        if not held_out:
            return self.weights @ entries_of(self.weights, signals)
        odd, fitted = self.rounds % 2 == 1, np.empty_like(signals)
        for own, other in ((odd, ~odd), (~odd, odd)):
            # Against unseen samples an entry that one sample barely touches must not count in full.
            entries = entries_of(self.weights[np.flatnonzero(other)], signals[other], ridge=1e-3)
            fitted[own] = self.weights[np.flatnonzero(own)] @ entries
        return fitted


def entries_of(weights: sparse.csr_array, signals: np.ndarray, ridge: float = _RIDGE) -> np.ndarray:
    normal = sparse.csc_matrix(weights.T @ weights + ridge * sparse.identity(weights.shape[1]))
    return splu(normal).solve(weights.T @ signals)


def what_is_left(signals: np.ndarray, tables: Sequence[Table], *, held_out: bool = False) -> np.ndarray:
    """A column for each signal. With `held_out` each period is predicted from others, so a fine table gains nothing."""
    left = signals - signals.mean(0)
    parts = [np.zeros_like(left) for _ in tables]
    for _ in range(_SWEEPS if len(tables) > 1 else 1):
        for place, table in enumerate(tables):
            whole = left + parts[place]
            parts[place] = table.fitted(whole, held_out)
            left = whole - parts[place]
    return left
