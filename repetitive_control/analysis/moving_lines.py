"""A bound on resonators whose lines may be anywhere in a range, and any few of them at once.

A line at the angle ν, with the gain K, answers the error with R = K p/(2 (z − p)) + the conjugate term, p = exp(jν).
The loop is 1 + G ΣR, where G is the response to a correction, with any filter before the resonators. Let D(ω) undo the
phase of K at ω. Then the real part of D R stays finite across the line, and does not depend on the plant. So if
Re(D ΣR) ≥ −H at every speed, and θ is the phase of G/D, then

    |1 + G ΣR| ≥ cos θ − |G| H,     and, away from all lines,     |1 + G ΣR| ≥ 1 − |G| A,  with A ≥ |ΣR|.

Where either is positive the loop is off the negative real axis, so if that holds everywhere it is stable.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..lti.rational import Rational, power_series

_MOST_TURN = 1.0  # radians of the phase between two knots, beyond which its samples say nothing


@dataclass(frozen=True)
class LessonFilter:
    """Before the resonators: `taps` on the error, plus the baseline's output of `lag` samples ago if there is one.

    A high-pass follows, because a constant would make each amplitude circle, and be wrong whenever the learning stops.
    """

    pole: float  # of the high-pass
    taps: tuple[float, ...] = (1.0,)
    lag: int = 0  # the lesson is taken to be about the phase of so many samples ago
    baseline: Rational | None = None

    def at(self, angles: np.ndarray) -> np.ndarray:
        """With that lag."""
        z = np.exp(1j * angles)
        fed_back = self.baseline.at(z) * z**-self.lag if self.baseline else 0
        return (power_series(np.array(self.taps), 1 / z) + fed_back) * (z - 1) / (z - self.pole)


@dataclass(frozen=True, eq=False)
class MovingLines:
    """Angles are in radians a sample. Between its knots and speeds each table is interpolated, as the runtime does."""

    harmonics: np.ndarray
    knots: np.ndarray  # from 0 to π
    inverse: np.ndarray  # 2/G at each, less the lag of the lesson
    shares: np.ndarray  # of that, in the gain
    speeds: np.ndarray  # of the fundamental, from the lowest to the highest
    rates: np.ndarray  # the factor on all gains at each
    tones: int
    lesson: LessonFilter

    def gains(self, angles: np.ndarray) -> np.ndarray:
        """K at a rate of 1."""
        return np.interp(angles, self.knots, self.shares * self.inverse) * np.exp(1j * angles * self.lesson.lag)

    def phases(self, angles: np.ndarray) -> np.ndarray:
        """1/D, as a unit phasor."""
        gains, inverse = (np.interp(angles, self.knots, each * self.inverse) for each in (self.shares, 1))
        return np.exp(1j * (np.angle(np.where(gains != 0, gains, inverse)) + angles * self.lesson.lag))

    @cached_property
    def places(self) -> np.ndarray:
        """The angles at which a line is tried: the knots, and the middles between them."""
        return np.interp(np.arange(2 * self.knots.size - 1) / 2, np.arange(self.knots.size), self.knots)

    @cached_property
    def grid(self) -> np.ndarray:
        """The angles at which the bounds are taken, one between each two places."""
        return (self.places[1:] + self.places[:-1]) / 2

    @cached_property
    def _spans(self) -> tuple[np.ndarray, np.ndarray]:
        """For each harmonic and interval of the speeds, the places that enclose its way."""
        ways = np.outer(self.harmonics, self.speeds)
        first = np.searchsorted(self.places, ways[:, :-1] * (1 + 1e-12), "right") - 1
        last = np.searchsorted(self.places, ways[:, 1:] * (1 - 1e-12))
        return np.minimum(first, self.places.size - 1), np.minimum(last, self.places.size - 1)

    @cached_property
    def visited(self) -> np.ndarray:
        """Whether a line that learns can be next to each angle of the grid."""
        first, last = self._spans
        crossings = np.zeros(self.places.size + 1)
        np.add.at(crossings, first[:, 0], 1)
        np.add.at(crossings, last[:, -1], -1)
        return (np.cumsum(crossings)[:-2] > 0) & (self.gains(self.grid) != 0)

    @cached_property
    def each(self) -> tuple[np.ndarray, np.ndarray]:
        """H and A of one line at a rate of 1: a row for each place, and a column for each angle of the grid."""
        gains, poles, z = self.gains(self.places)[:, None], np.exp(1j * self.places)[:, None], np.exp(1j * self.grid)
        responses = (gains * poles / (z - poles) + (gains * poles).conj() / (z - poles.conj())) / 2
        return -(responses / self.phases(self.grid)).real, np.abs(responses)

    @cached_property
    def is_smooth(self) -> np.ndarray:
        """Whether H has been sampled finely enough at each angle of the grid."""
        turns = np.angle(self.inverse[1:] * self.inverse[:-1].conj()) + self.lesson.lag * np.diff(self.knots)
        return np.repeat(np.abs(turns) < _MOST_TURN, 2)

    def sums(self) -> tuple[np.ndarray, np.ndarray]:
        """H and A of all harmonics of one tone at a rate of 1, with a row for each interval of the speeds."""
        harm, size = self.each
        sizes = np.full((self.speeds.size - 1, self.grid.size), np.inf)
        sizes[:, ~self.visited] = self._summed_maxima(size[:, ~self.visited])
        return np.where(self.is_smooth, self._summed_maxima(harm), np.inf), sizes

    def _summed_maxima(self, table: np.ndarray) -> np.ndarray:
        """Each harmonic counts with its worst row on its way. Two runs of 2^level rows cover that."""
        first, last = self._spans
        levels, total = np.log2(last - first + 1).astype(int), np.zeros((first.shape[1], table.shape[1]))
        for level in range(levels.max() + 1):
            if level:
                table = np.maximum(table[: -(1 << level - 1)], table[1 << level - 1 :])
            for own_first, own_last, own_levels in zip(first, last, levels, strict=True):
                chosen = np.flatnonzero((own_levels == level) & (own_first < self.places.size - 1))
                total[chosen] += np.maximum(table[own_first[chosen]], table[own_last[chosen] + 1 - (1 << level)])
        return total

    @cached_property
    def worst(self) -> tuple[np.ndarray, np.ndarray]:
        """H and A at each angle of the grid, over all speeds, and with all tones where they do the most harm."""
        rates = np.maximum(self.rates[1:], self.rates[:-1])[:, None]
        harm, size = (np.nan_to_num(rates * each, nan=np.inf, posinf=np.inf).max(0) for each in self.sums())
        return self.tones * np.maximum(harm, 0), self.tones * size

    def neighbours(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places in the grid on either side of each angle."""
        above = np.searchsorted(self.grid, angles)
        return np.maximum(above - 1, 0), np.minimum(above, self.grid.size - 1)

    def worst_at(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        below, above = self.neighbours(angles)
        harm, size = (np.maximum(each[below], each[above]) for each in self.worst)
        return harm, size


def worst_of_discs(
    responses: np.ndarray, phases: np.ndarray, radii: np.ndarray | float
) -> tuple[np.ndarray, np.ndarray]:
    """The least cos θ and the most |G|, where G may be anywhere within `radii` of the responses."""
    sizes = np.abs(responses)
    with np.errstate(all="ignore"):
        spread = np.where(radii < sizes, np.arcsin(radii / sizes), np.pi * (radii > 0))
    return np.cos(np.minimum(np.abs(np.angle(responses * phases)) + spread, np.pi)), sizes + radii


def least_distances(
    responses: np.ndarray, phases: np.ndarray, harm: np.ndarray, size: np.ndarray, radii: np.ndarray | float = 0.0
) -> np.ndarray:
    """Of 1 + G ΣR from zero, for these values of G, 1/D, H and A. The loop is stable if all are positive."""
    cosines, gains = worst_of_discs(responses, phases, radii)
    with np.errstate(invalid="ignore"):
        return np.fmax(cosines - gains * harm, np.fmax(1 - gains * size, -1))
