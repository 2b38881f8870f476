"""The periodic signal generator of Aarnoudse and others (2024), for `classic`, `low_rate` and `multirate_buffer`.

    R = α L x / (1 − x),   x = Q z^−N

L is the learning filter, Q the robustness filter and α the learning gain. The filters' preview comes out of
the delay. With a memory of p periods, 1/(1 + R T) = Π (1 − r x)/(1 − (1 − α) r x), for p points r on the unit circle.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...kernel import Network, Term, tap
from ...loop.learned import Cycle
from ...loop.problem import Problem
from ...loop.sections import add_cascade
from ...lti.filters import lagrange_delay, windowed_lowpass
from ...lti.inverse import Inverse, stable_inverse
from ...lti.rational import expand
from ...settings import Setting, SettingsError
from .lines import samples_per_period

DEFAULT_GAIN = 0.25
_FRACTION_PREVIEW = 4  # of a ninth-order Lagrange interpolator
_MOST_DEFAULT_TAPS = 201
_KAISER_TRANSITION = 2.6  # half its width, in cycles over the filter's length


def declare(method: str) -> tuple[Setting, ...]:
    return (
        Setting(
            f"{method}.gain",
            "number",
            DEFAULT_GAIN,
            "The share of the error that is learned each period.",
            above=0,
            below=2,
        ),
        Setting(
            f"{method}.cutoff",
            "number",
            None,
            "Of the robustness filter, a Hamming low-pass. If unset, a filter that is flat up to the highest line.",
            "Hz",
            above=0,
        ),
        Setting(f"{method}.taps", "integer", None, "Its length, an odd number; 1 for none.", at_least=1, at_most=20001),
        Setting(f"{method}.fractional_period", "flag", True, "Interpolate the period, instead of rounding it."),
        Setting(
            f"{method}.periods",
            "integer",
            None,
            "Periods in the memory. More give wider notches. If unset, 1, or 3 where `wander` is set.",
            at_least=1,
            at_most=6,
        ),
    )


@dataclass(frozen=True, eq=False)
class Delay:
    """What is left of a period for the buffer, and the filter that makes up the rest."""

    whole: int
    taps: np.ndarray  # Q, with the fractional delay
    lowpass: np.ndarray  # Q alone
    period: float  # that they realise together with the preview


def split_period(
    problem: Problem,
    method: str,
    preview: int,
    factor: int = 1,
    period: float | None = None,
    *,
    robustness_filter: Callable[[int], np.ndarray] | None = None,
) -> Delay:
    """Divide the period, at 1/`factor` of the sample rate, between the `preview`, the buffer and its filter.

    `robustness_filter` designs another filter than the low-pass, given the most preview that it may have.
    """
    rate = problem.sample_rate / factor
    _check_filter(problem, method, rate)
    period = period or samples_per_period(problem) / factor
    interpolated = problem.settings[f"{method}.fractional_period"] and abs(period - round(period)) > 1e-9
    whole = math.floor(period) if interpolated else round(period)
    lead = min(_FRACTION_PREVIEW, max(whole - preview, 0) // 3) * interpolated
    fraction = lagrange_delay(lead + period - whole, 2 * lead + 1) if interpolated else np.ones(1)
    room = whole - preview - lead
    lowpass = robustness_filter(room) if robustness_filter else lowpass_filter(problem, method, rate, room)
    if lowpass.size // 2 > room:
        raise SettingsError(
            f"fundamental: its period of {period:.4g} samples is too short. The learning needs {preview} of them for "
            f"its preview, and the robustness filter {lowpass.size // 2}. Lower {method}.taps, or use method harmonic"
        )
    taps = np.convolve(lowpass, fraction) * problem.retention(whole)
    return Delay(room - lowpass.size // 2, taps, lowpass, period if interpolated else whole)


def _check_filter(problem: Problem, method: str, rate: float) -> None:
    cutoff, taps = problem.settings[f"{method}.cutoff"], problem.settings[f"{method}.taps"]
    if taps is not None and taps % 2 == 0:
        raise SettingsError(f"{method}.taps: must be odd, so that the filter has no phase, not {taps}")
    if cutoff is not None and cutoff >= rate / 2:
        raise SettingsError(f"{method}.cutoff: must be below {rate / 2:g} Hz, half the rate at which the filter runs")


def lowpass_filter(problem: Problem, method: str, rate: float, room: int) -> np.ndarray:
    cutoff, taps = problem.settings[f"{method}.cutoff"], problem.settings[f"{method}.taps"]
    highest = problem.lines.max()
    transition = cutoff or max(min(highest, (rate / 2 - highest) / 2), rate / 20 * (highest > rate / 4))
    taps = (
        taps
        or 2 * max(min(math.ceil(_KAISER_TRANSITION * rate / transition / 2), _MOST_DEFAULT_TAPS // 2, room), 1) + 1
    )
    if cutoff is not None:
        return windowed_lowpass(cutoff / rate, np.hamming(taps))
    return windowed_lowpass(min(highest / rate + _KAISER_TRANSITION / taps, 0.45), np.kaiser(taps, 8))


def zpetc(problem: Problem) -> Inverse:
    return stable_inverse(problem.plant.sampled(problem.sample_rate).factors(), round(samples_per_period(problem)) // 2)


def split_error(network: Network, problem: Problem, static_gain: float) -> tuple[str, list[Term]]:
    """The error since the first sample, and the terms of the command that would cancel that first error.

    A drive that follows its reference has had that error all along, as an arm has its sag. Taken for a step, it would
    come out of the plant's inverse as a kick, and be played in every period. `static_gain` is that inverse's own;
    any other would leave a constant error.
    """
    if not problem.feedforward_gain:
        return "error", []
    # The tap of zero makes the latch wait for a measurement.
    first = network.add("first error", tap("error"), Term(network.add_input("measurement"), np.zeros(1)), latch=True)
    return network.add("error since", tap("error"), tap(first, -1)), [tap(first, static_gain)]


def add_learning_filter(network: Network, problem: Problem) -> int:
    """The signal `learning`: z^−l L · baseline · error, with L the ZPETC inverse of T. Returns the preview l.

    The paper adds R's output to the baseline's input. Here it is added to the command, which is the same
    once it has passed the baseline C: C L = P⁻¹ + G C, where G is the zero-phase product P P⁻¹.
    """
    inverse, lag = zpetc(problem), problem.plant.sampled(problem.sample_rate).factors().lag
    error, standing = split_error(network, problem, math.prod(part.static_gain for part in inverse.sections))
    inverted = add_cascade(network, "inverse", error, inverse.sections)
    network.add("learning", tap(inverted), *standing, tap("feedback", inverse.product, lag))
    return inverse.preview


def add_generator(
    network: Network,
    problem: Problem,
    method: str,
    learning: str,
    preview: int,
    delay: Callable[[str, str], Sequence[Term]],
    *,
    excess_lag: int | None = None,
    every: int = 1,
) -> dict[str, str]:
    """The signal `generator`, from `learning`, which is `preview` updates late. Returns the learner's probes.

    `delay(stored, name)` gives the terms for x, less that preview; signals of its own start with `name`.
    What is stored is the correction that was really applied, so it cannot wind up.
    """
    gain = problem.settings[f"{method}.gain"]
    points = _notch_points(problem, method)
    zeros, poles = expand(points)[1:], expand((1 - gain) * points)[1:]
    older: list[Term] = []
    for age in reversed(range(points.size)):
        stored = network.add(
            f"buffer {age}",
            tap(learning, poles[age] - zeros[age]),
            tap("generator", -zeros[age], preview),
            tap("excess", -zeros[age] / problem.families, preview if excess_lag is None else excess_lag),
            *older,
            every=every,
        )
        name = f"delayed {age}" if age else "generator"
        older = [tap(network.add(name, *delay(stored, name), every=every), lag=preview)]
    return {"memory": "buffer 0"} if points.size == 1 else {}


def learned_cycle(problem: Problem, method: str, lead: int = 0) -> Cycle:
    """The buffers refill from `generator`, which is `lead` samples ahead of the correction."""
    period = 1 / problem.fundamental
    return Cycle(period, (memory_periods(problem, method) + 1) * period, "generator", lead / problem.sample_rate)


def memory_periods(problem: Problem, method: str) -> int:
    return problem.settings[f"{method}.periods"] or (3 if problem.settings["wander"] else 1)


def tolerated_mismatch(problem: Problem, method: str, gains: np.ndarray) -> np.ndarray:
    """The |L T − 1| up to which the loop is stable at any phase, for each of these gains of Q.

    It is the least |1 + 1/(R T)|, which for one period and a learning gain of 1 is 1/Q. Each family is given
    an equal share of it.
    """
    points = _notch_points(problem, method)
    x = gains[:, None, None] * np.exp(1j * np.linspace(0, np.pi, 181))[:, None] * points
    generator = problem.families * (
        np.prod((1 - (1 - problem.settings[f"{method}.gain"]) * x) / (1 - x + 1e-12), 2) - 1
    )
    return np.abs(1 + 1 / generator).min(1)


def _notch_points(problem: Problem, method: str) -> np.ndarray:
    """Chebyshev points about 1, spread so as to leave the least of harmonics that fall as 1/k, at the worst."""
    wander, gain = problem.settings["wander"] / 100, problem.settings[f"{method}.gain"]
    count = memory_periods(problem, method)
    nodes = np.sin(np.pi * np.arange(1 - count, count, 2) / (2 * count))
    multiples = problem.lines / problem.fundamental
    x = np.exp(-2j * np.pi * np.linspace(0, wander, 21)[:, None, None] * multiples[:, None])

    def worst(spread: float) -> float:
        turned = x * np.exp(1j * spread * nodes)
        return float(np.linalg.norm(np.prod((1 - turned) / (1 - (1 - gain) * turned), 2) / multiples, axis=1).max())

    spreads = np.geomspace(0.3, 1.5 * multiples.max(), 40) * 2 * np.pi * wander
    return np.exp(1j * min(np.minimum(spreads, 1.0), key=worst) * nodes)
