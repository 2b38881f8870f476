"""Built-in periodic references, and feedforward that tracks a periodic reference exactly (Hillerström 1994).

A plant with zeros outside the unit circle has no stable inverse. But a periodic signal has only a few
frequencies, and at each of them the plant is just a number to divide by.
"""

from __future__ import annotations

import math
import zlib

import numpy as np

from ..kernel import Network, Term, tap
from ..settings import Setting, SettingsError
from .problem import Problem

SETTINGS = (
    Setting(
        "reference.shape",
        "text",
        "none",
        "A wave that is added to the reference, from the loop's start.",
        choices=("none", "sine", "triangle", "table"),
    ),
    Setting("reference.frequency", "number", None, "Of the wave; if unset, the fundamental.", "Hz", above=0),
    Setting("reference.amplitude", "number", 1.0, "The wave's peak, or a factor on the table."),
    Setting("reference.table", "numbers", None, "One period of the wave, evenly spaced and joined by straight lines."),
    Setting(
        "reference.exact_feedforward",
        "flag",
        False,
        "Invert the plant at the wave's harmonics, or else at the lines.",
    ),
)

SHARED = ("wave phase",)  # what a retuned controller takes over
_SINE_ENTRIES = 1 << 16  # linear interpolation is then good to 1e-9
_MOST_HARMONICS = 1000
_MOST_GAIN = 1e4  # a frequency at which the plant is this much weaker than at the first is left out


def add_reference(network: Network, problem: Problem, rate: float, every: int) -> list[Term]:
    """The signal `target`, from the input `reference`, at `rate`. Returns the terms of the feedforward."""
    settings = problem.settings
    static = tap("target", problem.feedforward_gain)
    if settings["reference.shape"] == "none":
        network.add("target", tap("reference"), every=every)
        return [static, *(_filtered(network, problem, rate, every) if settings["reference.exact_feedforward"] else ())]

    frequency = settings["reference.frequency"] or settings["fundamental"] or settings.require("reference.frequency")
    if frequency >= rate / 2:
        raise SettingsError(f"reference.frequency: {frequency:g} Hz is not below half the command rate of {rate:g} Hz")
    step, table = frequency / rate, _one_period(problem)
    network.add("wave phase", tap("wave phase", lag=1), bias=step, initial=1 - step, wrap=1.0, every=every)
    network.add("wave", tap("wave phase"), wrap=1.0, table=table, every=every)
    network.add("level", tap("reference"), every=every)
    network.add("target", tap("level"), tap("wave"), every=every)
    if not settings["reference.exact_feedforward"]:
        return [static]
    network.add("wave command", tap("wave phase"), wrap=1.0, table=_inverted(problem, table, step, rate), every=every)
    mean = problem.feedforward_gain * table.mean()
    network.add("wave feedforward", tap("level", problem.feedforward_gain), tap("wave command"), bias=mean, every=every)
    return [tap("wave feedforward")]


def wave_identity(problem: Problem) -> int:
    """The same for waves that need the same correction at the same frequency. 0 for none."""
    if problem.settings["reference.shape"] == "none":
        return 0
    given = [problem.settings[setting.name] for setting in SETTINGS if setting.name != "reference.frequency"]
    return zlib.crc32(repr(given).encode()) >> 1


def _one_period(problem: Problem) -> np.ndarray:
    shape, amplitude = problem.settings["reference.shape"], problem.settings["reference.amplitude"]
    if shape == "sine":
        return amplitude * np.sin(2 * np.pi * np.arange(_SINE_ENTRIES) / _SINE_ENTRIES)
    return amplitude * np.array([0, 1, 0, -1] if shape == "triangle" else problem.settings.require("reference.table"))


def _inverse_response(problem: Problem, frequencies: np.ndarray, rate: float) -> np.ndarray:
    response = problem.plant.sampled(rate).at(np.exp(2j * np.pi * frequencies / rate))
    reachable = np.abs(response) > np.abs(response[0]) / _MOST_GAIN
    return np.divide(1, response, where=reachable, out=np.zeros_like(response))


def _inverted(problem: Problem, table: np.ndarray, step: float, rate: float) -> np.ndarray:
    """One period of the command, without its mean. Exact at the samples if the period is a whole number of them."""
    whole = abs(1 / step - round(1 / step)) < 1e-9 and 1 / step <= _SINE_ENTRIES
    size = round(1 / step) if whole else _SINE_ENTRIES
    spectrum = np.fft.rfft(np.interp(np.arange(size) / size, np.arange(table.size) / table.size, table, period=1))
    count = size // 2 if whole else min(math.ceil(0.5 / step) - 1, _MOST_HARMONICS)
    command = np.zeros_like(spectrum)
    command[1 : count + 1] = spectrum[1 : count + 1] * _inverse_response(
        problem, np.arange(1, count + 1) * step * rate, rate
    )
    return np.fft.irfft(command, size)


def _filtered(network: Network, problem: Problem, rate: float, every: int) -> list[Term]:
    """The thesis's prefilter E: the smallest taps that are 1/plant at each line. They act on changes."""
    problem.settings.require("fundamental")
    lines = problem.lines
    if lines.max() >= rate / 2:
        raise SettingsError(f"reference.exact_feedforward: {lines.max():g} Hz is not below half the command rate")
    z = np.exp(2j * np.pi * lines / rate)
    wanted = (_inverse_response(problem, lines, rate) - problem.feedforward_gain) / (1 - 1 / z)
    powers = z[:, None] ** -np.arange(max(2 * lines.size, min(round(rate / lines.min()), 4096)))
    taps = np.linalg.lstsq(np.vstack([powers.real, powers.imag]), np.r_[wanted.real, wanted.imag], rcond=None)[0]
    # Where the reference starts is no step.
    network.add("first target", tap("reference"), latch=True, every=every)
    network.add("motion", tap("target"), tap("first target", -1), every=every)
    return [tap("motion", np.convolve(taps, [1, -1]))]
