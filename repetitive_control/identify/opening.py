"""From the measured response of a closed loop to the plant's own, down to where that levels out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import CubicSpline

from .local_fit import Points
from .response import Estimate

USABLE = 0.25  # deviation, as a share of the response
_HOPELESS = 0.5
_FLOOR = 0.01  # no point counts as better known than this, since no machine is as linear
_TERMS = 3
_STEP = 0.009  # between the frequencies that are given, as a share
LEAST_DAMPING = _STEP / 2  # that those resolve
_BELOW = 0.5 ** np.arange(5, 0, -0.5)  # points under the lowest that was measured

Baselines = Callable[[np.ndarray], np.ndarray]  # a column for each joint, at frequencies in Hz


@dataclass(frozen=True, eq=False)
class Plant:
    frequencies: np.ndarray
    responses: np.ndarray  # by frequency, then measurement, then command
    doubts: np.ndarray
    is_resolved: bool  # no resonance is narrower than its points are apart


def cleaned(points: Points) -> tuple[np.ndarray, np.ndarray]:
    """Which points are worth keeping, and the responses with those entries at zero that are only noise."""
    doubts = points.doubts
    usable = doubts < USABLE
    kept = (doubts < _HOPELESS) & (np.cumsum(usable) > 0) & (np.cumsum(usable[::-1])[::-1] > 0)
    powers = np.abs(points.responses) ** 2 + 1e-300
    shares = np.clip(2 - 6 * points.deviations**2 / powers, 0, 1)
    strongest = (powers == powers.max(1, keepdims=True)) | (powers == powers.max(2, keepdims=True))
    return kept, points.responses * np.where(strongest | (np.eye(*powers.shape[1:]) > 0), 1, shares)


def interaction(points: Points) -> float:
    """The gain round the joints' effects on each other, each over its own response, at the worst frequency.

    Joints that are designed apart stay stable together while it is under one over their peak of T.
    """
    kept, responses = cleaned(points)
    own = np.einsum("fii->fi", responses[kept])[:, :, None]
    others = np.abs(responses[kept] / own) * (1 - np.eye(own.shape[1]))
    gains = np.abs(np.linalg.eigvals(others)).max(1)[points.doubts[kept] < USABLE]
    return float(gains.max(initial=0))


def open_loop(points: Points, baselines: Baselines, *, to_zero: bool) -> Plant:
    """With `to_zero` it tries to go on to 0 Hz.

    Each point stands for its whole band, in which no resonance has gone unseen. So the response is given at many
    frequencies between the points, but not across a band that was left out.
    """
    kept, responses = cleaned(points)
    frequencies, responses, doubts = points.frequencies[kept], responses[kept], points.doubts[kept]
    joined = np.diff(np.flatnonzero(kept)) == 1
    frequencies, responses = _smooth_below(frequencies, responses, points.deviations[kept], baselines, to_zero)
    added = frequencies.size - doubts.size
    doubts, joined = np.r_[[doubts[0]] * added, doubts], np.r_[[True] * added, joined].astype(bool)
    places = np.log(frequencies)
    counts = np.where(joined, np.ceil(np.diff(places) / _STEP), 1).astype(int)
    between = map(partial(np.linspace, endpoint=False), places[:-1], places[1:], counts)
    dense = np.concatenate([*between, places[-1:]])
    closed, frequencies = CubicSpline(places, responses)(dense), np.exp(dense)
    sensitivities = np.eye(closed.shape[1]) - baselines(frequencies)[:, :, None] * closed
    is_sharp = points.unresolved[kept].any()
    return Plant(frequencies, closed @ np.linalg.inv(sensitivities), np.interp(dense, places, doubts), not is_sharp)


def _smooth_below(
    frequencies: np.ndarray, responses: np.ndarray, deviations: np.ndarray, baselines: Baselines, to_zero: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Below its first resonance the inverse of a plant is a parabola, if that fits the lowest points.

    An integral gain hides the plant there, so point by point it would be noise, and look like resonances.
    """

    def feedback(frequencies: np.ndarray) -> np.ndarray:
        return baselines(frequencies)[:, :, None] * np.eye(responses.shape[1])

    inverses = np.linalg.pinv(responses)
    variances = np.maximum(deviations, _FLOOR * np.abs(responses)) ** 2
    deviations = np.sqrt(np.abs(inverses) ** 2 @ variances @ np.abs(inverses) ** 2) + 1e-300
    inverses = inverses - feedback(frequencies)
    hidden = np.flatnonzero((deviations.max(2) > USABLE / 2 * np.abs(inverses).max(2)).any(1))
    counts = np.unique(np.geomspace(_TERMS, min(max(frequencies.size // 2, _TERMS), 64), 8).astype(int))
    for count in counts[::-1]:
        coefficients, spreads, misfit = _parabola(frequencies[:count], inverses[:count], deviations[:count])
        replaced = max(count // 2, hidden[hidden < count].max(initial=0) + 1)
        smooth = np.r_[frequencies[0] * _BELOW if to_zero else [], frequencies[:replaced]]
        low = np.tensordot(_powers(smooth), coefficients, 1) + feedback(smooth)
        if misfit < 2 + 3 / np.sqrt(count) and (spreads.max(1) < USABLE * np.abs(low[0]).max(1)).all():
            return np.r_[smooth, frequencies[replaced:]], np.concatenate([np.linalg.pinv(low), responses[replaced:]])
    return frequencies, responses


def _powers(frequencies: np.ndarray) -> np.ndarray:
    return (1j * frequencies[:, None]) ** np.arange(_TERMS)


def _parabola(frequencies: np.ndarray, values: np.ndarray, deviations: np.ndarray) -> tuple[np.ndarray, ...]:
    """Real coefficients in jf for each entry, the deviation of the first, and the worst row's mean squared misfit."""
    scales = frequencies[-1] ** -np.arange(float(_TERMS))
    columns = np.moveaxis((_powers(frequencies) * scales)[:, None, None, :] / deviations[..., None], 0, 2)
    wanted = np.moveaxis(values / deviations, 0, 2)[..., None]
    columns, wanted = (np.concatenate([each.real, each.imag], 2) for each in (columns, wanted))
    solver = np.linalg.pinv(columns)
    solved, spreads = solver @ wanted, np.linalg.norm(solver[:, :, 0], axis=-1)
    misfits = np.sum((wanted - columns @ solved) ** 2, (2, 3)) / (frequencies.size - _TERMS / 2)
    return np.moveaxis(solved[..., 0] * scales, 2, 0), spreads, misfits.mean(1).max()


def as_estimate(points: Points, baselines: Baselines) -> Estimate:
    """Of one joint's plant at the points themselves, for a model to be fitted to."""
    closed, deviations = points.responses[:, 0, 0], points.deviations[:, 0, 0]
    sensitivities = 1 - baselines(points.frequencies)[:, 0] * closed
    coherence = 1 / (1 + points.doubts**2)
    return Estimate(points.frequencies, closed / sensitivities, deviations / np.abs(sensitivities) ** 2, coherence)
