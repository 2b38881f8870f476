"""How long coupled joints take to learn."""

from __future__ import annotations

import math

import numpy as np

from ..stability import LOG_RADIUS
from .loop import CoupledLoop

_BAND = 0.01
_PARTS = 4  # into which an interval of the sweep is split
_MOST_KINKS = 4000
_TIMES = 128  # in one pass


def settling_time(loop: CoupledLoop, frequencies: np.ndarray) -> float:
    """As `analysis/settling.py` has it from the transient's spectrum, with a unit sine at each line of each joint."""
    samples, count, swept = loop.controllers.samples, len(loop.problem.joints), loop.sweep.angles
    phases = np.exp(1j * np.arange(1, frequencies.size * count + 1) ** 2).reshape(-1, count)
    offsets = np.exp(2j * np.pi * frequencies[:, None] * np.arange(samples) / loop.problem.sample_rate)
    disturbances = (phases[:, :, None] * offsets[:, None, :]).reshape(frequencies.size, -1)
    steady = np.einsum("fij,fj->fi", loop.steady_state(frequencies), phases)[:, ::samples] * math.sqrt(samples)
    band = _BAND * np.linalg.norm(np.einsum("fij,fj->fi", loop.alone.steady_state(frequencies), phases))

    parts = int(np.clip(1_000_000 // (swept.size * loop.samples**2), 1, _PARTS))
    angles = np.interp(np.arange(0, (swept.size - 1) * parts + 1) / parts, np.arange(swept.size), swept)
    turns = np.exp(2j * np.pi * frequencies * loop.period)
    weights = 0.5 / (1 - np.exp(-LOG_RADIUS - 1j * angles)[:, None] * np.r_[turns, turns.conj()])
    given, left = (weights @ np.vstack([each, each.conj()]) for each in (disturbances, steady))
    spectrum = np.einsum("fij,fj->fi", loop.sensitivity(angles)[:, ::samples], given) - left
    slopes = np.diff(spectrum, axis=0) / np.diff(angles)[:, None]
    kinks = np.vstack([1j * slopes[0].imag, np.diff(slopes, axis=0), -1j * slopes[-1].imag]) / np.pi
    sizes = np.linalg.norm(kinks, axis=1)
    earliest, latest = 1.0, math.sqrt(sizes.sum() / band)
    sharpest = np.argsort(sizes)[-_MOST_KINKS:]
    for _ in range(2):
        times = np.geomspace(earliest, max(latest, earliest), _TIMES).round()
        envelope = np.linalg.norm(np.exp(1j * np.outer(times, angles[sharpest])) @ kinks[sharpest], axis=1) / times**2
        last = np.flatnonzero(envelope * np.exp(LOG_RADIUS * times) > band).max(initial=0)
        earliest, latest = times[last], 1.5 * times[last]  # lines that beat may peak again between two times
    return float(earliest * loop.period)
