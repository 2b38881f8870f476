"""State-space systems in z: a plant in s behind a zero-order hold, and one that was given in z."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .rational import Factors, Rational
from .state_space import StateSpace

_PROBES = np.exp(1j * np.geomspace(1e-3, 3, 16)) * 1.001  # where factors are compared with their system


@dataclass(frozen=True, eq=False)
class HeldStateSpace:
    """x[k+1] = transition x[k] + late u[k−lag] + early u[k−lag−1], y[k] = c x[k] + d u[k−lag−1].

    The sample is taken just before the hold changes, so even a static plant lags by one sample.
    """

    transition: np.ndarray
    late: np.ndarray
    early: np.ndarray
    c: np.ndarray
    d: float
    lag: int
    poles: np.ndarray

    def at(self, z: ArrayLike) -> np.ndarray:
        points = np.asarray(z, dtype=complex)
        parts = StateSpace(self.transition, self.late, self.c, 0.0).driven_by(np.c_[self.late, self.early], points)
        return (parts[..., 0] + (parts[..., 1] + self.d) / points) * points**-self.lag

    def factors(self) -> Factors:
        with np.errstate(all="ignore"):
            found = self._by_polynomial()
            if found and np.allclose(found.at(_PROBES), self.at(_PROBES), 1e-6, 0):
                return found
        # With x + early·u as the state, the two inputs become one.
        through = self.c @ self.late + self.d
        moved = StateSpace(self.transition, self.transition @ self.late + self.early, self.c, through)
        return _factors(moved, self.lag + 1)

    def _by_polynomial(self) -> Factors | None:
        """It keeps the zeros that sampling gives a steep plant, where the pencil does not, but suits no high order."""
        # In powers of z − 1, because fast sampling crowds all roots round z = 1.
        step = self.transition - np.eye(self.c.size)
        den = np.atleast_1d(np.poly(self.poles - 1).real)

        def numerator(column: np.ndarray) -> np.ndarray:
            markov = [0.0]
            for _ in range(self.c.size):
                markov.append(self.c @ column)
                column = step @ column
            return np.convolve(den, markov)[: den.size]

        num, lag = numerator(self.late), self.lag
        if self.d or self.early.any():
            num, lag = np.polyadd(np.polymul(num, [1, 1]), numerator(self.early) + self.d * den), lag + 1
        num = np.trim_zeros(num, "f")
        if not (num.size and np.isfinite(num / num[0]).all()):
            return None
        return Factors(np.roots(num) + 1, self.poles, float(num[0]), lag + den.size - num.size)


def hold(system: StateSpace, poles: np.ndarray, interval: float, lag: int, fraction: float) -> HeldStateSpace:
    """Sample behind a zero-order hold, with a dead time of `lag + fraction` intervals."""
    (before, early), (after, late) = (system.step(interval * share) for share in (fraction, 1 - fraction))
    return HeldStateSpace(after @ before, late, after @ early, system.c, system.d, lag, np.exp(poles * interval))


@dataclass(frozen=True, eq=False)
class DiscreteStateSpace:
    """z^−lag · b(1/z) · system(z). As in a `Rational`, `lag` is all the delay before the first effect."""

    system: StateSpace
    b: np.ndarray
    lag: int = 0

    @classmethod
    def from_matrices(cls, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: float) -> DiscreteStateSpace:
        lag = 0
        while not d and lag < b.size:
            c, d, lag = c @ a, float(c @ b), lag + 1
        # Less the identity, because fast sampling crowds all poles round z = 1.
        modal = StateSpace(a - np.eye(b.size), b, c, d).decoupled()
        return cls(replace(modal, a=modal.a + np.eye(b.size)), np.ones(1), lag)

    @property
    def poles(self) -> np.ndarray:
        return self.system.poles

    @property
    def static_gain(self) -> float:
        return self.system.gain_at(1.0) * float(self.b.sum())

    @cached_property
    def _taps(self) -> Rational:
        return Rational(self.b, np.ones(1), self.lag)

    def at(self, z: ArrayLike) -> np.ndarray:
        return self._taps.at(z) * self.system.at(z)

    def factors(self) -> Factors:
        taps = self._taps.factors()
        own = _factors(self.system, taps.lag)
        return Factors(np.r_[own.zeros, taps.zeros], own.poles, own.gain * taps.gain, own.lag)


def _factors(system: StateSpace, lag: int) -> Factors:
    """Of z^−lag · system(z)."""
    zeros = replace(system, a=system.a - np.eye(system.b.size)).zeros() + 1
    shape, response = Factors(zeros, system.poles, 1.0, system.b.size - zeros.size), system.at(_PROBES)
    strongest = np.abs(response).argmax()
    return replace(shape, gain=float((response / shape.at(_PROBES))[strongest].real), lag=shape.lag + lag)
