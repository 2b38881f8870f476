"""What a measured matrix leaves open: its noise, the way between its points, and the bands that it leaves out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...loop.coupled import CoupledProblem, under_baselines
from ...loop.coupled_plants import CoupledPlant
from ...lti.measured_matrix import MeasuredMatrix
from ..coverage import HEADROOM

SPREAD = 1.5  # times its likely error, by which a measured matrix may be off


def gains(matrices: np.ndarray) -> np.ndarray:
    """The largest singular value of each, and infinity for one that is not finite."""
    squares = matrices.conj().swapaxes(-1, -2) @ matrices
    finite = np.isfinite(squares).all((-1, -2))
    found = np.full(finite.shape, np.inf)
    found[finite] = np.sqrt(np.abs(np.linalg.eigvalsh(squares[finite])[:, -1]))
    return found


@dataclass(frozen=True, eq=False)
class Gap:
    """A band in which the plant may be any matrix up to a gain of `strongest`.

    Where it is known to be stable under the baselines, the same is assumed of that loop's responses instead.
    """

    band: tuple[float, float]
    strongest: float
    closed: np.ndarray | None  # the most that the response to a correction, T and S can then be
    resonance: float | None  # its frequency, if that is why

    def under_baselines(self, baselines: np.ndarray) -> np.ndarray:
        """Bounds on the response to a correction, on T and on S. Infinite where the baselines may be unstable."""
        if self.closed is not None:
            return np.outer(self.closed, np.ones(len(baselines)))
        loop = np.abs(baselines).max(1) * self.strongest
        with np.errstate(divide="ignore"):
            sensitivity = 1 / np.maximum(1 - loop, 0)
        return np.array([self.strongest * sensitivity, loop * sensitivity, sensitivity])

    def loop_gains(self, baselines: np.ndarray, learning: np.ndarray) -> np.ndarray:
        """Round the learning, with the baselines' loop closed."""
        response, complement, _ = self.under_baselines(baselines)
        with np.errstate(all="ignore"):
            found = np.nan_to_num(response * gains(learning), nan=np.inf, posinf=np.inf)
            if self.closed is None:
                return found
            # The response is also T over the baselines, which an integrator makes small.
            return np.minimum(found, complement * gains(learning / baselines[:, :, None]))


class Unknown:
    """For the joints that learn together. A model leaves nothing open."""

    def __init__(self, problem: CoupledProblem, plant: CoupledPlant) -> None:
        self._problem, self._plant = problem, plant if isinstance(plant, MeasuredMatrix) else None
        self.gaps: list[Gap] = []
        if self._plant:
            errors = problem.scaled(self._plant.errors)[..., list(problem.places)]
            self._spreads = np.asarray(np.linalg.qr(SPREAD * errors.reshape(len(errors), -1, errors.shape[-1]), "r"))
            self.gaps = [self._gap(self._plant, band) for band in self._plant.gaps]

    def __bool__(self) -> bool:
        return self._plant is not None

    def _gap(self, plant: MeasuredMatrix, band: tuple[float, float]) -> Gap:
        problem = self._problem
        edge = plant.frequencies[(plant.frequencies > 0.9 * band[0]) & (plant.frequencies < 1.1 * band[1])]
        inside = [each for each in plant.resonances if band[0] <= each.frequency <= band[1]]
        resonance = max(inside, key=lambda each: each.peak, default=None)
        response, baselines = problem.seen(plant, edge)
        at_edge = gains(response).max()
        peak = gains(problem.scaled(plant.peak_of(resonance))[None])[0] if resonance else 0.0
        strongest, closed = float(HEADROOM * (at_edge + peak)), None
        if problem.held:
            response, sensitivity = under_baselines(response, baselines)
            closed = np.array([gains(each).max() for each in (response, response * baselines[:, None], sensitivity)])
            closed *= strongest / at_edge
        return Gap(band, strongest, closed, resonance.frequency if resonance else None)

    def inside(self, frequencies: np.ndarray) -> Iterator[tuple[Gap, np.ndarray]]:
        """Each gap with the places of the frequencies in it."""
        for gap in self.gaps:
            if (places := np.flatnonzero((frequencies > gap.band[0]) & (frequencies < gap.band[1]))).size:
                yield gap, places

    def spreads(self, frequencies: np.ndarray) -> np.ndarray:
        """Matrices W, such that the plant's error does no more with any command than W does."""
        assert self._plant is not None
        return self._spreads[self._plant.intervals(frequencies)]

    def risks(
        self, frequencies: np.ndarray, baselines: np.ndarray, learning: np.ndarray, commands: np.ndarray
    ) -> np.ndarray:
        """The gain round what is not known, which must stay under 1. `commands` is their response to a disturbance."""
        found = gains(self.spreads(frequencies) @ commands)
        for gap, places in self.inside(frequencies):
            found[places] = gap.loop_gains(baselines[places], learning[places])
        return found

    def missed(
        self, frequencies: np.ndarray, plant: np.ndarray, baselines: np.ndarray, learning: np.ndarray
    ) -> np.ndarray:
        """By how much the learning filter times the response to a correction may be off. In a gap, all of it."""
        if not self:
            return np.zeros(frequencies.size)
        identity, sensitivity = np.eye(plant.shape[1]), under_baselines(plant, baselines)[1]
        commands = self.spreads(frequencies) @ (identity - baselines[:, :, None] * (sensitivity @ plant))
        room = 1 - gains(self.spreads(frequencies) @ (baselines[:, :, None] * sensitivity))
        with np.errstate(all="ignore"):
            found = np.where(room > 0, gains(learning @ sensitivity) * gains(commands) / room, np.inf)
        for gap, places in self.inside(frequencies):
            found[places] = gap.loop_gains(baselines[places], learning[places])
        return found
