"""Tells whether a machine still answers in proportion to bursts that grow."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations, starmap

import numpy as np
from scipy.special import ndtr, stdtrit

from ..identify.local_fit import Points, Spectra
from ..identify.opening import USABLE

_PROPORTIONAL = 0.8  # of the gain at a lower level
_CLEAR = 0.1  # the most deviation, as a share, of a gain that others are judged by
_PARTS = 8


def last_in_proportion(spectra: Spectra, points: Points, places: Sequence[slice], sizes: np.ndarray) -> int:
    """The index of a burst. Each has a place in the record, and a gain against the response that they show together."""
    clear = points.doubts < USABLE
    seen, explained = spectra.in_time(points, clear)
    gains, spreads = _gains([(seen[place], explained[place]) for place in places])
    # A short burst in a narrow band has few independent values, so its deviation is itself in doubt.
    values = 2 * np.diff(points.edges)[clear].sum() / spectra.rate * np.array([seen[place].size for place in places])
    spreads *= stdtrit(np.maximum(values - 1, 1), ndtr(3)) / 3
    weights = np.where((sizes < 0.95 * sizes[-1]) & (spreads > 0), spreads + 1e-100, np.inf) ** -2
    gentler = max(
        _at_least(gains[run], weights[run]) for run in starmap(slice, combinations(range(len(places) + 1), 2))
    )
    if not gentler or gains[-1] + 3 * spreads[-1] >= _PROPORTIONAL * gentler:
        return len(places) - 1
    return int(np.flatnonzero(gains + np.minimum(spreads, _CLEAR * gains) > 0.95 * gentler)[-1])


def _at_least(gains: np.ndarray, weights: np.ndarray) -> float:
    """The gain of some bursts together, or 0 if they do not show it clearly."""
    if not weights.any():
        return 0.0
    gain, spread = np.average(gains, weights=weights), weights.sum() ** -0.5
    return float(gain - 3 * spread) if spread < _CLEAR * gain else 0.0


def _gains(bursts: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """With their deviations, from the scatter between a burst's parts. That of so few is often too low by chance."""
    powers = np.array([explained @ explained for _, explained in bursts]) + 1e-300
    gains = np.array([seen @ explained for seen, explained in bursts]) / powers
    misfits = ((seen - gain * explained) * explained for gain, (seen, explained) in zip(gains, bursts, strict=True))
    noises = np.array([sum(part.sum() ** 2 for part in np.array_split(each, _PARTS)) for each in misfits]) / powers
    return gains, np.sqrt(np.maximum(noises, np.median(noises))) / np.sqrt(powers)
