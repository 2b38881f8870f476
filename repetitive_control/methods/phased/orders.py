"""`harmonic` for a phase that is an angle, the integral of a frequency, or found in the error.

Each harmonic has a complex amplitude, which `kernel/rc_orders.c` plays by the phase and moves against the error. Its
gain is the inverse of the loop's response at the line's present frequency.
"""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass, replace

import numpy as np

from ...analysis.moving_lines import LessonFilter, MovingLines
from ...kernel import Network, tap
from ...kernel.plan import LONGEST_WAIT, SOURCES, Phasing
from ...loop.assembly import Learner
from ...loop.phase import is_own_angle, is_own_speed, speed_range
from ...loop.problem import Problem
from ...loop.sections import add_rotor
from ...settings import SettingsError
from ..parts.agreement import mean_loop
from .gains import line_rates, moving_lines
from .lesson_filters import HIGHEST

_SMOOTHED, _RETUNED = 32, 4  # as in rc_shaft.c
_BLOCK_PERIODS, _FEWEST_BLOCK_PERIODS = 12, 3  # of the lowest line, in which tones are looked for
_MOST_BINS = 256
_SLOWEST = 1e-7  # a sample; a line that learns more slowly counts as one that does not


@dataclass(frozen=True, eq=False)
class Orders:
    learner: Learner
    lines: MovingLines
    frozen: tuple[Problem, Learner]  # the same as a network, at one steady speed
    covers: str


def build(problem: Problem) -> Orders:
    tones = problem.settings["phase.tones"] if problem.settings["phase.source"] == "error" else 1
    lines = moving_lines(problem, *harmonics_and_speeds(problem), tones)
    return with_lines(problem, lines, _missing(lines.lesson, _following(problem, lines)))


def harmonics_and_speeds(problem: Problem) -> tuple[np.ndarray, tuple[float, float]]:
    """The ends of the range are in radians a sample."""
    settings, radians = problem.settings, 2 * np.pi / problem.sample_rate
    source, (lowest, highest) = settings["phase.source"], speed_range(settings)
    harmonics = np.unique(settings["harmonics"])
    if source == "angle" and "harmonics" not in settings.given:
        harmonics = np.arange(1.0, settings["phase.orders"] + 1)
    harmonics = harmonics[harmonics * lowest * radians < HIGHEST]
    if not harmonics.size or (source == "angle" and highest * radians > HIGHEST):
        raise SettingsError(
            f"phase.range: {[lowest, highest]} Hz is too high for a sample_rate of {problem.sample_rate:g} Hz. "
            "Its unit is turns a second"
        )
    return harmonics, (lowest * radians, highest * radians)


def with_lines(problem: Problem, lines: MovingLines, missing: Network) -> Orders:
    """`missing` has a signal of that name, which is the lesson before its high-pass."""
    settings, radians, harmonics = problem.settings, 2 * np.pi / problem.sample_rate, lines.harmonics
    source, (lowest, highest) = settings["phase.source"], speed_range(settings)
    speeds = np.r_[(settings["fundamental"] or math.sqrt(lowest * highest)) * radians, lines.speeds]
    speed = next((each for each in speeds if line_rates(lines, each).max() > _SLOWEST), None)
    if speed is None:
        raise SettingsError(
            "phase.range: nothing in it can be learned within the margin. The plant hardly responds there, its "
            "responses disagree, or the loop is not stable under the baseline alone"
        )

    network = _lesson(lines.lesson, missing)
    network.add("correction")
    phasing, numbers = _tables(problem, lines)
    if source == "error":
        phasing = _with_search(problem, phasing, harmonics[0])
    rates = line_rates(lines, speed)
    details = {"source": source, "orders": int(harmonics.size), "filter taps": len(lines.lesson.taps)}
    learner = Learner(network, details=details, notes=_notes(problem, lines, speed), phasing=phasing, numbers=numbers)
    steady = {"fundamental": speed / radians, "harmonics": harmonics[rates > _SLOWEST]}
    frozen = replace(problem, settings=settings.changed(steady)), _frozen(lines, missing, speed, rates > _SLOWEST)
    return Orders(learner, lines, frozen, _covers(problem, lines, speed))


def _following(problem: Problem, lines: MovingLines) -> np.ndarray:
    """Taps on the reference that give the command with which a shaft follows it.

    That is no load by angle. Left in the lesson, it would swing the lowest orders in each change of speed.
    """
    if not is_own_speed(problem.settings) or not lines.lesson.baseline:
        return np.zeros(1)
    slowest = lines.knots[lines.shares > 0][:1]
    response, sensitivity = mean_loop(problem, slowest * problem.sample_rate / (2 * np.pi))
    taps = np.array(lines.lesson.taps)
    # The inverse was not fitted to a constant, and its large taps nearly cancel there.
    drag = (sensitivity / response * np.exp(-1j * slowest * problem.dead_time * problem.sample_rate)).real[0]
    return taps + (drag - taps.sum()) * np.abs(taps) / np.abs(taps).sum()


def _missing(lesson: LessonFilter, following: np.ndarray) -> Network:
    network = Network("error", "feedback", "target")
    fed_back = tap("feedback", float(bool(lesson.baseline)), lesson.lag)
    network.add("missing", tap("error", lesson.taps), fed_back, *[tap("target", -following)] * bool(following.any()))
    return network


def _lesson(lesson: LessonFilter, missing: Network) -> Network:
    network = missing.copy()
    network.add("lesson", tap("missing", [1, -1]), tap("lesson", lesson.pole, 1))
    return network


def _tables(problem: Problem, lines: MovingLines) -> tuple[Phasing, tuple[float, ...]]:
    settings, rate, turn = problem.settings, problem.sample_rate, 2 * np.pi
    first, last = np.searchsorted(
        lines.knots, [lines.harmonics[0] * lines.speeds[0], lines.harmonics[-1] * lines.speeds[-1]]
    )
    used = slice(min(max(first - 1, 0), lines.knots.size - 2), last + 2)
    gains, powers = lines.shares * lines.inverse, np.abs(mean_loop(problem, lines.knots * rate / turn)[0]) ** 2
    knots = np.column_stack([lines.knots / turn, gains.real, gains.imag, lines.shares, powers * (lines.shares > 0)])[
        used
    ]
    paces = np.column_stack([lines.speeds / turn, lines.rates])
    phasing = Phasing(
        travel=(travel := float(np.float32(settings["phase.travel"]))),
        travel_rest=settings["phase.travel"] - travel,
        lowest=lines.speeds[0] / turn * (1 - 1e-6),
        highest=lines.speeds[-1] / turn * (1 + 1e-6),
        lead=_lead(problem, lines) if settings["phase.source"] == "angle" else 0.0,
        turning=is_own_speed(settings) / (settings["phase.travel"] * rate),
        source=SOURCES.index(settings["phase.source"]),
        joint=0 if is_own_angle(settings) else zlib.crc32(settings["phase.joint"].encode()) >> 1,
        timeout=min(math.ceil(settings["phase.timeout"] * rate), LONGEST_WAIT),
        delay=lines.lesson.lag,
        count=lines.tones,
        order_count=lines.harmonics.size,
        knot_count=len(knots),
        pace_count=len(paces),
    )
    return phasing, tuple(np.r_[lines.harmonics, knots.ravel(), paces.ravel()].tolist())


def plain_lead(problem: Problem) -> float:
    return problem.dead_time * problem.sample_rate + 0.5


def _lead(problem: Problem, lines: MovingLines) -> float:
    """Samples from a command to the middle of its effect: the dead time, and half a sample of the hold.

    From a torque to the shaft's own speed there is one pole, which the load passes too. Any other lag counts, be it a
    current loop's, or a dead time within a plant in z or a measured one. The runtime takes off the sensor's.
    """
    dead, highest = problem.dead_time * problem.sample_rate, min(lines.harmonics[-1] * lines.speeds[-1], 1.0) / 2
    learned = lines.knots[(lines.shares > 0) & (lines.knots <= highest)]
    if not is_own_speed(problem.settings) or learned.size < 2:
        return plain_lead(problem)
    angles = np.linspace(max(learned[0], learned[-1] / 24), learned[-1], 24)
    response, sensitivity = mean_loop(problem, angles * problem.sample_rate / (2 * np.pi))
    poles = np.r_[0, np.geomspace(angles[0] / 100, 2, 400)][:, None]
    rests = response * sensitivity.conj() * np.exp(1j * angles * dead) * (1j * angles + poles)
    phases = -np.unwrap(np.angle(rests**2)) / 2  # squared, since the plant's sign is no lag
    lags = np.median(phases / angles, axis=1)
    return dead + max(float(lags[np.abs(phases - lags[:, None] * angles).sum(1).argmin()]), 0.5)


def _with_search(problem: Problem, phasing: Phasing, harmonic: float) -> Phasing:
    """Two bins for each that a block resolves."""
    lowest, width = harmonic * phasing.lowest, harmonic * (phasing.highest - phasing.lowest)
    length = math.ceil(min(max(_BLOCK_PERIODS / lowest, 192), (_MOST_BINS - 4) / (2 * width)))
    if length * lowest < _FEWEST_BLOCK_PERIODS or length > 1 << 20 or 2 * np.pi * (lowest + width) > HIGHEST:
        raise SettingsError(
            "phase.range: to find tones in the error, its ends must be within a factor of 40 of each other, and "
            "between 1e-5 and 0.45 of sample_rate"
        )
    nominal = (problem.settings["fundamental"] or 0.0) / problem.sample_rate
    return replace(phasing, length=length, bins=math.ceil(2 * width * length) + 3, nominal=nominal)


def _frozen(lines: MovingLines, missing: Network, speed: float, learning: np.ndarray) -> Learner:
    network = _lesson(lines.lesson, missing)
    angles = lines.harmonics[learning] * speed
    gains = np.interp(speed, lines.speeds, lines.rates) * lines.gains(angles) * np.exp(1j * angles)
    parts = (
        add_rotor(network, f"order {k}", angle, ([tap("lesson", gain.real, 1)], [tap("lesson", gain.imag, 1)]))[0]
        for k, (angle, gain) in enumerate(zip(angles, gains, strict=True))
    )
    network.add("correction", *map(tap, parts))
    return Learner(network)


def _notes(problem: Problem, lines: MovingLines, speed: float) -> tuple[str, ...]:
    hz, notes = problem.sample_rate / (2 * np.pi), []
    ways = np.outer(lines.harmonics, lines.speeds[[0, -1]])
    idle = (lines.shares == 0) & (lines.knots < HIGHEST) & (lines.knots[:, None] > ways[:, 0]).any(1)
    idle &= ((lines.knots[:, None] > ways[:, 0]) & (lines.knots[:, None] < ways[:, 1])).any(1)
    edges = np.flatnonzero(np.diff(np.r_[False, idle, False])).reshape(-1, 2)
    bands = [
        (lines.knots[first] * hz, lines.knots[end - 1] * hz)
        for first, end in edges
        if lines.knots[first] < 0.95 * HIGHEST
    ]
    if bands:
        listed = ", ".join(f"{low:.4g} to {high:.4g}" for low, high in bands[:5]) + " and more" * (len(bands) > 5)
        notes.append(f"A line learns nothing from {listed} Hz, where the plant hardly responds or is not well known.")
    if ways[-1, 1] > HIGHEST:
        notes.append(
            f"Above {HIGHEST / lines.harmonics[-1] * hz:.4g} turns a second the highest orders near the Nyquist "
            "frequency, and drop out until the speed falls."
        )
    return tuple(notes)


def _covers(problem: Problem, lines: MovingLines, speed: float) -> str:
    hz, source = problem.sample_rate / (2 * np.pi), problem.settings["phase.source"]
    text = (
        f"The whole loop at each steady speed from {lines.speeds[0] * hz:.4g} to {lines.speeds[-1] * hz:.4g} Hz"
        + f", with up to {lines.tones} tones anywhere among those" * (lines.tones > 1)
        + ", while the command is within its limits. The margins are bounds for all those speeds; the lines and the "
        f"settling time are for {speed * hz:.4g} Hz. "
    )
    if source == "error":
        return text + "Not covered: the search for tones and the tracking of their frequencies, which are not linear."
    turns = np.abs(np.angle(lines.inverse[1:] * lines.inverse[:-1].conj())) / np.diff(lines.knots)
    orders = np.minimum(lines.knots[1:] / lines.speeds[0], lines.harmonics[-1]) * (
        lines.shares[1:] * lines.shares[:-1] > 0
    )
    orders *= (lines.knots[1:] > lines.harmonics[0] * lines.speeds[0]) & (
        lines.knots[:-1] < lines.harmonics[-1] * lines.speeds[-1]
    )
    age = (_SMOOTHED * (source == "angle") + math.ceil(lines.harmonics.size / _RETUNED)) / problem.sample_rate
    change = math.radians(30) * hz / (age * max((turns * orders).max(), 1e-9))
    return text + (
        f"Not covered: a speed that changes{', and the ripple of the angle itself' * (source == 'angle')}. As a guide, "
        f"the gains are up to {age:.2g} s old, which puts none off by 30 degrees while the speed changes by under "
        f"{change:.2g} Hz a second."
    )
