"""A matrix between the lessons of coupled joints, as a disc of plants for one joint.

Each joint has the same resonators R on its own lesson, and the lessons are a matrix L on the errors. With the response
G to the corrections, the loop is I + R G L. At each frequency G L is a number times I, plus a matrix whose norm is at
most a radius. By von Neumann's inequality (I + R G L)⁻¹ is then no larger than 1/(1 + R g) is for some g of that disc.
So the bound of `moving_lines.py` holds for all joints if it does for the whole disc.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...loop.coupled import CoupledProblem, under_baselines
from ...loop.coupled_plants import CoupledPlant
from ...lti.coupled import CoupledModel
from .point import CoupledPoint
from .unknown import gains

LessonMatrix = Callable[[np.ndarray], np.ndarray]  # at each angle, for those who learn, with the baselines' part


class Discs:
    """On one plant, with its `gain` and `delay` changed. A disc takes in all that a measured matrix leaves open."""

    def __init__(
        self,
        problem: CoupledProblem,
        alone: CoupledPoint,
        angles: np.ndarray,
        lessons: np.ndarray,
        gain: float = 1.0,
        delay: float = 0.0,
    ) -> None:
        """`lessons` are the matrices L at the angles. `alone` is the plant under the baselines, which is stable."""
        unknown, self._own = alone.loop.unknown, list(problem.places)
        z, hz = (1 + 1e-11) * np.exp(1j * angles), angles * problem.sample_rate / (2 * np.pi)
        factors, baselines = gain * np.exp(-2j * np.pi * hz * delay), problem.baselines(z)
        plant = problem.scaled(_changed(alone.loop.plant, z, factors, gain, delay))
        response, self._sensitivity = under_baselines(plant, baselines)
        learning = np.zeros((angles.size, len(problem.joints), len(self._own)), complex)
        learning[:, self._own] = lessons
        self._through = response @ learning

        self.centres = np.einsum("fii->f", self._through[:, self._own]) / len(self._own)
        self.radii = gains(self._through[:, self._own] - self.centres[:, None, None] * np.eye(len(self._own)))
        self._gaps = np.zeros((3, angles.size))  # in a gap, the most that G L, T and S can be
        self.covered = np.ones(angles.size, bool)
        if unknown:
            spreads = gain * unknown.spreads(hz)
            room = 1 - gains(spreads @ (baselines[:, :, None] * self._sensitivity))
            missed = gains(self._sensitivity) * gains(spreads @ (learning - baselines[:, :, None] * self._through))
            self.radii += np.divide(missed, room, where=room > 0, out=np.full(angles.size, np.inf))
        for gap, places in unknown.inside(hz):
            self._gaps[1:, places] = gap.under_baselines(baselines[places])[1:]
            room = 1 - np.abs(factors[places] - 1) * self._gaps[1, places]
            most = gain * gap.loop_gains(baselines[places], learning[places])
            self._gaps[0, places] = np.divide(most, room, where=room > 0, out=np.full(places.size, np.inf))
            self.centres[places], self.radii[places], self.covered[places] = 0, self._gaps[0, places], False

    def _gains(self, matrices: np.ndarray, in_gaps: np.ndarray) -> np.ndarray:
        return np.where(self.covered, gains(matrices), in_gaps) if matrices.size else np.zeros(in_gaps.size)

    @cached_property
    def sensitivity(self) -> np.ndarray:
        """Of the joints that learn, under the baselines alone."""
        return self._gains(self._sensitivity[:, self._own], self._gaps[2])

    def closed(self, shaped: np.ndarray, distances: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on S and T of all joints, from the least of |1 + R g| and the most of |R|. L is `shaped` further."""
        least, most = (np.abs(shaped) * (np.abs(self.centres) + way * self.radii) for way in (-1, 1))
        with np.errstate(all="ignore"):
            corrections = np.fmin(sizes, np.where(least > 0, (1 + distances) / least, np.inf)) / distances
            own = np.fmin(most * corrections, 1 + 1 / distances) * self.sensitivity
            spill = np.abs(shaped) * self._gains(np.delete(self._through, self._own, 1), self._gaps[0])
            spill = np.where(spill > 0, spill * corrections * self.sensitivity, 0)
        others = self._gains(np.delete(self._sensitivity, self._own, 1), self._gaps[2])
        complement = self._gains(np.eye(self._sensitivity.shape[1]) - self._sensitivity, self._gaps[1])
        return np.hypot(self.sensitivity / distances, others + spill), complement + np.hypot(own, spill)


def _changed(plant: CoupledPlant, z: np.ndarray, factors: np.ndarray, gain: float, delay: float) -> np.ndarray:
    """To a sampled model a dead time is more than a phase."""
    if isinstance(plant, CoupledModel) and delay:
        return plant.perturbed(gain, delay).at(z)
    return plant.at(z) * factors[:, None, None]
