"""Filters between the error and resonators that move. A `band` is where their lines can be, in radians a sample."""

from __future__ import annotations

import math

import numpy as np

from ...analysis.moving_lines import LessonFilter
from ...loop.problem import Problem
from ...lti import MeasuredPlant
from ..parts.agreement import mean_loop

HIGHEST = 0.9 * np.pi  # a line above it learns nothing
_EVEN = np.linspace(0, np.pi, 8193)


def inverse(problem: Problem, plain: LessonFilter, band: tuple[float, float], count: int) -> LessonFilter:
    """Gives the command that was missing: the plant's inverse on the error, by least squares, plus the baseline's."""
    angles = np.union1d(_EVEN[1::4], np.geomspace(min(band[0], 0.1), np.pi, 200))
    hz = angles * problem.sample_rate / (2 * np.pi)
    response, sensitivity = mean_loop(problem, hz)
    covered = problem.plant.covers(hz) if isinstance(problem.plant, MeasuredPlant) else np.ones(hz.size, bool)
    # The ripple spreads a line to either side of it.
    wanted = covered & (angles < min(2 * band[1], HIGHEST))
    dead = math.floor(problem.dead_time * problem.sample_rate)
    taps = np.exp(-1j * np.outer(angles, np.arange(count)))
    weakest = np.percentile(np.abs(response[wanted]), 10) if wanted.any() else 1.0
    rows = np.vstack(
        [taps * (response * np.where(wanted, 1, 0.1))[:, None], taps * (weakest * np.where(wanted, 0.03, 0.3))[:, None]]
    )
    lags = dead + np.arange(1, count + 1)
    goals = np.vstack(
        [(sensitivity * wanted)[:, None] * np.exp(-1j * np.outer(angles, lags)), np.zeros((angles.size, count))]
    )
    rows, goals = np.vstack([rows.real, rows.imag]), np.vstack([goals.real, goals.imag])
    fits = np.linalg.lstsq(rows, goals, rcond=None)[0]
    # The lag costs margin, so take the least that does nearly as well as any.
    misses = np.mean((rows @ fits - goals) ** 2, 0) / np.mean(goals**2, 0).clip(1e-300)
    chosen = int(np.flatnonzero(misses <= misses.min() + 0.02)[0])
    return LessonFilter(plain.pole, tuple(fits[:, chosen].tolist()), int(lags[chosen]), problem.baseline)


def equaliser(
    problem: Problem, plain: LessonFilter, band: tuple[float, float], count: int, margin: float
) -> LessonFilter:
    """Of minimum phase. It evens the response out where the lines are, and takes its resonances down elsewhere.

    Its slopes lag the lines next to them, so they begin a `margin` away, as a share of the band.
    """
    hz = np.maximum(_EVEN, _EVEN[1] / 2) * problem.sample_rate / (2 * np.pi)
    gains = np.max([np.abs(each.baseline_loop(hz)[0]) for each in problem.for_each_plant()], 0) + 1e-300
    low, high = band[0], min(band[1], HIGHEST)
    typical = np.exp(np.log(np.interp(np.linspace(low, high, 200), _EVEN, gains)).mean())
    outside = np.maximum(low - _EVEN, _EVEN - high) / (margin * (high - low) + 0.02 * high)
    floor = 0.1 ** np.clip(2 - outside, 0, 1)
    cepstrum = np.fft.irfft(-np.log(np.hypot(gains / typical, floor)))
    cepstrum[1 : _EVEN.size - 1] *= 2
    cepstrum[_EVEN.size :] = 0
    taps = np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))[:count]
    return LessonFilter(plain.pole, tuple((taps * np.hanning(2 * count + 1)[count:-1] ** 0.5).tolist()))
