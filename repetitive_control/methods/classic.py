"""Classic repetitive control (Aarnoudse and others 2024, section 2.2): a buffer of one period at the sample rate.

It is also the zero-phase repetitive controller in Hillerström (1994), and with the filters of `mismatch.py` that of
Eielsen, Teo and Fleming.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..kernel import Network, tap
from ..loop.assembly import Learner
from ..loop.problem import Problem
from ..lti import MeasuredPlant
from ..lti.fitting import zero_phase_response
from ..settings import Setting, SettingsError
from .parts import buffer
from .parts.lines import in_hz, memory_notes, only_covered_lines
from .parts.mismatch import FirInverse, Mismatch, fir_inverse, half_length

_SHARED = {setting.name.removeprefix("classic."): setting for setting in buffer.declare("classic")}
_WEAK = 0.9  # a robustness filter's gain at a line that is worth a note

SETTINGS = (
    replace(
        _SHARED.pop("gain"),
        default=None,
        description="The share of the error that is learned each period. If unset, 0.25; with the FIR inverse and a "
        "memory of one period, 1 over the number of families.",
    ),
    Setting(
        "classic.inverse",
        "text",
        None,
        "The learning filter. If unset, zpetc for one model, and else fir.",
        choices=("zpetc", "fir"),
    ),
    Setting(
        "classic.inverse_tail",
        "number",
        4.0,
        "How much further the FIR inverse's window reaches into the past than ahead; 1 is the paper's.",
        at_least=1,
        at_most=100,
    ),
    Setting(
        "classic.filter",
        "text",
        None,
        "The robustness filter. If unset, lowpass for one model, and else mismatch.",
        choices=("lowpass", "brick_wall", "mismatch"),
    ),
    replace(
        _SHARED.pop("cutoff"),
        description="Of the lowpass, which is then a Hamming filter, or of the brick wall. If unset, the lowpass is "
        "flat up to the highest line, and the brick wall stops where the inverse does not match.",
    ),
    *_SHARED.values(),
    Setting("classic.safety_factor", "number", 1.5, "On the measured mismatch (k_s).", at_least=1, at_most=100),
    Setting(
        "classic.error_floor",
        "number",
        0.05,
        "The error that the response files may all have, as a share of their RMS gain. It adds to the mismatch.",
        at_least=0,
        at_most=10,
    ),
    Setting("classic.bound_order", "integer", 20, "Of the mismatch's rational over-bound.", at_least=0, at_most=30),
)


def build(problem: Problem) -> Learner:
    problem, notes = only_covered_lines(_with_defaults(problem))
    network, rate = Network("error", "feedback", "excess"), problem.sample_rate
    preview, learned = _add_learning_filter(network, problem)
    kind = problem.settings["classic.filter"]
    details: dict[str, float] = {"gain": problem.settings["classic.gain"]}

    def fitted(room: int) -> np.ndarray:
        mismatch, half = Mismatch(problem, learned), half_length(problem, room)
        if kind == "lowpass":
            return mismatch.within_data(buffer.lowpass_filter(problem, "classic", rate, room), half)
        if kind == "brick_wall":
            details["cutoff"] = mismatch.wall
            return mismatch.brick_wall(half)
        return mismatch.mismatch_filter(half)

    plain = kind == "lowpass" and not isinstance(problem.plant, MeasuredPlant)
    delay = buffer.split_period(problem, "classic", preview, robustness_filter=None if plain else fitted)
    probes = buffer.add_generator(
        network, problem, "classic", "learning", preview, lambda stored, _: [tap(stored, delay.taps, delay.whole)]
    )
    network.add("correction", tap("generator"))
    weak = zero_phase_response(delay.lowpass, 2 * np.pi * problem.lines / rate) < _WEAK
    if weak.any() and not plain:
        notes.append(
            f"The robustness filter passes under {_WEAK:.0%} at {in_hz(problem.lines[weak])}, so some error stays "
            "there. Method harmonic has no such filter."
        )
    return Learner(
        network,
        details={"period": delay.period, "buffer": delay.whole, "preview": preview, "taps": delay.lowpass.size}
        | details,
        notes=(*notes, *memory_notes(problem, delay.period)),
        probes=probes | {"learning": "learning"},
        filters={"robustness filter": (delay.lowpass, rate)},
        learned=buffer.learned_cycle(problem, "classic"),
    )


def _with_defaults(problem: Problem) -> Problem:
    """With the settings filled in whose defaults depend on how the plant is given."""
    settings, measured = problem.settings, isinstance(problem.plant, MeasuredPlant)
    fitted = measured or (len(problem.for_each_plant()) > 1 and not settings["classic.cutoff"])
    inverse = settings["classic.inverse"] or ("fir" if fitted else "zpetc")
    kind = settings["classic.filter"] or ("mismatch" if fitted else "lowpass")
    if measured and inverse == "zpetc":
        raise SettingsError("classic.inverse: zpetc needs a model, not plant.response_files. Use fir")
    if kind == "mismatch" and settings["classic.cutoff"]:
        raise SettingsError("classic.cutoff: the mismatch filter has none. Set classic.filter to brick_wall or lowpass")
    # The gains of families add up, and a longer memory at a gain of 1 would amplify noise many times.
    deadbeat = inverse == "fir" and buffer.memory_periods(problem, "classic") == 1
    gain = settings["classic.gain"] or (1 / problem.families if deadbeat else buffer.DEFAULT_GAIN)
    filled = {"classic.inverse": inverse, "classic.filter": kind, "classic.gain": gain}
    return replace(problem, settings=settings.changed(filled))


def _zpetc_product(problem: Problem, each: Problem, angles: np.ndarray) -> np.ndarray:
    """With the plant of `each`, where that of `problem` was inverted."""
    inverse, lag = buffer.zpetc(problem), problem.plant.sampled(problem.sample_rate).factors().lag
    product = FirInverse(inverse.product, inverse.preview - lag).at(angles)
    if each.plant is problem.plant:
        return product
    frequencies = angles * problem.sample_rate / (2 * np.pi)
    return product * each.baseline_loop(frequencies)[0] / problem.baseline_loop(frequencies)[0]


def _add_learning_filter(network: Network, problem: Problem) -> tuple[int, Callable[[Problem, np.ndarray], np.ndarray]]:
    """The signal `learning`. Returns its preview, and L T as a function of the plant and of angles."""
    if problem.settings["classic.inverse"] == "zpetc":
        preview = buffer.add_learning_filter(network, problem)
        return preview, partial(_zpetc_product, problem)
    inverse, hz = fir_inverse(problem), problem.sample_rate / (2 * np.pi)
    # A correction reaches the measurement through T over the baseline, so the baseline has to come before 1/T.
    source, standing = (
        ("feedback", []) if problem.baseline else buffer.split_error(network, problem, inverse.taps.sum())
    )
    network.add("learning", tap(source, inverse.taps), *standing)
    return inverse.preview, lambda each, angles: inverse.at(angles) * each.seen_by_learning(angles * hz)
