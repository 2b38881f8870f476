"""Systems in state space, in forms that keep their poles at any order."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigvals, expm

from .modal import block_poles, decoupled, diagonal_blocks
from .rational import pairs

_BATCH = 1 << 19  # states times points
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class StateSpace:
    """dx/dt or the next x is a x + b u, and y = c x + d u.

    All but `decoupled` need an `a` that is lower triangular but for 2 × 2 blocks, as that and `cascade` give.
    """

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: float

    def then(self, other: StateSpace) -> StateSpace:
        a = np.block([[self.a, np.zeros((self.b.size, other.b.size))], [np.outer(other.b, self.c), other.a]])
        return StateSpace(a, np.r_[self.b, other.b * self.d], np.r_[other.d * self.c, other.c], other.d * self.d)

    def decoupled(self) -> StateSpace:
        a, b, c = decoupled(self.a, self.b[:, None], self.c[None, :])
        return StateSpace(a, b[:, 0], c[0], self.d)

    @cached_property
    def poles(self) -> np.ndarray:
        return block_poles(self.a)

    def zeros(self) -> np.ndarray:
        """The finite eigenvalues of the system's pencil."""
        size, speed = self.b.size, np.abs(self.a).max(initial=0) or 1.0
        into, out = np.linalg.norm(self.b) or 1.0, np.linalg.norm(self.c) or 1.0
        pencil = np.block([[self.a / speed, self.b[:, None] / into], [self.c / out, self.d * speed / (into * out)]])
        above, below = eigvals(pencil, np.diag(np.r_[np.ones(size), 0]), homogeneous_eigvals=True)
        finite = np.abs(below) > _ROUNDING * np.abs(above)
        return speed * above[finite] / below[finite]

    def driven_by(self, columns: np.ndarray, points: ArrayLike) -> np.ndarray:
        """c (point − a)⁻¹ columns, with the columns along the last axis."""
        flat = np.asarray(points, dtype=complex).ravel()
        batches = np.array_split(flat, 1 + flat.size * self.b.size // _BATCH)
        found = np.concatenate([self._rows(batch).T @ columns for batch in batches])
        return found.reshape(*np.shape(points), columns.shape[1])

    def _rows(self, points: np.ndarray) -> np.ndarray:
        """c (point − a)⁻¹, by substitution from the last block."""
        rows = np.empty((self.b.size, points.size), complex)
        for block in reversed(diagonal_blocks(self.a)):
            later = block.stop + np.flatnonzero(self.a[block.stop :, block].any(1))
            known, own = self.c[block, None] + self.a[later, block].T @ rows[later], self.a[block, block]
            if own.size == 1:
                rows[block] = known / (points - own[0, 0])
            else:
                first, second = points - own[0, 0], points - own[1, 1]
                rows[block] = known[0] * second + known[1] * own[1, 0], known[1] * first + known[0] * own[0, 1]
                rows[block] /= first * second - own[0, 1] * own[1, 0]
        return rows

    def at(self, points: ArrayLike) -> np.ndarray:
        return self.driven_by(self.b[:, None], points)[..., 0] + self.d

    def gain_at(self, point: float) -> float:
        """At a real point. Infinite or zero where a pole or a zero is on it to within rounding."""
        if (np.abs(self.poles - point) <= _ROUNDING * np.abs(self.a).max(initial=0)).any():
            return math.inf
        parts = np.r_[self._rows(np.array([point], complex))[:, 0].real * self.b, self.d]
        return float(parts.sum()) if abs(parts.sum()) > 100 * _ROUNDING * np.abs(parts).sum() else 0.0

    @cached_property
    def _groups(self) -> list[np.ndarray]:
        """The states in groups that do not touch each other, a row for each group and an array for each size."""
        reached = [np.flatnonzero(column).max(initial=state) for state, column in enumerate(self.a.T)]
        reached = np.maximum(reached, np.arange(self.b.size) + np.r_[np.diag(self.a, 1) != 0, 0][: self.b.size])
        ends = np.flatnonzero(np.maximum.accumulate(reached) == np.arange(self.b.size)) + 1
        sizes = np.diff(ends, prepend=0)
        return [ends[sizes == size, None] - size + np.arange(size) for size in np.unique(sizes)]

    def step(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """In s: the transition over `time`, and the state to which a unit input has led by then."""
        transition, driven = np.eye(self.b.size), np.zeros(self.b.size)
        for states in self._groups if time else ():
            square, size = (states[:, :, None], states[:, None, :]), states.shape[1]
            drive = np.abs(self.b[states]).max(1, keepdims=True) * time + 1e-300
            joined = np.zeros((len(states), size + 1, size + 1))
            joined[:, :-1, :-1], joined[:, :-1, -1] = self.a[square] * time, self.b[states] * time / drive
            # The exponential leaves rounding errors where no state reaches another; they would join the sections.
            reaches = (joined != 0) | np.eye(size + 1, dtype=bool)
            for _ in range(size.bit_length()):
                reaches = (reaches * 1.0) @ reaches > 0
            exponential = expm(joined) * reaches
            transition[square], driven[states] = exponential[:, :-1, :-1], exponential[:, :-1, -1] * drive
        return transition, driven


def _section(num: np.ndarray, den: np.ndarray) -> StateSpace:
    """num/den of order one or two, with states of the input's size."""
    num = np.r_[np.zeros(den.size - num.size), num]
    rest = num[1:] - num[0] * den[1:]
    if den.size == 2:
        speed = abs(den[1]) or 1.0
        return StateSpace(np.array([[-den[1]]]), np.array([speed]), rest / speed, num[0])
    speed = math.sqrt(abs(den[2])) or abs(den[1]) or 1.0
    a = np.array([[0.0, speed], [-den[2] / speed, -den[1]]])
    return StateSpace(a, np.array([0.0, speed]), np.array([rest[1] / speed**2, rest[0] / speed]), num[0])


def _quadratics(roots: np.ndarray) -> list[np.ndarray]:
    """Second-order factors from slow to fast, and last a first-order one if the order is odd."""
    factors = pairs(roots[np.argsort(np.abs(roots), kind="stable")])
    single = [factor for factor in factors if factor.size == 2]
    double = [factor for factor in factors if factor.size == 3]
    double += [np.convolve(left, right) for left, right in zip(single[::2], single[1::2], strict=False)]
    return sorted(double, key=lambda factor: abs(factor[2])) + single[len(single) // 2 * 2 :]


def cascade(zeros: np.ndarray, poles: np.ndarray, gain: float) -> StateSpace:
    """A chain of sections of about unit gain. A companion form would overflow or lose a high order's poles."""
    numerators = _quadratics(zeros)
    system = StateSpace(np.zeros((0, 0)), np.zeros(0), np.zeros(0), 1.0)
    for position, den in enumerate(_quadratics(poles)):
        section = _section(numerators[position] if position < len(numerators) else np.ones(1), den)
        size = max(np.abs(section.c).max(), abs(section.d))
        system = system.then(StateSpace(section.a, section.b, section.c / size, section.d / size))
        gain *= size
    return StateSpace(system.a, system.b, system.c * gain, system.d * gain)


def __getattr__(name: str) -> object:
    """Earlier releases had these here."""
    if name not in ("HeldStateSpace", "hold"):
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from . import sampled

    return getattr(sampled, name)
