"""All joints in closed loop with a coupled plant.

The characteristic function is that of the controllers, times that of the plant, times det(I + P K).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...loop.coupled import CoupledProblem
from ...loop.coupled_plants import CoupledPlant
from ...lti.coupled import CoupledModel
from ..stability import LOG_RADIUS, Sweep, counted, first_angles, refine
from .controllers import Controllers, lifted
from .unknown import Unknown

_MOST_VALUES = 20_000_000
_BATCH = 500_000  # entries of matrices at a time
_STEP = 0.15  # of the sensitivity between the points that are kept, as a share of its size
_FEWEST_KEPT = 500
_ROUND_A_POLE = np.sinh(np.arange(-4, 4.1, 0.25))  # half widths


class CoupledLoop:
    """Seen from a disturbance at the outputs, in the problem's scales."""

    play = 0.0

    def __init__(
        self, problem: CoupledProblem, plant: CoupledPlant, controllers: Controllers, alone: CoupledLoop | None = None
    ) -> None:
        """`alone` is the same under the baselines, unless this is that loop."""
        self.problem, self.plant, self.controllers = problem, plant, controllers
        self.alone, self.controller = alone or self, controllers.assemblies[0]
        self.unknown: Unknown = alone.unknown if alone else Unknown(problem, plant)
        self.samples = len(problem.joints) * controllers.samples  # the size of its matrices
        self.period = controllers.samples / problem.sample_rate
        self._scales = np.outer(*(np.repeat(each, controllers.samples) for each in (problem.inputs, problem.outputs)))

    def response(self, plant: Callable[[np.ndarray], np.ndarray], log_w: np.ndarray) -> np.ndarray:
        return lifted(lambda z: self.problem.scaled(plant(z)), log_w, self.controllers.samples)

    def open(self, log_w: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log of the characteristic function with the loop open, the plant and the controllers."""
        log_det, controllers = self.controllers.at(log_w)
        if isinstance(self.plant, CoupledModel):
            poles = self.plant.poles**self.controllers.samples
            log_det = log_det + np.log(1 - np.exp(-log_w)[:, None] * poles).sum(1)
        return log_det, self.response(self.plant.at, log_w), controllers * self._scales

    def closed(self, log_w: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log of the characteristic function, the sensitivity, and the risks of `Unknown`."""
        with np.errstate(all="ignore"):
            log_det, plant, controllers = self.open(log_w)
            difference = np.eye(self.samples) + plant @ controllers
            signs, sizes = np.linalg.slogdet(difference)
            log_det = log_det + sizes + 1j * np.angle(signs)
            difference[~np.isfinite(log_det)] = np.eye(self.samples)
            sensitivity, risks = np.linalg.inv(difference), np.zeros(log_w.size)
            if self.unknown:
                baselines = self.problem.baselines(np.exp(log_w))
                learning = controllers - baselines[:, :, None] * np.eye(self.samples)
                hz = np.abs(log_w.imag) / (2 * np.pi * self.period)
                risks = self.unknown.risks(
                    hz, baselines, learning * (self.alone is not self), controllers @ sensitivity
                )
        return log_det, sensitivity, risks

    def _on_contour(self, angles: np.ndarray, log_radius: float = LOG_RADIUS) -> tuple[np.ndarray, ...]:
        batches = np.array_split(log_radius + 1j * angles, 1 + angles.size * self.samples**2 // _BATCH)
        return tuple(map(np.concatenate, zip(*map(self.closed, batches), strict=True)))

    def sensitivity(self, angles: np.ndarray) -> np.ndarray:
        return self._on_contour(angles)[1]

    def frequencies(self, angles: np.ndarray) -> np.ndarray:
        """For each angle, the frequencies in Hz that the schedule mixes with each other. Some are negative."""
        rate = self.problem.sample_rate
        mixed = (angles[:, None] / (2 * np.pi) + np.arange(self.controllers.samples)) / self.period
        return mixed - rate * (mixed > rate / 2)

    @cached_property
    def _knots(self) -> np.ndarray:
        """Where the plant may do something that the loop's own poles do not show."""
        if isinstance(self.plant, CoupledModel):
            poles = self.plant.poles[(self.plant.poles.imag > 0) & (np.abs(self.plant.poles) > 0.9)]
            widths = np.maximum(np.abs(np.log(np.abs(poles))), 1e-7)
            angles = (np.angle(poles)[:, None] + widths[:, None] * _ROUND_A_POLE[::4]).ravel()
            return np.abs(np.angle(np.exp(1j * angles * self.controllers.samples)))
        edges = np.ravel(self.plant.gaps).clip(0, self.plant.rate / 2) * 2 * np.pi / self.plant.rate
        angles = self.plant.angles
        return np.r_[angles, (angles[1:] + angles[:-1]) / 2, edges * (1 - 1e-6), edges * (1 + 1e-6)]

    def _turns(self, log_radius: float) -> tuple[np.ndarray, tuple[np.ndarray, ...], np.ndarray | None]:
        poles = self.controllers.degree + round(self.plant.delay * self.problem.sample_rate) * self.samples
        most = _MOST_VALUES // self.samples**2
        # All poles together turn the function by at most π each, and so by under π between two of these points.
        angles = first_angles(min(3 * poles // 2, most), self._knots)
        if angles.size > most:
            return angles[:0], (angles[:0],) * 3, None
        return refine(
            lambda points: self._on_contour(points, log_radius), angles, self._on_contour(angles, log_radius), most
        )

    @cached_property
    def _swept(self) -> tuple[Sweep, np.ndarray]:
        angles, (_, sensitivity, risks), turns = self._turns(LOG_RADIUS)
        if turns is None:
            return Sweep(angles, sensitivity, None), risks
        # The count takes points for each joint's poles. One matrix changes no faster for having many of them.
        sizes = np.maximum(np.abs(sensitivity).max((1, 2)), 1)
        steps = np.linalg.norm(np.diff(sensitivity, axis=0), axis=(1, 2)) / sizes[1:] / self.samples**0.25
        way = np.r_[0, np.cumsum(steps / _STEP + _FEWEST_KEPT / angles.size)].astype(int)
        padded = np.pad(risks, 1)
        kept = (
            (np.diff(way, prepend=-1) > 0)
            | (np.diff(way, append=way[-1] + 2) > 1)
            | np.isin(angles, self._knots.round(9))
        )
        kept |= (risks >= np.maximum(padded[:-2], padded[2:])) & (risks > 0.3 * risks.max())
        kept[risks.argmax()] = True
        hidden = self._hidden_poles(turns[-1]) if self.alone is self else self.alone.hidden_poles
        whole = counted(angles, sensitivity, turns, hidden)
        return replace(whole, angles=angles[kept], response=sensitivity[kept], turns=(turns + hidden)[kept]), risks[
            kept
        ]

    def _hidden_poles(self, turns: float) -> int:
        """Given that a measured plant is stable under the baselines, Nyquist's criterion tells how many it has."""
        count = -round(turns) if self.unknown and self.problem.held else 0
        # With the low end covered, a negative count contradicts the claim, and the loop is then not called stable.
        self._hidden = count if self.plant.static_gain is None else max(count, 0)
        return self._hidden

    @property
    def hidden_poles(self) -> int:
        """The unstable ones of a measured plant."""
        return self._hidden if self.unknown and self.problem.held and self.sweep.turns is not None else 0

    @property
    def sweep(self) -> Sweep:
        """The sensitivity."""
        return self._swept[0]

    @property
    def risks(self) -> np.ndarray:
        """At the points of the sweep."""
        return self._swept[1]

    def is_marginal(self) -> bool:
        """Whether no pole is further outside the circle than the contour is inside it."""
        turns = self._turns(-LOG_RADIUS)[2]
        return turns is not None and abs(turns[-1] + self.alone.hidden_poles) < 0.01

    def steady_state(self, frequencies: np.ndarray) -> np.ndarray:
        """The measurements over one period, a column for a unit phasor at each output. Their length is their RMS."""
        turns, samples = 2j * np.pi * frequencies, self.controllers.samples
        # Just off the circle, where a resonator is large instead of infinite.
        log_w = 1j * np.angle(np.exp(turns * self.period)) + 1e-13
        sensitivity = self.closed(log_w)[1].reshape(frequencies.size, self.samples, -1, samples)
        phasors = np.exp(turns[:, None] * np.arange(samples) / self.problem.sample_rate)
        return np.einsum("fijk,fk->fij", sensitivity, phasors) / np.sqrt(samples)
