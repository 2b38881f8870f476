"""Transfer functions in z."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Factors:
    """gain · z^−lag · Π(1 − zero/z) / Π(1 − pole/z)."""

    zeros: np.ndarray
    poles: np.ndarray
    gain: float
    lag: int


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
        return back**self.lag * np.polyval(self.b[::-1], back) / np.polyval(self.a[::-1], back)

    @property
    def poles(self) -> np.ndarray:
        return np.roots(self.a)

    def factors(self) -> Factors:
        b = np.trim_zeros(self.b, "f")
        return Factors(np.roots(b), self.poles, float(b[0]), self.lag + self.b.size - b.size)


def expand(roots: ArrayLike) -> np.ndarray:
    """Π(1 − root/z) in ascending powers of 1/z, for roots that come in conjugate pairs."""
    return np.atleast_1d(np.poly(np.asarray(roots)).real)


def pairs(roots: np.ndarray) -> list[np.ndarray]:
    """Real factors of order one or two. A cascade of them keeps roots that the expanded product would lose."""
    return [expand([root] if root.imag == 0 else [root, root.conjugate()]) for root in roots if root.imag >= 0]
