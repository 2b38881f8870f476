"""State-space systems without the states that no command reaches and no measurement sees."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

from .modal import block_poles, decoupled
from .state_space import cascade

Matrices = tuple[np.ndarray, np.ndarray, np.ndarray]

_SAME_POLE = 1e-5  # relative; the roots of equal factors of two polynomials are this near
_NOTHING = 1e-9  # of what the other joints get from the same states


def minimal(a: np.ndarray, b: np.ndarray, c: np.ndarray, entry: tuple[int, int] | None = None) -> Matrices:
    """Of the whole system, or of one `entry` by its row and column. `a` is as `decoupled` gives it."""
    poles, parts = block_poles(a), []
    sizes = np.maximum.outer(np.abs(poles), np.abs(poles))
    near = np.abs(poles[:, None] - poles) <= _SAME_POLE * sizes + 1e-9 * sizes.max(initial=0)
    count, clusters = connected_components(near | (a != 0), directed=False)
    row, column = ([entry[0]], [entry[1]]) if entry else (list(range(len(c))), list(range(b.shape[1])))
    for states in (np.flatnonzero(clusters == cluster) for cluster in range(count)):
        own, into, out = a[np.ix_(states, states)], b[states][:, column], c[row][:, states]
        basis = _reached(own, into, np.abs(b[states]).max())
        own, into, out = basis.T @ own @ basis, basis.T @ into, out @ basis
        basis = _reached(own.T, out.T, np.abs(c[:, states]).max())
        parts.append((basis.T @ own @ basis, basis.T @ into, out @ basis))
    if not any(own.size for own, _, _ in parts):
        return np.zeros((0, 0)), np.zeros((0, len(column))), np.zeros((len(row), 0))
    blocks, intos, outs = zip(*(part for part in parts if part[0].size), strict=True)
    return block_diag(*blocks), np.vstack(intos), np.hstack(outs)


def _reached(a: np.ndarray, b: np.ndarray, size: float) -> np.ndarray:
    """An orthonormal basis of the states that `b` leads to. The identity where those are all, which costs no digits."""
    basis, fresh = np.zeros((len(a), 0)), b
    while fresh.size and basis.shape[1] < len(a):
        for _ in range(2):
            fresh = fresh - basis @ (basis.T @ fresh)
        directions, lengths, _ = np.linalg.svd(fresh, full_matrices=False)
        directions = directions[:, lengths > _NOTHING * size]
        basis, fresh, size = np.hstack([basis, directions]), a @ directions, np.abs(a).max()
    return np.eye(len(a)) if basis.shape[1] >= len(a) else basis


def realised(
    entries: Sequence[Sequence[tuple[np.ndarray, np.ndarray]]], centre: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """a, b, c and d of a square matrix of numerators and denominators, whose roots are taken from `centre`.

    Entries that share a pole must share its state. A second copy of an integrator could never be held.
    """
    count = len(entries)
    blocks, intos, outs, d = [], [np.zeros((0, count))], [np.zeros((count, 0))], np.zeros((count, count))
    for row, column in np.ndindex(count, count):
        num, den = (np.trim_zeros(np.asarray(part, dtype=float), "f") for part in entries[row][column])
        if not num.size:
            continue
        chain = cascade(np.roots(num) - centre, np.roots(den) - centre, num[0] / den[0])
        d[row, column] = chain.d
        if chain.b.size:
            own, into, out = decoupled(chain.a, chain.b[:, None], chain.c[None, :])
            blocks.append(own)
            intos.append(into * np.eye(count)[column])
            outs.append(out * np.eye(count)[:, [row]])
    if not blocks:
        return np.zeros((0, 0)), intos[0], outs[0], d
    a, b, c = minimal(block_diag(*blocks), np.vstack(intos), np.hstack(outs))
    return a + centre * np.eye(len(a)), b, c, d
