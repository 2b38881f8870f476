"""A model of coupled joints. Its responses have a row for each measurement and a column for each command."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .minimal import minimal
from .modal import block_poles, decoupled
from .plant import ContinuousStateSpace, DiscretePlant, Plant, split_delay
from .rational import Rational
from .sampled import DiscreteStateSpace
from .state_space import StateSpace

_MOST_MIXING = 1e5  # the condition of the eigenvectors, beyond which a sum of modes loses too many digits
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class CoupledModel:
    """In s, or in z at `rate`, with one dead time. `a` is as `decoupled` gives it."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray
    in_s: bool
    rate: float
    delay: float = 0.0

    @classmethod
    def from_matrices(
        cls, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray, in_s: bool, rate: float, delay: float
    ) -> CoupledModel:
        centre = np.eye(len(a)) * (not in_s)  # fast sampling crowds all poles round z = 1
        a, b, c = decoupled(a - centre, b, c)
        return cls(a + centre, b, c, d, in_s, rate, delay)

    @property
    def shortest_delay(self) -> float:
        return 1 / self.rate if self.d.any() and not self.in_s else 0.0

    def perturbed(self, gain: float = 1.0, delay: float = 0.0) -> CoupledModel:
        return replace(self, c=self.c * gain, d=self.d * gain, delay=max(self.delay + delay, self.shortest_delay))

    def entry(self, row: int, column: int) -> Plant:
        """With only the states that it has by itself."""
        centre = 0.0 if self.in_s else 1.0
        a, b, c = minimal(self.a - centre * np.eye(len(self.a)), self.b, self.c, (row, column))
        d = float(self.d[row, column])
        if not a.size:
            return DiscretePlant(Rational(np.array([d]), np.ones(1), int(self.in_s or not d)), self.rate, self.delay)
        if self.in_s:
            return ContinuousStateSpace(StateSpace(a, b[:, 0], c[0], d).decoupled(), self.delay)
        model = DiscreteStateSpace.from_matrices(a + np.eye(len(a)), b[:, 0], c[0], d)
        return DiscretePlant(model, self.rate, self.delay)

    @cached_property
    def poles(self) -> np.ndarray:
        """In z."""
        return np.exp(block_poles(self.a) / self.rate) if self.in_s else block_poles(self.a)

    @cached_property
    def static_gain(self) -> np.ndarray | None:
        """None where it integrates."""
        shifted = self.a - np.eye(len(self.a)) * (not self.in_s)
        if np.abs(block_poles(shifted)).min() <= _ROUNDING * np.abs(self.a).max():
            return None
        states = np.linalg.solve(-shifted, self.b)
        gain = self.c @ states + self.d
        return gain * (np.abs(gain) > 10 * _ROUNDING * (np.abs(self.c) @ np.abs(states) + np.abs(self.d)))

    def _step(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        steps = [StateSpace(self.a, column, self.c[0], 0.0).step(time) for column in self.b.T]
        return steps[0][0], np.transpose([driven for _, driven in steps])

    @cached_property
    def sampled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, Rational]:
        """x[k+1] = transition x[k] + late v[k] + early v[k−1], where v is the command behind the last of these.

        In s the measurement is c x[k] + d v[k−1]. In z it is c x[k] + d v[k], and nothing is early.
        """
        if not self.in_s:
            own = int(not self.d.any())  # a sample that the interpolation of the dead time may borrow
            taps = DiscretePlant(Rational(np.ones(1), np.ones(1), own), self.rate, self.delay).sampled(self.rate)
            return self.a, self.b, np.zeros_like(self.b), Rational(taps.b, np.ones(1), taps.lag - own)
        lag, fraction = split_delay(self.delay * self.rate)
        (before, early), (after, late) = (self._step(share / self.rate) for share in (fraction, 1 - fraction))
        return after @ before, late, after @ early, Rational(np.ones(1), np.ones(1), lag)

    @cached_property
    def _modes(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The poles, and for each its residues from what is late and what is early."""
        transition, late, early, _ = self.sampled
        poles, vectors = np.linalg.eig(transition - np.eye(len(transition)))
        if not np.linalg.cond(vectors) < _MOST_MIXING:
            return None
        into = np.linalg.solve(vectors, np.hstack([late, early]) if early.any() else late)
        return poles + 1, ((self.c @ vectors).T[:, :, None] * into[:, None, :]).reshape(poles.size, -1)

    def at(self, z: np.ndarray) -> np.ndarray:
        """Of the sampled plant, a matrix for each point."""
        (transition, late, early, taps), count, back = self.sampled, len(self.d), 1 / z[:, None, None]
        if self._modes:
            parts = (1 / (z[:, None] - self._modes[0]) @ self._modes[1]).reshape(z.size, count, -1)
        else:
            columns = np.hstack([late, early]) if early.any() else late
            parts = np.stack([StateSpace(transition, late[:, 0], row, 0.0).driven_by(columns, z) for row in self.c], 1)
        response = parts[:, :, :count] + parts[:, :, count:] * back if early.any() else parts
        return (response + (self.d * back if self.in_s else self.d)) * taps.at(z)[:, None, None]
