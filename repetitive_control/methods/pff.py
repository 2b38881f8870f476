"""The pseudo feedforward controller (Walgama; Hillerström 1994).

    disturbance = measurement − forward model · command
    correction  = −prediction filter · disturbance

For the modelled plant the correction does not reach the estimate, so the filter moves no pole of the loop.
The thesis filters A·y − B·u instead; dividing that by A keeps plants in s out of expanded polynomials.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..kernel import Runner, tap
from ..loop.assembly import Learner, assemble
from ..loop.learned import Cycle, Tones
from ..loop.problem import Problem
from ..settings import Setting, SettingsError
from .parts.forward_model import OFFSET, forward_model, model_roles
from .parts.lines import beyond_nyquist, distinct_aliases, in_hz, memory_notes, samples_per_period
from .parts.prediction_filter import FilterDesigner, lengths

MOST_TAPS = 8192
_FEW_LINES = 128  # samples a period

SETTINGS = (
    Setting(
        "pff.model",
        "text",
        "harmonics",
        "The disturbance model: the lines of `harmonics`, or a delay of one period, which holds every harmonic.",
        choices=("harmonics", "delay"),
    ),
    Setting(
        "pff.constant",
        "flag",
        None,
        "Reject a constant too. If unset, yes, unless the baseline integrates or the plant has next to no static gain.",
    ),
    Setting(
        "pff.filter",
        "text",
        "robust",
        "The prediction filter (E): lengthened until it meets `pff.max_sensitivity`, or the thesis's shortest.",
        choices=("robust", "shortest"),
    ),
    Setting(
        "pff.max_sensitivity",
        "number",
        None,
        "The peak sensitivity to stay under; if unset, 1.5 or 1.25 times the baseline's, whichever is more.",
        above=1,
    ),
)


def build(problem: Problem) -> Learner:
    settings, period = problem.settings, problem.sample_rate / problem.fundamental
    delay_model = settings["pff.model"] == "delay"
    longest = int(min(max(16 * period, 1024), MOST_TAPS))
    designer = FilterDesigner(problem, longest)
    static_gain, limit = designer.static_gain("pff.constant"), designer.sensitivity_limit("pff.max_sensitivity")

    tried = []
    for taps in (_delay_filters if delay_model else _harmonic_filters)(problem, designer, static_gain, longest):
        tried.append((designer.peak(taps), taps))
        if settings["pff.filter"] == "shortest" or not designer.baseline_is_stable:
            break
        if tried[-1][0] <= 0.99 * limit and _coasts(problem, taps):
            tried = tried[-1:]
            break
    if not tried and settings["pff.filter"] == "shortest":
        raise SettingsError("pff.filter: the lines are too slow or too close for the shortest filter. Use robust")
    if not tried:
        raise SettingsError(
            f"harmonics: the lines are too slow or too close for a filter of {longest} taps. Use method harmonic"
        )
    peak, taps = min(tried, key=lambda candidate: candidate[0])

    notes = list(memory_notes(problem, round(period))) if delay_model else []
    if not delay_model and (beyond := beyond_nyquist(settings)).size:
        notes.append(
            f"{in_hz(beyond)} is beyond the Nyquist frequency. Cancelling its alias zeroes the "
            "samples, but can make the real vibration worse. Use method mr_fmdob."
        )
    coasts = _coasts(problem, taps)
    if designer.baseline_is_stable and peak > limit:
        notes.append(
            f"With {taps.size} taps the peak sensitivity is about {peak:.3g}, over {limit:.3g}, so noise is amplified. "
            + ("Set pff.filter to robust." if settings["pff.filter"] == "shortest" else "Use method harmonic.")
        )
    if designer.baseline_is_stable and not coasts:
        notes.append("This filter is stable only while measurements arrive, so the correction stops when they do.")
    network = forward_model(problem, coasts=coasts)
    roles = model_roles(network)
    network.add("correction", tap("disturbance", -taps))
    details = {"taps": taps.size, "constant": bool(static_gain)}
    warm_up = (taps.size + 2 * period) / problem.sample_rate
    learned = (
        Cycle(1 / problem.fundamental, warm_up, offset=OFFSET)
        if delay_model
        else Tones(tuple(problem.lines), warm_up, OFFSET)
    )
    return Learner(network, details=details, notes=tuple(notes), lines=roles, learned=learned)


def _inverse(problem: Problem, designer: FilterDesigner, angles: np.ndarray, setting: str) -> np.ndarray:
    response = designer.response(angles)
    if (deaf := designer.is_deaf(response)).any():
        lines = angles[deaf] * problem.sample_rate / (2 * np.pi)
        raise SettingsError(f"{setting}: the plant does not respond at {in_hz(lines)}")
    return 1 / response


def _harmonic_filters(
    problem: Problem, designer: FilterDesigner, static_gain: float, longest: int
) -> Iterator[np.ndarray]:
    angles = 2 * np.pi * distinct_aliases(problem, allow_nyquist=True) / problem.sample_rate
    wanted = _inverse(problem, designer, angles, "harmonics")
    shortest = problem.settings["pff.filter"] == "shortest"
    if static_gain or not shortest:  # a constant that is not modelled is then left alone, rather than amplified
        angles, wanted = np.r_[0.0, angles], np.r_[static_gain, wanted]
    order = angles.size + int(((angles > 0) & (angles < np.pi - 1e-12)).sum())
    for length in lengths(order, order if shortest else longest):
        if (taps := designer.taps(angles, wanted, length)) is not None:
            yield taps


def _delay_filters(
    problem: Problem, designer: FilterDesigner, static_gain: float, longest: int
) -> Iterator[np.ndarray]:
    """The lines are the bins of a Fourier transform over one period. A longer filter is a fading mean of periods."""
    period = round(samples_per_period(problem))
    if period > longest:
        raise SettingsError(f"fundamental: its period is {period} samples, and pff.model delay takes up to {longest}")
    angles = 2 * np.pi * np.fft.rfftfreq(period)
    wanted = np.r_[static_gain, _inverse(problem, designer, angles[1:], "pff.model")]
    one = np.fft.irfft(wanted, period)
    for count in lengths(1, longest // period):
        yield np.outer(np.arange(count, 0, -1), one).ravel() / (count * (count + 1) / 2)
        # With few lines the plant's gain changes much between two of them, which only the weighted filter heeds.
        if count > 1 and period <= _FEW_LINES and (taps := designer.taps(angles, wanted, count * period)) is not None:
            yield taps


def _coasts(problem: Problem, taps: np.ndarray) -> bool:
    """Whether the correction stays bounded with no measurement, when it follows 1/(1 − G·E) with the loop open."""
    network = forward_model(problem)
    network.add("correction", tap("disturbance", -taps))
    runner = Runner(assemble(problem, {"pff/": Learner(network)}).network.linear(), "command")
    runner.set_past("pff/disturbance", [1.0, 0.0])
    steps = 4 * (4 * taps.size + 500 + math.ceil(2 * problem.plant.delay * problem.sample_rate))
    sizes = np.abs(runner.run(np.zeros((steps, 2)), ["correction"])).reshape(4, -1).max(1)
    return bool(sizes[0] < 1e3 * np.abs(taps).sum() and sizes[-1] <= 1.5 * sizes[0])
