"""Transfer functions in z."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

_MOST_LOST_DIGITS = 6


@dataclass(frozen=True, eq=False)
class Factors:
    """gain · z^−lag · Π(1 − zero/z) / Π(1 − pole/z)."""

    zeros: np.ndarray
    poles: np.ndarray
    gain: float
    lag: int

    def at(self, z: np.ndarray) -> np.ndarray:
        above, below = (np.log(1 - roots[:, None] / z).sum(0) for roots in (self.zeros, self.poles))
        return self.gain * z**-self.lag * np.exp(above - below)


@dataclass(frozen=True, eq=False)
class Rational:
    """z^−lag · b(1/z) / a(1/z), with a[0] = 1 and ascending powers of 1/z."""

    b: np.ndarray
    a: np.ndarray
    lag: int = 0

    @classmethod
    def from_descending(cls, num: ArrayLike, den: ArrayLike) -> Rational:
        """From descending powers of z, as in SciPy. A negative `lag` tells that it is not causal."""
        b, a = (np.trim_zeros(np.atleast_1d(np.asarray(p, dtype=float)), "f") for p in (num, den))
        if not b.size:
            return cls(np.zeros(1), np.ones(1))
        return cls(np.trim_zeros(b, "b") / a[0], np.trim_zeros(a, "b") / a[0], a.size - b.size)

    def at(self, z: ArrayLike) -> np.ndarray:
        back = 1 / np.asarray(z, dtype=complex)
        return back**self.lag * power_series(self.b, back) / power_series(self.a, back)

    @property
    def poles(self) -> np.ndarray:
        return np.roots(self.a)

    @property
    def static_gain(self) -> float:
        num, den = (p.sum() if abs(p.sum()) > 4e-16 * np.abs(p).sum() else 0.0 for p in (self.b, self.a))
        return float(num / den) if den else math.inf

    def factors(self) -> Factors:
        b = np.trim_zeros(self.b, "f")
        return Factors(np.roots(b), self.poles, float(b[0]), self.lag + self.b.size - b.size)


def power_series(taps: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Σ taps[k] · x^k. A long one is summed in blocks, as a product of matrices, which is many times quicker."""
    if taps.size < 64:
        return np.polyval(taps[::-1], x)
    width = math.isqrt(taps.size) + 1
    blocks, sums = np.pad(taps, (0, -taps.size % width)).reshape(-1, width), []
    for batch in np.array_split(np.ravel(x).astype(complex), 1 + np.size(x) // 2048):
        powers = np.ones((width, batch.size), complex)
        for k in range(1, width):
            powers[k] = powers[k - 1] * batch
        parts = (blocks @ powers.view(float)).view(complex)
        sums.append(np.polynomial.polynomial.polyval(powers[-1] * batch, parts, tensor=False))
    return np.concatenate(sums).reshape(np.shape(x))


def expand(roots: ArrayLike) -> np.ndarray:
    """Π(1 − root/z) in ascending powers of 1/z, for roots that come in conjugate pairs."""
    return np.atleast_1d(np.poly(np.asarray(roots)).real)


def quiet_order(sections: list[Rational]) -> list[Rational]:
    """The same cascade, in another order if this one would drown a signal in rounding errors.

    Each section rounds to a share of its input's peak, and those after it amplify that. Many slow poles that are all
    cancelled before the first zero leave nothing of a slow signal.
    """
    z = np.exp(1j * np.geomspace(1e-5, 3.14, 300))
    gains = np.log10(np.abs([section.at(z) for section in sections]) + 1e-300).reshape(-1, z.size)
    whole = gains.sum(0)

    def loudness(before: np.ndarray) -> np.ndarray:
        return before.max(-1) + (whole - before).max(-1) - whole.max()

    if loudness(np.cumsum(gains, 0)).max(initial=0) < _MOST_LOST_DIGITS:
        return sections
    order: list[int] = []
    waiting, before = list(range(len(sections))), np.zeros(z.size)
    while waiting:
        order.append(
            waiting.pop(int(np.ptp(before + gains[waiting] - whole * len(order) / len(gains), axis=1).argmin()))
        )
        before += gains[order[-1]]
    return [sections[place] for place in order]


def pairs(roots: np.ndarray) -> list[np.ndarray]:
    """Real factors of order one or two. A cascade of them keeps roots that the expanded product would lose."""
    return [expand([root] if root.imag == 0 else [root, root.conjugate()]) for root in roots if root.imag >= 0]
