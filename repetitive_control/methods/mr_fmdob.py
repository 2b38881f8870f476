"""The multirate forward-model disturbance observer (Chen and Xiao), for lines beyond the Nyquist frequency.

disturbance = measurement − forward model · command        once a sample
predicted   = W_k · disturbance                            at each of the L commands of a sample
correction  = −Σ band-pass · (b0 + b1/z) · predicted       so that plant · Q = 1 at each line
"""

from __future__ import annotations

import math

import numpy as np

from ..kernel import tap
from ..loop.assembly import Learner
from ..loop.learned import Tones
from ..loop.problem import Problem
from ..loop.sections import recursion
from ..lti import PlantInS, Rational
from ..settings import Setting, SettingsError
from .parts.forward_model import OFFSET, forward_model, is_held
from .parts.lines import distinct_aliases, in_hz

MOST_COMMANDS = 64
_RESIDUAL = 0.05

SETTINGS = (
    Setting(
        "mr_fmdob.commands_per_sample",
        "integer",
        None,
        "L. If unset, the smallest that leaves at most 5% of each line in the continuous output.",
        at_least=1,
        at_most=MOST_COMMANDS,
    ),
    Setting(
        "mr_fmdob.bandwidth",
        "number",
        None,
        "The -3 dB width of each line's band-pass. If unset, 1/132 of the sample rate as in the paper, or less where "
        "lines or their aliases are close.",
        "Hz",
        above=0,
    ),
    Setting("mr_fmdob.gain", "number", 1.0, "The share of each line to cancel (g).", above=0, at_most=1),
)


def build(problem: Problem) -> Learner:
    settings, plant = problem.settings, problem.plant
    aliases = distinct_aliases(problem, allow_nyquist=False)
    count = _commands_per_sample(problem)
    rate = count * problem.sample_rate
    angles = 2 * np.pi * problem.lines / rate
    bandwidth = settings["mr_fmdob.bandwidth"] or _default_bandwidth(aliases, problem.sample_rate)
    if bandwidth >= rate / 2:
        raise SettingsError(f"mr_fmdob.bandwidth: must be below half the command rate of {rate:g} Hz")
    model = plant.sampled(rate)
    response = model.at(np.exp(1j * angles))
    if not (np.abs(response) > 0).all():
        raise SettingsError(f"harmonics: the plant does not respond at {in_hz(problem.lines[response == 0])}")

    network = forward_model(problem, count)
    if is_held(problem, count):
        response = response * problem.baseline_loop(problem.lines)[1]

    # Not in the paper: the predictor would turn an offset or a steady load into a ripple at the sample rate.
    washout = Rational(np.array([1.0, -1.0]), np.array([1.0, -math.exp(-math.pi * bandwidth / problem.sample_rate)]))
    network.add("vibration", *recursion("vibration", "disturbance", washout), every=count)
    response = response * washout.at(np.exp(1j * angles * count))

    weights = predictor(angles * count, count)
    network.add("predicted", *(tap("vibration", taps, period=count, phase=k) for k, taps in enumerate(weights)))
    tangent = math.tan(math.pi * bandwidth / rate)
    k2 = (1 - tangent) / (1 + tangent)
    band_passes = [band_pass(angle, k2) for angle in angles]
    names = [f"band-pass {line:.9g} Hz" for line in problem.lines]
    for name, section in zip(names, band_passes, strict=True):
        network.add(name, *recursion(name, "predicted", section))
    taps = _phasing(band_passes, angles, settings["mr_fmdob.gain"] / response)
    network.add("correction", *(tap(name, -pair) for name, pair in zip(names, taps, strict=True)))

    notes = []
    left = _continuous_residual(problem, count)
    if left > _RESIDUAL:
        notes.append(
            f"With {count} commands a sample, {left:.0%} of the disturbance remains between the commands. "
            "Raise mr_fmdob.commands_per_sample, or leave it unset."
        )
    details = {"commands_per_sample": count, "bandwidth": bandwidth, "k2": k2}
    roles = {name: ("band-pass", line) for name, line in zip(names, problem.lines, strict=True)}
    learned = Tones(tuple(problem.lines), warm_up=2 / bandwidth, offset=OFFSET)
    return Learner(network, count, count, details, tuple(notes), roles, learned=learned)


def band_pass(angle: float, k2: float) -> Rational:
    """Q0 of equation 6: a lattice filter with unit gain at `angle`."""
    return Rational((1 - k2) / 2 * np.array([1.0, 0.0, -1.0]), np.array([1.0, -math.cos(angle) * (1 + k2), k2]))


def predictor(slow_angles: np.ndarray, count: int) -> np.ndarray:
    """W_k of Theorem 1, a row for each k: taps on the samples that give the signal k/count of a sample later.

    `slow_angles` are the true lines in radians a sample. With several lines, close aliases make the
    paper's shortest predictor amplify noise, so it is lengthened until it does not.
    """
    angles = np.r_[slow_angles, -slow_angles]
    wanted = np.exp(1j * np.outer(angles, np.arange(count) / count))
    length = angles.size
    while True:
        past = np.exp(-1j * np.outer(angles, np.arange(length)))
        weights = np.linalg.lstsq(past, wanted, rcond=None)[0].real.T
        exact = np.abs(past @ weights.T - wanted).max() < 1e-10
        if slow_angles.size == 1 or (exact and np.linalg.norm(weights, axis=1).max() < 4) or length > 2000:
            return weights
        length += 1 + length // 4


def _phasing(band_passes: list[Rational], angles: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """(b0, b1) for each line. They are solved together, because each band-pass leaks at the other lines."""
    z = np.exp(1j * angles)
    columns = np.array([section.at(z) / z**lag for section in band_passes for lag in (0, 1)]).T
    return np.linalg.solve(np.vstack([columns.real, columns.imag]), np.r_[wanted.real, wanted.imag]).reshape(-1, 2)


def _default_bandwidth(aliases: np.ndarray, rate: float) -> float:
    return float(min(rate / 132, np.diff(np.sort(np.r_[0, aliases, rate - aliases.max()])).min() / 4))


def _continuous_residual(problem: Problem, count: int) -> float:
    """The worst line's share that is left once the output is zero at every command. 0 for a plant in z."""
    if not isinstance(problem.plant, PlantInS):
        return 0.0
    rate = count * problem.sample_rate
    sampled = problem.plant.sampled(rate).at(np.exp(2j * np.pi * problem.lines / rate))
    held = [problem.plant.held_images(line, rate) for line in problem.lines]
    with np.errstate(all="ignore"):
        return max(
            math.hypot(abs(1 - main / p), images / abs(p)) for p, (main, images) in zip(sampled, held, strict=True)
        )


def _commands_per_sample(problem: Problem) -> int:
    fewest = math.floor(2 * problem.lines.max() / problem.sample_rate) + 1
    count = problem.settings["mr_fmdob.commands_per_sample"]
    if max(fewest, count or 1) > 1 and not isinstance(problem.plant, PlantInS):
        raise SettingsError(
            "plant.domain: method mr_fmdob commands between the samples, where a model in z says nothing. "
            "Give the plant in s"
        )
    if count is None:
        counts = range(fewest, MOST_COMMANDS + 1)
        count = next((count for count in counts if _continuous_residual(problem, count) <= _RESIDUAL), None)
        if count is None:
            raise SettingsError(
                f"mr_fmdob.commands_per_sample: even {MOST_COMMANDS} would leave more than {_RESIDUAL:.0%} of "
                f"{in_hz(problem.lines)} between the commands. Set it to accept more"
            )
    if count < fewest:
        raise SettingsError(f"mr_fmdob.commands_per_sample: {problem.lines.max():g} Hz needs at least {fewest}")
    return count
