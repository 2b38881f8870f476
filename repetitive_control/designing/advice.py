"""What the user should be warned of in a design, each with its cause and the next step."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..analysis import Certificate
from ..loop.coupled import CoupledProblem, JointProblem
from ..loop.problem import LONG_DELAY, Problem
from ..lti import MeasuredPlant
from ..lti.filters import alias
from ..methods.parts.lines import MAX_PERIOD
from .recorded_error import RecordedError

_NOISY = 4.0  # a peak sensitivity
_TOO_MUCH = 0.5  # of the error
_MOST_RESONANCES = 5  # that are named


def rms(values: Iterable[float]) -> float:
    return math.sqrt(np.mean(np.square(list(values))))


def plant_notes(problem: Problem) -> Iterator[str]:
    plant = problem.plant
    if problem.baseline is None and not problem.feedforward_gain:
        cause = "the plant has no static gain"
        if isinstance(plant, MeasuredPlant):
            cause = "the response files show no static gain; set plant.static_gain"
        yield f"The reference is not fed forward, because {cause}."
    if isinstance(plant, MeasuredPlant):
        found = [(gap, max(inside, key=lambda r: r.peak)) for gap in plant.gaps if (inside := plant.resonances_in(gap))]
        for gap, resonance in sorted(found, key=lambda pair: -pair[1].peak)[:_MOST_RESONANCES]:
            yield (
                f"The response files show the trace of a resonance near {resonance.frequency:.4g} Hz, with less than "
                f"the {100 * resonance.resolved_damping:.2g}% of damping that their grid can vouch for there. Nothing "
                f"is learned from {max(gap[0], 0):.4g} to {min(gap[1], plant.rate / 2):.4g} Hz; measure finer there."
            )


def coupled_notes(problem: CoupledProblem) -> Iterator[str]:
    if any(joint.baseline is None and not any(joint.standing) for joint in problem.joints):
        cause = "the response files show no static gain; set plant.static_gain"
        cause = cause if problem.measured else "the plant has no static gain"
        yield f"The reference is not fed forward, because {cause}."
    found = {round(each.low, 9): each for plant in problem.measured for each in plant.resonances}
    for resonance in sorted(found.values(), key=lambda each: -each.peak)[:_MOST_RESONANCES]:
        yield (
            f"The response files show the trace of a resonance near {resonance.frequency:.4g} Hz, with less than the "
            f"{100 * resonance.resolved_damping:.2g}% of damping that their grid can vouch for there. Nothing is "
            f"learned from {resonance.low:.4g} to {resonance.high:.4g} Hz; measure finer there."
        )


def slips(problem: Problem) -> Iterator[str]:
    """Values that can be meant, but are more often in the wrong unit."""
    slowest = problem.slowest_fundamental
    if LONG_DELAY < (periods := problem.dead_time * slowest) < math.inf:
        yield (
            f"plant.delay is {problem.dead_time:g} s, or {periods:.0f} periods of the fundamental, which slows the "
            "learning. Check that it is in seconds."
        )
    if (samples := problem.sample_rate / slowest) >= MAX_PERIOD:
        yield (
            f"fundamental is {slowest:g} Hz, a period of {1 / slowest:.3g} s or {samples:.3g} samples. "
            "Check that it is in Hz."
        )


def warnings(problem: Problem, certificate: Certificate, recorded: RecordedError | None, learns: bool) -> Iterator[str]:
    if learns and certificate.lines:
        left = recorded.left_by(certificate) if recorded else rms(line.worst_residual for line in certificate.lines)
        if left > _TOO_MUCH:
            yield f"This design leaves {left:.0%} of the error. {_remedy(problem, certificate, recorded)}"
    if _NOISY < certificate.peak_sensitivity < math.inf:
        yield f"The loop amplifies noise at some frequency {certificate.peak_sensitivity:.3g} times."


def _remedy(problem: Problem, certificate: Certificate, recorded: RecordedError | None) -> str:
    lines, plant = certificate.lines, problem.plant
    coupled = isinstance(problem, JointProblem)
    if recorded and 1 - recorded.repeating > _TOO_MUCH**2:
        return (
            f"Only {recorded.repeating:.0%} of the power in error_recording repeats at these lines, so there is little "
            f"{'more ' * (recorded.repeating > 0.2)}to gain. The verb spectrum shows whether other lines do; "
            "the rest needs a better baseline or sensor."
        )
    if rms(line.residual for line in lines) < _TOO_MUCH:
        return (
            "No fixed notch within the margin is as wide as wander asks. Follow the fundamental instead, with "
            "phase.source angle, frequency or error; or lower wander, or list fewer harmonics."
        )
    if coupled:
        return "That is where the joints' errors are shared in the worst way; the notes say what is not learned."
    if isinstance(plant, MeasuredPlant) and not plant.covers(alias(problem.lines, problem.sample_rate)).all():
        return "Measure the response at the lines that the files do not cover."
    if len(problem.for_each_plant()) > 1:
        return "The plants differ too much at the lines. Design for each by itself, and retune between them."
    return "Method harmonic removes the listed lines exactly, and mr_fmdob those beyond the Nyquist frequency."
