"""Changes the states of a system so that its modes no longer touch each other."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack, matrix_balance, schur

_MOST_MIXING = 1e4  # a larger change of states would cost digits, so such modes stay together


def decoupled(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same system, with any number of inputs and outputs, by the method of Bavely and Stewart (1979).

    The new `a` has a block for each mode or cluster of modes, so a step costs little more than there are states.
    A cluster is lower triangular, but for the 2 × 2 blocks of its pairs of poles.
    """
    balanced, (scales, order) = matrix_balance(a, separate=True)
    form, basis = schur(balanced)
    b, c = basis.T @ (b[order] / scales[:, None]), (c[:, order] * scales) @ basis
    start = end = 0
    while (end := end + _size(form, end)) < len(form):
        here, rest = slice(start, end), slice(end, None)
        mixing, scale, close = lapack.dtrsyl(form[here, here], form[rest, rest], -form[here, rest], isgn=-1)
        if not close and scale == 1 and np.abs(mixing).max() < _MOST_MIXING:
            b[here] -= mixing @ b[rest]
            c[:, rest] += c[:, here] @ mixing
            form[here, rest], start = 0, end
        else:  # the cluster grows by the mode that is nearest to it
            poles = block_poles(form.T)
            nearest = end + np.abs(poles[rest, None] - poles[here]).min(1).argmin()
            form, turn, _ = lapack.dtrexc(form, np.eye(len(form)), nearest + 1, end + 1)
            b, c = turn.T @ b, c @ turn
    return form[::-1, ::-1].copy(), b[::-1].copy(), c[:, ::-1].copy()


def _size(upper: np.ndarray, start: int) -> int:
    return 2 if start + 1 < len(upper) and upper[start + 1, start] else 1


def diagonal_blocks(lower: np.ndarray) -> list[slice]:
    """Of a matrix that is lower triangular but for 2 × 2 blocks."""
    blocks, start = [], 0
    while start < len(lower):
        blocks.append(slice(start, start := start + _size(lower.T, start)))
    return blocks


def block_poles(lower: np.ndarray) -> np.ndarray:
    """The eigenvalues of such a matrix, in the order of its states."""
    poles = np.diag(lower).astype(complex)
    first = np.flatnonzero(np.diag(lower, 1))
    pairs = np.stack([first, first + 1], 1)
    poles[pairs] = np.linalg.eigvals(lower[pairs[:, :, None], pairs[:, None, :]])
    return poles
