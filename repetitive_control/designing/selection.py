"""How `auto` chooses: the lowest predicted error among the designs that keep a sound margin."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..analysis import Certificate
from ..loop.problem import Problem, sound_peak
from ..lti import MeasuredPlant
from ..methods import METHODS
from ..methods.parts.lines import beyond_nyquist

_LONGEST_MEMORY = 30_000  # samples; beyond it a memory is slow to certify, and has to be asked for by name
_TIE = (1.1, 0.001)  # within this factor and this much, the method that is first in the table wins


@dataclass(frozen=True)
class Candidate:
    method: str
    remark: str = ""  # why it is out of the running, if it is
    peak_sensitivity: float = math.inf
    predicted_error: float = math.inf  # RMS over the lines, of the worst residual within `wander`


@dataclass(frozen=True)
class Choice:
    method: str
    reason: str
    candidates: tuple[Candidate, ...]


def suitable_methods(problem: Problem) -> list[str]:
    if beyond_nyquist(problem.settings).size:
        return ["mr_fmdob"]
    measured = isinstance(problem.plant, MeasuredPlant)
    kinds = ("lines", "memory") if problem.sample_rate / problem.fundamental <= _LONGEST_MEMORY else ("lines",)
    return [name for name, method in METHODS.items() if method.auto in kinds and not (measured and method.needs_model)]


def judge(method: str, problem: Problem, certificate: Certificate) -> Candidate:
    if not certificate.stable:
        return Candidate(method, certificate.verdict)
    limit = problem.settings["harmonic.max_sensitivity"] or sound_peak(certificate.baseline_peak_sensitivity)
    peak = certificate.peak_sensitivity
    error = math.sqrt(np.mean([line.worst_residual**2 for line in certificate.lines]))
    return Candidate(method, f"peak sensitivity over {limit:.3g}" if peak > 1.01 * limit else "", peak, error)


def choose(candidates: Sequence[Candidate]) -> Choice:
    sound = [candidate for candidate in candidates if not candidate.remark]
    if len(candidates) == 1:
        best, reason = candidates[0], "is the only method that suits these lines"
    elif sound:
        lowest = min(candidate.predicted_error for candidate in sound)
        best, *equals = (candidate for candidate in sound if candidate.predicted_error <= _TIE[0] * lowest + _TIE[1])
        reason = "has the lowest predicted error of those with a sound margin"
        if equals:
            reason += f", and is simpler than {' and '.join(other.method for other in equals)}, which do as well"
    else:
        best = min(candidates, key=lambda candidate: candidate.peak_sensitivity)
        reason = "has the most margin, though no candidate has a sound one"
    return Choice(best.method, f"{best.method} {reason}", tuple(candidates))
