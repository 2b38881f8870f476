"""A controller in closed loop with a linear plant."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..kernel import Network
from ..loop.assembly import Assembly, close_loop
from ..loop.sections import add_plant
from ..lti import MeasuredPlant, Plant, PlantInS
from .lifting import Lifted
from .stability import LOG_RADIUS, Sweep, on_contour, sweep

_INTERPOLATION = 0.003  # the error of a measured response between its points, as a share of it


def largest_gains(matrices: np.ndarray) -> np.ndarray:
    """The largest singular value of each matrix."""
    return np.abs(matrices[:, 0, 0]) if matrices.shape[1:] == (1, 1) else np.linalg.norm(matrices, 2, axis=(1, 2))


def by_frequency(angles: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Matrices between the updates of a period, as matrices between the frequencies that the schedule mixes."""
    if matrices.shape[1:] == (1, 1):
        return matrices

    def phasors(count: int) -> np.ndarray:
        turns = angles[:, None, None] + 2 * np.pi * np.arange(count)
        return np.exp(1j * turns * np.arange(count)[:, None] / count)

    outputs, inputs = matrices.shape[1:]
    return phasors(outputs).conj().transpose(0, 2, 1) @ matrices @ phasors(inputs) / outputs


class Loop:
    """Seen from a disturbance at the plant's output. A loop that varies in time has matrices for responses."""

    def __init__(self, controller: Assembly, plant: Plant) -> None:
        self.controller, self.plant = controller, plant
        model = Network("command")
        add_plant(model, "output", "command", plant.sampled(controller.command_rate))
        self.network, self.ticks_per_sample = close_loop(controller, model, controller.commands_per_sample)
        self._sensitivity = Lifted(self.network, "noise", ["measurement"])
        self.samples = self._sensitivity.updates("measurement")  # in one period of the schedule
        self.period = self.samples / controller.sample_rate
        self.play = _INTERPOLATION if isinstance(plant, MeasuredPlant) else 0.0  # which the margins leave

    @cached_property
    def sweep(self) -> Sweep:
        """The sensitivity."""
        return sweep(self._sensitivity)

    @property
    def hidden_poles(self) -> int:
        """The unstable ones of a measured plant."""
        return self._sensitivity.hidden_poles

    def is_marginal(self) -> bool:
        """Whether no pole is further outside the circle than the contour is inside it."""
        return sweep(self._sensitivity, -LOG_RADIUS).stable

    def command_sensitivity(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log of the characteristic function, and the response of the commands `by_frequency`."""
        log_det, both = on_contour(self._with_command, angles)
        return log_det, by_frequency(angles, both[:, self.samples :])

    def sensitivity(self, angles: np.ndarray) -> np.ndarray:
        return on_contour(self._sensitivity, angles)[1]

    def frequencies(self, angles: np.ndarray) -> np.ndarray:
        """For each angle, the frequencies in Hz that the schedule mixes with each other. Some are negative."""
        rate = self.controller.sample_rate
        mixed = (angles[:, None] / (2 * np.pi) + np.arange(self.samples)) / self.period
        return mixed - rate * (mixed > rate / 2)

    @cached_property
    def _with_command(self) -> Lifted:
        return Lifted(self.network, "noise", ["measurement", "command"])

    def steady_state(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Measurements and commands over one period, a row for each unit phasor at the plant's output."""
        turns = 2j * np.pi * frequencies
        disturbance = np.exp(turns[:, None] * np.arange(self.samples) / self.controller.sample_rate)
        both = np.einsum("fij,fj->fi", self._with_command.at(turns * self.period)[1], disturbance)
        return both[:, : self.samples], both[:, self.samples :]

    def between_samples(self, frequency: float, commands: np.ndarray) -> float | None:
        """The RMS of the continuous output over that of the disturbance, given the steady commands."""
        if not isinstance(self.plant, PlantInS):
            return None
        rate = self.controller.command_rate
        phasors = np.fft.fft(commands * np.exp(-2j * np.pi * frequency * np.arange(commands.size) / rate))
        power = 0.0
        for k, phasor in enumerate(phasors / commands.size):
            main, images = self.plant.held_images(frequency + k / self.period, rate)
            power += abs(phasor * main + (k == 0)) ** 2 + abs(phasor * images) ** 2
        return math.sqrt(power)
