"""A closed loop that is simple enough to run alike in Python and in firmware."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import cont2discrete

from repetitive_control import Design, start

_CHANGED_GAIN = 0.25  # as in firmware/main.c
_COUNT = 2 * np.pi / 4096  # of an encoder


@dataclass(frozen=True, eq=False)
class Scenario:
    """The plant is two polynomials of one length in 1/z, with a delay of a sample or more. The rest is by sample."""

    numerator: np.ndarray
    denominator: np.ndarray
    disturbances: np.ndarray  # at the output; NaN loses the sample
    references: np.ndarray
    changed: np.ndarray  # where 1, the plant takes `_CHANGED_GAIN` times the command of two samples ago
    cues: np.ndarray  # the fundamental's angle, or its frequency

    @classmethod
    def steady(cls, made: Design, periods: float, size: float, drift: float = 0.0) -> Scenario:
        """The harmonic k has the amplitude `size`/k, and the fundamental rises by the share `drift` in all."""
        settings, harmonics = made.settings, np.array(made.settings["harmonics"])
        count = round(periods * made.sample_rate / settings["fundamental"])
        frequencies = settings["fundamental"] * (1 + np.linspace(0, drift, count))
        angles = 2 * np.pi * np.cumsum(frequencies) / made.sample_rate
        disturbances = np.sin(np.outer(angles, harmonics) + harmonics**2) @ (size / harmonics)
        disturbances += 1e-3 * size * np.random.default_rng(0).normal(size=count)
        # In an angle with no counts, float and double would each take their own rounding for the encoder's resolution.
        cues = np.round(angles / _COUNT) * _COUNT % (2 * np.pi) if settings["phase.source"] == "angle" else frequencies
        return cls(*_plant(made), disturbances, np.zeros(count), np.zeros(count), cues)

    def with_faults(self) -> Scenario:
        """After `calm` samples: wild and lost ones, a changed plant, a silent sensor, and a vast disturbance."""
        disturbances, changed, part = self.disturbances.copy(), self.changed.copy(), self.calm // 6
        disturbances[6 * part] += 1e3 * np.abs(disturbances).max()
        disturbances[6 * part + 7 : 7 * part : 31] = math.nan
        changed[7 * part : 14 * part] = 1
        disturbances[14 * part : 15 * part] = math.nan
        disturbances[17 * part :] *= 1e3
        return replace(self, disturbances=disturbances, changed=changed)

    @property
    def calm(self) -> int:
        return self.disturbances.size // 20 * 6

    @property
    def rows(self) -> np.ndarray:
        return np.c_[self.disturbances, self.references, self.changed, self.cues]

    def in_python(self, made: Design) -> np.ndarray:
        """The commands of `rc.start`."""
        loop, state, held, commands = start(made.settings), np.zeros(self.numerator.size), [0.0] * 3, []
        for disturbance, reference, changed, cue in self.rows.tolist():
            commands += loop.step([state[0] + disturbance], [reference], angles=[cue], frequency=cue)
            held = [held[0] if math.isnan(commands[-1]) else commands[-1], *held[:2]]
            drive = _CHANGED_GAIN * held[2] if changed else held[0]
            state[:-1] = state[1:] + self.numerator[1:] * drive - self.denominator[1:] * state[0]
        return np.array(commands)


def _plant(made: Design) -> tuple[np.ndarray, np.ndarray]:
    """With its delay rounded down to whole samples."""
    num, den, delay = (made.settings[f"plant.{name}"] for name in ("num", "den", "delay"))
    if made.settings["plant.domain"] == "s":
        (num,), den, _ = cont2discrete((num, den), 1 / made.sample_rate)
    late = np.zeros(int((delay or 0) * made.sample_rate + 1e-9))
    return np.r_[late, np.zeros(len(den) - len(num)), num] / den[0], np.r_[den, late] / den[0]
