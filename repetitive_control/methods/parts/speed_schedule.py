"""Pole placement over a range of shaft speeds, sampled by angle or in time (Hillerström 1994, papers I and II).

Speeds are in turns a second. Each has two sets of taps: one that learns the harmonics, and one with the
integrator alone, for when the shaft does not turn as the first assumes.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...kernel import Network
from ...loop.assembly import Assembly, Learner, assemble
from ...loop.problem import MAX_LINES, Problem
from ...lti import PlantInS
from ...settings import SettingsError
from .diophantine import is_real_mode
from .internal_model import has_integrator, modal_network, mode_name, radius, seen_plant
from .tap_table import TapTable

PREFIX = "pole_placement/"
_SPARE = 0.01  # the range is this much wider, so that a rounded reference at its end is still within it
_HOLDING_DELAYS = 2  # the lone integrator's time constant, in dead times
_LEAST_OVERSAMPLING = 2  # with fewer samples between two angles, the steps are too uneven to call a rate


class SpeedSchedule:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.samples_per_turn: int | None = problem.settings["pole_placement.samples_per_turn"]
        self.speeds = _read_speeds(problem)
        self.follows_reference = self.speeds.size > 1
        self.harmonics = _read_harmonics(problem, self.speeds[-1])
        _check_loop(problem, self.speeds[-1])

        problems = [self.problem_at(speed) for speed in self.speeds]
        self.nominal = self._learning(self.problem_at(problem.fundamental), self.harmonics)
        self._assemblies = [
            assemble(point, {PREFIX: Learner(self._learning(point, harmonics))})
            for harmonics in (self.harmonics, np.zeros(0))
            for point in problems
        ]
        self.table = TapTable([assembly.network for assembly in self._assemblies])
        self._learning_rows, self._holding_rows = np.split(self.table.rows, 2)
        self._find_columns()
        self._check_spacing()

    def rate(self, speed: float) -> float:
        """The controller's steps a second."""
        return self.samples_per_turn * speed if self.samples_per_turn else self.problem.sample_rate

    def problem_at(self, speed: float) -> Problem:
        changes = {"fundamental": speed, "sample_rate": self.rate(speed)}
        return Problem.from_settings(self.problem.settings.changed(changes))

    def _angles(self, harmonics: np.ndarray, speed: float) -> np.ndarray:
        return 2 * np.pi * harmonics * speed / self.rate(speed)

    def _learning(self, point: Problem, harmonics: np.ndarray) -> Network:
        modes = np.r_[[0.0] * has_integrator(point), harmonics]
        plant = seen_plant(point, cancel_zeros=not self.samples_per_turn)
        alpha = radius(point, point.sample_rate / point.fundamental)
        if not harmonics.size:  # alone, the integrator can be as fast as the dead time allows, and ends a stall sooner
            alpha = min(alpha, 1 - 1 / (_HOLDING_DELAYS * (plant.kept.lag + plant.kept.b.size)))
        return modal_network(point, plant, modes, self._angles(modes, point.fundamental), alpha)

    def _find_columns(self) -> None:
        """Of the taps that turn each harmonic's state, and of those that depend on the direction."""
        columns, turning, self._mirrored = self.table.columns, [], []
        real_modes = is_real_mode(self._angles(self.harmonics, self.speeds[-1]))
        for position, harmonic in enumerate(self.harmonics):
            real = name = PREFIX + mode_name(harmonic)
            parts = [(name, name, 1 + 0j)]
            if not real_modes[position]:
                real, imag = f"{name}/real", f"{name}/imag"
                parts = [(real, real, 1), (real, imag, 1j), (imag, real, -1j), (imag, imag, 1)]
                if (drive := (imag, PREFIX + "innovation")) in columns:
                    self._mirrored.append(columns[drive].start)
            turning += [(columns[signal, source].start, position, factor) for signal, source, factor in parts]
            self._holding_rows[:, columns[PREFIX + "learned", real]] = 1.0  # what was learned still plays
        self._turning, self._owners, self._factors = (np.array(part) for part in zip(*turning, strict=True))

    def _check_spacing(self) -> None:
        """Between gains that point apart, the loop can be unstable at speeds that the certificate does not visit."""
        for harmonic in self.harmonics:
            keys = [(f"{PREFIX}{mode_name(harmonic)}/{part}", PREFIX + "innovation") for part in ("real", "imag")]
            gains = self._learning_rows[:, [self.table.columns[key].start for key in keys if key in self.table.columns]]
            if gains.size and ((gains[1:] * gains[:-1]).sum(1) <= 0).any():
                raise SettingsError(
                    f"pole_placement.schedule_points: the gain of harmonic {harmonic:g} turns by over 90 degrees from "
                    "one speed to the next. Use more points, a narrower range or lower harmonics"
                )

    def clip(self, speed: float) -> float:
        return min(max(speed, float(self.speeds[0])), float(self.speeds[-1]))

    def taps(self, speed: float, advance: int = 1, *, learning: bool = True, fades: bool = True) -> np.ndarray:
        """A row of the table for a step in which the shaft moves on by `advance` samples, negative in reverse.

        Outside the range nothing is learned, and what was learned fades unless told not to.
        """
        within = self.clip(speed)
        rows = self._learning_rows if learning and within == speed else self._holding_rows
        below, share = divmod(float(np.interp(within, self.speeds, np.arange(self.speeds.size))), 1)
        row = rows[int(below)] + share * (rows[math.ceil(below + share)] - rows[int(below)])
        # Interpolated, the model's poles would leave the unit circle and no longer reject anything exactly.
        turns = np.exp(1j * advance * self._angles(self.harmonics, within))
        if within != speed and fades:
            turns *= radius(self.problem, self.rate(within) / within)
        row[self._turning] = (turns[self._owners] * self._factors).real
        if advance < 0:  # the mirror image of the forward loop, with the same poles
            row[self._mirrored] *= -1
        return row

    def frozen(self, speed: float) -> tuple[Problem, Assembly]:
        """The loop at a steady speed, with the very taps that run there."""
        point = self.problem_at(self.clip(speed))
        network = self.table.network(self.taps(speed))
        return point, replace(self._assemblies[0], network=network, sample_rate=point.sample_rate)

    def checked_speeds(self) -> list[float]:
        """The nominal one, those designed for, those half way between, and one beyond each end."""
        if not self.follows_reference:
            return [self.problem.fundamental]
        between = np.linspace(self.speeds[0], self.speeds[-1], 2 * self.speeds.size - 1)
        return [self.problem.fundamental, *between.tolist(), 0.0, math.inf]


def _read_speeds(problem: Problem) -> np.ndarray:
    settings, name = problem.settings, "pole_placement.fundamental_range"
    ends = settings[name]
    if ends is None:
        return np.array([problem.fundamental])
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise SettingsError(f"{name}: must be [lowest, highest], not {list(ends)}")
    if not ends[0] <= problem.fundamental <= ends[1]:
        raise SettingsError(f"{name}: must include the fundamental, {problem.fundamental:g} Hz")
    if settings["state_interface"] != "velocity":
        raise SettingsError(f"{name}: takes the reference for the shaft's speed, so state_interface must be velocity")
    return np.linspace(ends[0] * (1 - _SPARE), ends[1] * (1 + _SPARE), settings["pole_placement.schedule_points"])


def _read_harmonics(problem: Problem, fastest: float) -> np.ndarray:
    per_turn = problem.settings["pole_placement.samples_per_turn"]
    if problem.settings["pole_placement.model"] == "delay":
        if not per_turn:
            raise SettingsError(
                "pole_placement.model: a delay cannot follow the speed when sampled in time. "
                "Use harmonics, or set pole_placement.samples_per_turn"
            )
        # The same controller as a delay line, but one that can stand still and turn back with the shaft.
        # Over a range of speeds a zero of the sampled plant crosses the Nyquist frequency, so that is left out.
        ranged = problem.settings["pole_placement.fundamental_range"] is not None
        return np.arange(1.0, (per_turn - ranged) // 2 + 1)
    harmonics = np.unique(problem.settings["harmonics"])
    if harmonics.size > MAX_LINES:
        raise SettingsError(f"harmonics: has {harmonics.size} entries; the most is {MAX_LINES}")
    period = per_turn or problem.sample_rate / fastest
    if harmonics[-1] >= period / 2:
        raise SettingsError(
            f"harmonics: {harmonics[-1]:g} needs more than {2 * harmonics[-1]:g} samples a turn, and "
            + (f"pole_placement.samples_per_turn is {period}" if per_turn else f"the top speed leaves {period:.4g}")
        )
    return harmonics


def _check_loop(problem: Problem, fastest: float) -> None:
    per_turn = problem.settings["pole_placement.samples_per_turn"]
    name = "pole_placement." + ("samples_per_turn" if per_turn else "fundamental_range")
    if problem.families > 1:
        raise SettingsError(f"{name}: cannot share the loop with the learning for another fundamental")
    if not per_turn:
        return
    if not isinstance(problem.plant, PlantInS):
        raise SettingsError(f"{name}: the rate changes with the speed, so the plant must be given in s")
    if problem.settings["baseline.num"] is not None:
        raise SettingsError(f"{name}: the rate changes with the speed, so give the baseline as kp, ki and kd")
    needed = _LEAST_OVERSAMPLING * per_turn * fastest
    if problem.sample_rate < needed:
        raise SettingsError(f"{name}: {per_turn} angles a turn need a sample_rate of at least {needed:g} Hz")
