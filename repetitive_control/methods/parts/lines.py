"""Checks on the lines to reject that several methods share."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...loop.problem import Problem, lines_of
from ...lti import MeasuredPlant
from ...lti.filters import alias
from ...settings import Settings, SettingsError

MAX_PERIOD = 1_000_000  # samples
_SAME = 1e-9  # of the sample rate


def in_hz(frequencies: np.ndarray) -> str:
    return ", ".join(f"{frequency:g}" for frequency in frequencies) + " Hz"


def beyond_nyquist(settings: Settings) -> np.ndarray:
    lines = lines_of(settings)
    return lines[lines > settings["sample_rate"] * (0.5 + _SAME)]


def only_covered_lines(problem: Problem) -> tuple[Problem, list[str]]:
    """Without the lines about which a measured response says nothing, and a note that names them."""
    if not isinstance(problem.plant, MeasuredPlant):
        return problem, []
    harmonics = np.unique(problem.settings["harmonics"])
    lines = problem.fundamental * harmonics
    covered = problem.plant.covers([alias(line, problem.sample_rate) for line in lines])
    missing = f"The response files do not cover {in_hz(lines[~covered])}, so nothing is learned there."
    if not covered.any():
        raise SettingsError(f"harmonics: {missing}")
    narrowed = replace(problem, settings=problem.settings.changed({"harmonics": harmonics[covered]}))
    return narrowed, [] if covered.all() else [missing]


def distinct_aliases(problem: Problem, *, allow_nyquist: bool) -> np.ndarray:
    """Where the sensor sees each line. Refuses lines that it cannot tell apart."""
    problem.settings.require("fundamental")
    rate, lines = problem.sample_rate, problem.lines
    aliases = np.array([alias(line, rate) for line in lines])
    at_nyquist = aliases > rate * (0.5 - _SAME)
    blind = (aliases < rate * _SAME) | (at_nyquist & (not allow_nyquist))
    if blind.any():
        raise SettingsError(
            f"harmonics: {in_hz(lines[blind])} is on a multiple of the Nyquist frequency ({rate / 2:g} Hz), "
            "where the samples do not show its amplitude and phase"
        )
    for seen in aliases:
        twins = np.abs(aliases - seen) < rate * _SAME
        if twins.sum() > 1:
            raise SettingsError(
                f"harmonics: the lines {in_hz(lines[twins])} share the alias {seen:g} Hz, "
                "so the sensor cannot tell them apart"
            )
    return np.where(at_nyquist, rate / 2, aliases)


def samples_per_period(problem: Problem) -> float:
    samples = problem.sample_rate / problem.fundamental
    if not 2 <= samples <= MAX_PERIOD:
        raise SettingsError(
            f"fundamental: its period is {samples:.6g} samples, and a method with a memory of one period needs "
            f"2 to {MAX_PERIOD}. Use method {'mr_fmdob' if samples < 2 else 'harmonic'}"
        )
    return samples


def whole_periods(problem: Problem, most: int) -> Fraction:
    """The period as samples/periods in lowest terms: the fewest periods that hold a whole number of samples."""
    samples = samples_per_period(problem)
    ratio = Fraction(samples).limit_denominator(most)
    if abs(ratio - samples) > 1e-9 * samples or ratio.numerator > MAX_PERIOD:
        raise SettingsError(
            f"fundamental: {problem.fundamental:.10g} Hz and the sample rate of {problem.sample_rate:.10g} Hz have no "
            f"common multiple within {most} times the sample rate. Use method harmonic, which is exact at any period"
        )
    return ratio


def memory_notes(problem: Problem, memory: float) -> tuple[str, ...]:
    """What a memory of `memory` samples, which may be a fraction, does not reject exactly."""
    notes = []
    cycles = problem.lines * memory / problem.sample_rate
    missed = np.abs(cycles - np.round(cycles)) > 1e-6
    if missed.any():
        notes.append(
            f"A memory of {memory:g} samples repeats at {problem.sample_rate / memory:.6g} Hz, and so misses "
            f"{in_hz(problem.lines[missed])}. Method harmonic is exact at any period."
        )
    if (beyond := beyond_nyquist(problem.settings)).size:
        notes.append(f"Only method mr_fmdob rejects {in_hz(beyond)}, beyond the Nyquist frequency.")
    return tuple(notes)
