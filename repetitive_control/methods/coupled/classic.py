"""A memory of one period in each joint, which learns from all errors through the inverse of the response matrix.

    next period's corrections = Q (this period's + gain · L · errors)

L is a matrix, and the robustness filter Q is the same for all joints. It keeps |Q| · ‖L G − I‖ under 1 for each plant.
"""

from __future__ import annotations

import math

import numpy as np

from ...analysis.coupled.unknown import Unknown, gains
from ...kernel import tap
from ...loop.assembly import Learner
from ...loop.coupled import CoupledProblem, under_baselines
from ...lti.fitting import bounded_filter, zero_phase_response
from ...settings import SettingsError
from ..parts import buffer
from ..parts.lines import in_hz, memory_notes, samples_per_period
from ..parts.mismatch import half_length
from .hearing import covered, only_covered_lines, telling_frequencies
from .inverse import POINTS, MatrixInverse, learning_network, matrix_inverse

_IN_A_GAP = 0.01  # the most gain that Q has where there are no data
_ROUND_A_GAP = 0.3  # and the most gain round the learning there
_ON_A_LINE = 3000  # as for one joint
_WEAK = 0.9


def build(problem: CoupledProblem) -> list[Learner]:
    """One for each of the joints that learn together."""
    problem, notes = only_covered_lines(_with_defaults(problem))
    shared, rate = problem.shared, problem.sample_rate
    period = math.floor(samples_per_period(shared))
    inverse = matrix_inverse(problem, (0.0, shared.lines.max()), period // 2)
    delay = buffer.split_period(
        shared, "classic", inverse.preview, robustness_filter=lambda room: _robustness_filter(problem, inverse, room)
    )
    if (weak := zero_phase_response(delay.lowpass, 2 * np.pi * shared.lines / rate) < _WEAK).any():
        notes.append(
            f"The robustness filter passes under {_WEAK:.0%} at {in_hz(shared.lines[weak])}, so some error stays "
            "there. Method harmonic has no such filter."
        )
    details = {"period": delay.period, "buffer": delay.whole, "preview": inverse.preview, "taps": delay.lowpass.size}

    def learner(member: int) -> Learner:
        network = learning_network(problem, inverse, member)
        probes = buffer.add_generator(
            network, shared, "classic", "learning", inverse.preview, lambda at, _: [tap(at, delay.taps, delay.whole)]
        )
        network.add("correction", tap("generator"))
        return Learner(
            network,
            details=details | {"gain": shared.settings["classic.gain"]},
            notes=(*notes, *memory_notes(shared, delay.period)),
            probes=probes,
            filters={"robustness filter": (delay.lowpass, rate)},
            learned=buffer.learned_cycle(shared, "classic"),
        )

    return [learner(member) for member in range(len(problem.places))]


def _with_defaults(problem: CoupledProblem) -> CoupledProblem:
    settings, fitted = problem.shared.settings, bool(problem.measured) or len(problem.plants) > 1
    if settings["classic.inverse"] == "zpetc" or settings["classic.filter"] == "brick_wall":
        raise SettingsError("classic: coupled joints have the inverse fir, and the filter lowpass or mismatch")
    kind = settings["classic.filter"] or ("mismatch" if fitted and not settings["classic.cutoff"] else "lowpass")
    if kind == "mismatch" and settings["classic.cutoff"]:
        raise SettingsError("classic.cutoff: the mismatch filter has none. Set classic.filter to lowpass")
    return problem.changed({"classic.filter": kind, "classic.gain": settings["classic.gain"] or buffer.DEFAULT_GAIN})


def _robustness_filter(problem: CoupledProblem, inverse: MatrixInverse, room: int) -> np.ndarray:
    """The low-pass if the mismatch allows it, and else the nearest filter that it does allow."""
    shared, hz = problem.shared, problem.sample_rate / (2 * np.pi)
    lines = np.minimum(shared.lines / hz, np.pi)
    others = np.r_[lines, telling_frequencies(problem) / hz]
    angles, first = np.unique(np.r_[np.linspace(0, np.pi, POINTS + 1), others], return_index=True)
    ceiling = _ceiling(problem, angles * hz, np.concatenate([inverse.on_grid(), inverse.at(others)])[first])
    wanted, half = np.ones(angles.size), half_length(shared, room)
    if shared.settings["classic.filter"] == "lowpass":
        lowpass = buffer.lowpass_filter(shared, "classic", problem.sample_rate, room)
        wanted = zero_phase_response(lowpass, angles)
        if (np.abs(wanted) <= ceiling + 1e-9).all():
            return lowpass
    known = covered(problem, angles * hz)
    wanted = np.minimum(wanted, ceiling) * known
    # What is left of a line is about 1 − Q, so ripple costs the most where Q is to be 1, and on the lines.
    weights = np.gradient(angles) / (1.1 - wanted) ** 2
    places, shares = np.searchsorted(angles, np.r_[0, lines]), np.maximum(np.r_[1, lines[0] / lines] ** 2, 0.1)
    weights[places] += _ON_A_LINE / (half + 1) * shares * known[places] / (1.1 - wanted[places]) ** 2
    return bounded_filter(angles, wanted, ceiling, weights, half)


def _ceiling(problem: CoupledProblem, frequencies: np.ndarray, inverse: np.ndarray) -> np.ndarray:
    """The most gain that Q may have, for the worst of the plants."""
    shared, identity = problem.shared, np.eye(inverse.shape[1])
    sizes, in_gaps = np.zeros(frequencies.size), np.ones(frequencies.size)
    for plant in problem.plants:
        own, baselines = problem.seen(plant, frequencies)
        response, unknown = under_baselines(own, baselines)[0], Unknown(problem, plant)
        learning = inverse + baselines[:, :, None] * identity
        # The commands have to settle, and the errors must not swell on the way.
        mismatch = np.maximum(gains(learning @ response - identity), gains(response @ learning - identity))
        missed = unknown.missed(frequencies, own, baselines, learning)
        if unknown:
            known, strongest = plant.covers(frequencies), gains(response)  # type: ignore[union-attr]
            typical = min(
                math.sqrt(np.mean(strongest[known] ** 2)), 3 * np.interp(shared.lines[0], frequencies, strongest)
            )
            # Leakage and aliasing are alike in every file, and count most where the plant is weak.
            mismatch += shared.settings["classic.error_floor"] * typical / np.maximum(strongest, 1e-12 * typical)
        # What the noise may hide is a safety margin too, and so takes the place of a smaller one.
        sizes = np.maximum(
            sizes, np.maximum(shared.settings["classic.safety_factor"] * mismatch, 1.05 * (mismatch + missed))
        )
        for _, places in unknown.inside(frequencies):
            finite = np.where(np.isfinite(missed[places]), missed[places], 0)  # or else the baselines are in doubt
            in_gaps[places] = np.minimum(in_gaps[places], _ROUND_A_GAP / np.maximum(finite, _ROUND_A_GAP / _IN_A_GAP))
    tried = np.linspace(1, 1e-4, 400)
    # A gain of Q is safe only if all lower ones are.
    tolerated = np.minimum.accumulate(buffer.tolerated_mismatch(shared, "classic", tried)[::-1])[::-1]
    allowed = np.interp(-1 / np.maximum(sizes, 1e-9), -1 / np.maximum(tolerated, 1e-9), tried)
    return np.where(in_gaps < 1, in_gaps, allowed)
