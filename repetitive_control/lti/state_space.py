"""State-space forms of a plant in s, and their exact sampling behind a zero-order hold."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from .rational import Factors, pairs


@dataclass(frozen=True, eq=False)
class StateSpace:
    """dx/dt = a x + b u, y = c x + d u."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: float

    def then(self, other: StateSpace) -> StateSpace:
        a = np.block([[self.a, np.zeros((self.b.size, other.b.size))], [np.outer(other.b, self.c), other.a]])
        return StateSpace(a, np.r_[self.b, other.b * self.d], np.r_[other.d * self.c, other.c], other.d * self.d)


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
        points = np.asarray(z, dtype=complex)[..., None]
        shifted = points[..., None] * np.eye(self.c.size) - self.transition
        states = np.linalg.solve(shifted, (self.late + self.early / points)[..., None])[..., 0]
        return (states @ self.c + self.d / points[..., 0]) * points[..., 0] ** -self.lag

    def factors(self) -> Factors:
        # In powers of z − 1, because fast sampling crowds all roots round z = 1.
        step = self.transition - np.eye(self.c.size)
        den = np.atleast_1d(np.poly(self.poles - 1).real)

        def numerator(column: np.ndarray) -> np.ndarray:
            markov = [self.c @ np.linalg.matrix_power(step, k) @ column for k in range(self.c.size)]
            return np.convolve(den, [0.0, *markov])[: den.size]

        num, lag = numerator(self.late), self.lag
        if self.d or self.early.any():
            num, lag = np.polyadd(np.polymul(num, [1, 1]), numerator(self.early) + self.d * den), lag + 1
        num = np.trim_zeros(num, "f")
        return Factors(np.roots(num) + 1, self.poles, float(num[0]), lag + den.size - num.size)


def hold(system: StateSpace, poles: np.ndarray, interval: float, lag: int, fraction: float) -> HeldStateSpace:
    """Sample behind a zero-order hold, with a dead time of `lag + fraction` intervals."""
    order = system.b.size
    joined = np.block([[system.a, system.b[:, None]], [np.zeros((1, order + 1))]])
    # The exponential leaves rounding errors where no state reaches another; they would join the sections.
    reaches = np.linalg.matrix_power((joined != 0) + np.eye(order + 1), order + 1) > 0
    before, after = (expm(joined * interval * share) * reaches for share in (fraction, 1 - fraction))
    return HeldStateSpace(
        transition=after[:order, :order] @ before[:order, :order],
        late=after[:order, order],
        early=after[:order, :order] @ before[:order, order],
        c=system.c,
        d=system.d,
        lag=lag,
        poles=np.exp(poles * interval),
    )
