"""The filter designs of Eielsen, Teo and Fleming, from samples of a response. Angles are in radians a sample."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

_CELLS = 300  # in which the over-bound sees only the highest sample
_LEAST_DENOMINATOR = 1e-3  # γ_a, as a share of the denominator's mean
_REWEIGHTINGS = 3
_EXCHANGES = 30


def windowed_inverse(inverse: np.ndarray, advance: int, half: int, tail: int) -> np.ndarray:
    """Equations 7 to 14: taps under a Hann window whose top looks `advance` ahead, `half` before it and `tail` after.

    `inverse` is sampled evenly from 0 to π. More samples than taps make the window average the noise between them.
    """
    window = np.r_[np.hanning(2 * half + 3)[1 : half + 1], np.hanning(2 * tail + 3)[tail + 1 : -1]]
    return np.fft.irfft(inverse)[np.arange(-half, tail + 1) - advance] * window


def cosines(angles: np.ndarray, order: int) -> np.ndarray:
    """Ω of equation 23. It takes the middle tap of a zero-phase filter, and those after it, to its response."""
    return np.cos(np.outer(angles, np.arange(order + 1))) * np.r_[1, np.full(order, 2)]


def zero_phase_response(taps: np.ndarray, angles: np.ndarray) -> np.ndarray:
    half = taps.size // 2
    return np.polynomial.chebyshev.chebval(np.cos(angles), np.r_[taps[half], 2 * taps[half + 1 :]])


def over_bound(angles: np.ndarray, sizes: np.ndarray, order: int, corner: float = np.pi / 2) -> np.ndarray:
    """Equations 33 to 47: a rational magnitude that is nowhere under the positive `sizes`, at the same rising angles.

    An all-pass change of variable, which keeps the order, moves `corner` to the middle of the band. The denominator
    has a mean of 1 instead of a last coefficient of 1, and the error is relative, so that γ_a suits any data.
    """
    return _over_bound(*(np.asarray(each, float).tobytes() for each in (angles, sizes)), order, float(corner)).copy()


@lru_cache(16)  # a retune mostly asks for the same bound again, and its programs are most of a design's time
def _over_bound(angle_bytes: bytes, size_bytes: bytes, order: int, corner: float) -> np.ndarray:
    from scipy.optimize import linprog

    angles, sizes = np.frombuffer(angle_bytes), np.frombuffer(size_bytes)
    warped = 2 * np.arctan(np.tan(angles / 2) / np.tan(corner / 2))
    cells = np.minimum((warped / np.pi * _CELLS).astype(int), _CELLS - 1)
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    peaks = np.maximum.reduceat(sizes, starts) ** 2
    ends = np.r_[starts[1:], sizes.size] - 1
    basis = cosines(np.r_[warped[starts], warped[ends]], order)
    excess = np.hstack([basis / np.tile(peaks, 2)[:, None], -basis])
    everywhere = cosines(np.linspace(0, np.pi, 2 * _CELLS), order)
    constraints = -np.vstack([excess, np.hstack([np.zeros_like(everywhere), everywhere])])
    limits = np.r_[np.zeros(len(excess)), np.full(len(everywhere), -_LEAST_DENOMINATOR)]
    free = [(None, None)]

    best, weights, at_samples = np.full(sizes.size, sizes.max()), np.ones(len(excess)), cosines(warped, order)
    for _ in range(_REWEIGHTINGS):
        result = linprog(weights @ excess, constraints, limits, bounds=free * (order + 1) + [(1, 1)] + free * order)
        if not result.success:
            break
        b, a = np.split(result.x, 2)
        # The constraints hold at the cells' ends, and only to the solver's tolerance.
        fitted = np.sqrt(np.maximum(at_samples @ b / np.maximum(at_samples @ a, _LEAST_DENOMINATOR / 2), sizes**2))
        best = min(best, fitted, key=lambda bound: np.log(bound[starts]).sum())
        # Equation 47 weighs the error by the denominator. The next round takes that out.
        weights = 1 / np.maximum(basis @ a, _LEAST_DENOMINATOR)
        weights /= weights.mean()
    return best


def bounded_filter(
    angles: np.ndarray, wanted: np.ndarray, ceiling: np.ndarray, weights: np.ndarray, half: int
) -> np.ndarray:
    """Equation 25: the zero-phase filter nearest to `wanted`, within ±ceiling at every one of the dense `angles`.

    `weights` are those of the squared errors. Only a few of the constraints bind, so each round adds those that
    the last one broke most.
    """
    from scipy.linalg import solve_triangular
    from scipy.optimize import nnls

    basis = cosines(angles, half)
    root = np.linalg.cholesky(basis.T @ (basis * (weights / weights.sum())[:, None]))
    unbounded = solve_triangular(root.T, solve_triangular(root, basis.T @ (wanted * weights), lower=True))
    unbounded /= weights.sum()
    # What is left of a breach scales the whole filter down, so keep clear of a ceiling that is low.
    aim = ceiling * (0.95 + 0.05 * ceiling)
    taps, rows, room = unbounded, np.empty((0, half + 1)), np.empty(0)
    for _ in range(_EXCHANGES):
        response = basis @ taps
        if (np.abs(response) / ceiling).max() < 1 + 2e-5:
            break
        breach = np.pad(np.abs(response) - aim, 1, constant_values=-1)
        worst = np.flatnonzero((breach[1:-1] > 1e-6) & (breach[1:-1] >= np.maximum(breach[:-2], breach[2:])))
        signed = basis[worst] * np.sign(response[worst])[:, None]
        rows = np.vstack([rows, solve_triangular(root, signed.T, lower=True).T])
        room = np.r_[room, aim[worst] - signed @ unbounded]
        # The shortest step with rows · step ≤ room is the dual of a non-negative least squares problem.
        dual, unit = -np.vstack([rows.T, room]), np.r_[np.zeros(half + 1), 1]
        try:
            multipliers = nnls(dual, unit, maxiter=30 * max(dual.shape))[0]
        except (RuntimeError, np.linalg.LinAlgError):
            break
        residual = dual @ multipliers - unit
        taps = unbounded - solve_triangular(root.T, residual[:-1] / residual[-1])
        binding = multipliers > 0
        binding[-worst.size :] = True
        rows, room = rows[binding], room[binding]
    return np.r_[taps[:0:-1], taps] / max((np.abs(basis @ taps) / ceiling).max(), 1)
