"""Stable approximate inverses."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .rational import Factors, Rational, expand, pairs, quiet_order

_RINGING_RADIUS = 0.9  # cancelling a zero beyond it in the left half plane makes the command ring
_SERIES_ERROR = 0.02


@dataclass(frozen=True, eq=False)
class Inverse:
    """z^preview times the product of the causal, stable `sections`."""

    sections: list[Rational]
    preview: int
    product: np.ndarray  # the taps of system × sections, after the system's own lag


def _fir(taps: np.ndarray) -> Rational:
    return Rational(taps, np.ones(1))


def stable_inverse(system: Factors, most_preview: int = 0) -> Inverse:
    """The zero-phase error tracking inverse (ZPETC), as Aarnoudse and others (2024) use it.

    A zero that cannot be cancelled is mirrored, so that system × inverse is real and at most 1.
    For a slow zero in the right half plane that leaves almost no gain at low frequencies. Where
    `most_preview` allows, such a zero is inverted by a truncated series in the future instead.
    """
    zeros = system.zeros
    radius = np.abs(zeros)
    cancelled = radius < np.where(zeros.real < 0, _RINGING_RADIUS, 1 - 1e-7)
    sections = [_fir(factor) for factor in pairs(system.poles[system.poles != 0])]
    sections += [Rational(np.ones(1), factor) for factor in pairs(zeros[cancelled & (zeros != 0)])]
    preview, gain = system.lag, 1 / system.gain

    spare_preview = most_preview - preview - int(np.count_nonzero(~cancelled))
    mirrored, product = ~cancelled, np.ones(1)
    slow = ~cancelled & (zeros.real > 0) & (radius > 1 + 1e-7)
    if slow.any():
        length = math.ceil(math.log(_SERIES_ERROR / slow.sum()) / -math.log(radius[slow].min()))
        if (length - 1) * slow.sum() <= spare_preview:
            series = np.ones(1, dtype=complex)
            for zero in zeros[slow]:  # 1/(1 − zero/z) = −Σ (z/zero)^k, from k = 1
                series = np.convolve(series, -((1 / zero) ** np.arange(length, 0, -1)))
            sections.append(_fir(series.real))
            product = np.convolve(series.real, expand(zeros[slow]))
            preview += length * int(slow.sum())
            mirrored &= ~slow
    if mirrored.any():
        taps = expand(zeros[mirrored])
        peak = np.abs(np.fft.rfft(taps, 4096)).max()
        sections.append(_fir(taps[::-1] / peak))
        product = np.convolve(product, np.convolve(taps, taps[::-1]) / peak**2)
        preview, gain = preview + taps.size - 1, gain / peak
    return Inverse([*quiet_order(sections), _fir(np.array([gain]))], preview, product)
