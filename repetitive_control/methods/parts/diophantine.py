"""The design equation H·R' + N·S' = H(α/z) of Hillerström (1994), solved without expanding H.

H is the disturbance model, and N the part of the plant that is not cancelled: its dead time and the zeros
that are kept. Polynomials are in ascending powers of 1/z.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lti import Rational
from ...lti.rational import Factors, expand, pairs, quiet_order

_RINGING_RADIUS = 0.9  # cancelling a zero beyond it in the left half plane makes the command ring
_DEAF = 1e-7  # of the sum of N's taps


@dataclass(frozen=True, eq=False)
class Split:
    """The plant as `kept` (N) over the product of the causal, stable sections `inverse` (A/B⁺)."""

    kept: Rational
    inverse: tuple[Rational, ...]

    def differenced(self) -> Split:
        """With the zero at 1 that a baseline's integrator puts between a correction and the measurement."""
        difference = np.array([1.0, -1.0])
        kept = _fir(np.convolve(self.kept.b, difference), self.kept.lag)
        return Split(kept, (_fir(difference), *self.inverse))

    def is_deaf(self, angles: np.ndarray) -> np.ndarray:
        """Where N has a zero on a root of H, so that the equation has no solution."""
        # Fast sampling crowds zeros round 1, where N is small although no zero is on the line.
        distance = np.abs(np.exp(1j * angles)[:, None] - np.roots(self.kept.b))
        return distance.min(1, initial=1.0) < _DEAF


def _fir(taps: np.ndarray, lag: int = 0) -> Rational:
    return Rational(taps, np.ones(1), lag)


def split(plant: Factors, *, cancel_zeros: bool = True) -> Split:
    """Without `cancel_zeros` the taps are continuous in the sample rate, so that they can be interpolated."""
    zeros = plant.zeros
    cancelled = cancel_zeros & (np.abs(zeros) < np.where(zeros.real < 0, _RINGING_RADIUS, 1 - 1e-7))
    kept = plant.gain * expand(zeros[~cancelled])
    scale = np.abs(kept).sum()
    sections = [_fir(factor) for factor in (pairs(plant.poles) if cancel_zeros else [expand(plant.poles)])]
    sections += [Rational(np.ones(1), factor) for factor in pairs(zeros[cancelled])]
    sections = quiet_order(sections)
    last = sections.pop() if sections else _fir(np.ones(1))
    return Split(_fir(kept / scale, plant.lag), (*sections, Rational(last.b / scale, last.a)))


def is_real_mode(angles: np.ndarray) -> np.ndarray:
    """The integrator and the Nyquist frequency have one pole instead of a pair."""
    return (angles == 0) | (angles > np.pi - 1e-12)


def solve_modal(kept: Rational, angles: np.ndarray, alpha: float) -> tuple[np.ndarray, np.ndarray]:
    """The gains g for which S'/H = Σ Re g/(1 − exp(j·angle)/z), and R'.

    At a root of H the equation reads N·S' = H(α/z), which gives that root's residue. Each factor of the
    product is a ratio near 1, so nothing is lost however the roots cluster.
    """
    real = is_real_mode(angles)
    differences = np.r_[angles, -angles[~real]] - angles[:, None]
    gaps = -np.expm1(1j * differences)
    np.fill_diagonal(gaps, 1.0)
    ratios = alpha + (1 - alpha) / gaps
    np.fill_diagonal(ratios, 1 - alpha)
    gains = np.where(real, 1, 2) * ratios.prod(1) / kept.at(np.exp(1j * angles))

    # R' is what is left of N·S'/H once its poles are taken out: Σ N[i]·h[k − i] over i > k, where h is the
    # impulse response of S'/H, continued into the past.
    taps = np.r_[np.zeros(kept.lag), kept.b]
    steps = np.arange(1, taps.size)
    past = sum(
        ((gain * np.exp(-1j * angle * steps)).real for gain, angle in zip(gains, angles, strict=True)), 0 * steps
    )
    remainder = np.convolve(kept.b[::-1], past)[: steps.size][::-1].astype(float)
    remainder[0] = 1.0
    return gains, remainder


def solve_delay(kept: Rational, period: int, retention: float, *, integrator: bool) -> np.ndarray:
    """S' for H = 1 − z^−period: the inverse of N round one period, times 1 − α^period."""
    response = kept.at(np.exp(2j * np.pi * np.arange(period // 2 + 1) / period))
    if not integrator:
        response[0] = np.inf
    taps = np.fft.irfft((1 - retention) / response, period)
    # Most are only rounding errors, and would cost a period's worth of arithmetic each sample.
    return np.where(np.abs(taps) > 1e-15 * (period + kept.lag) * np.abs(taps).max(), taps, 0.0)
