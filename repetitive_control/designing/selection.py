"""How `auto` chooses: the lowest predicted error among the designs that it has tuned to a sound margin."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..analysis import Certificate
from ..loop.assembly import Learner
from ..loop.problem import Problem, sound_peak
from ..lti import MeasuredPlant
from ..methods import METHODS
from ..methods.parts.agreement import can_hold_a_constant, disputed
from ..methods.parts.lines import beyond_nyquist, in_hz, only_covered_lines
from ..settings import SettingsError
from .advice import rms
from .pacing import Pacer, Trial
from .recorded_error import RecordedError

LONGEST_MEMORY = 30_000  # samples; beyond it a memory is slow to certify, and has to be asked for by name
NO_GAIN = 0.005  # of the uncorrected error
SLACK = 1.01  # on the peak sensitivity, for a design that cannot be tuned any closer
_REMOVED = 0.01  # of a constant, as for the settling time

# Builds a method for a problem, and certifies it for the user's own.
Certify = Callable[[str, Problem], tuple[Learner, Certificate]]


@dataclass(frozen=True)
class Candidate:
    method: str
    remark: str = ""  # why it is out of the running, if it is
    peak_sensitivity: float = math.inf
    predicted_error: float = math.inf  # as a share of the error with no learning
    settings: Mapping[str, Any] = field(default_factory=dict)  # that `auto` gave it


@dataclass(frozen=True)
class Choice:
    method: str
    reason: str
    candidates: tuple[Candidate, ...]


def suitable_methods(problem: Problem) -> list[str]:
    """The earlier of two that do as well is taken."""
    if beyond_nyquist(problem.settings).size:
        return ["mr_fmdob"]
    measured = isinstance(problem.plant, MeasuredPlant)
    kinds = ("lines", "memory") if problem.sample_rate / problem.fundamental <= LONGEST_MEMORY else ("lines",)
    names = [name for name, method in METHODS.items() if method.auto in kinds and not (measured and method.needs_model)]
    # A memory whose filters are fitted to the data learns in one period, and the harmonics that nobody listed too.
    return sorted(names, key=lambda name: measured and METHODS[name].auto != "memory")


def _limit(problem: Problem, certificate: Certificate) -> float:
    return problem.settings["harmonic.max_sensitivity"] or sound_peak(certificate.baseline_peak_sensitivity)


def constant_left(problem: Problem, certificate: Certificate) -> float:
    """As a share of what the baseline leaves, and 0 if it is as good as removed."""
    left = float(certificate.residuals([1e-6 * problem.slowest_fundamental])[0])
    return left if left > _REMOVED else 0.0


def judge(
    method: str,
    problem: Problem,
    certificate: Certificate,
    recorded: RecordedError | None = None,
    *,
    constant: bool = False,
) -> Candidate:
    """At the worst `wander`. Lines that no candidate is to learn would only blur the difference between them.

    With no recording to tell, a `constant` is taken to be as large as all the lines together.
    """
    if not certificate.stable:
        return Candidate(method, certificate.verdict)
    limit, peak = _limit(problem, certificate), certificate.peak_sensitivity
    learned = only_covered_lines(problem)[0].lines
    residuals = (line.worst_residual for line in certificate.lines if line.frequency in learned)
    offset = constant_left(problem, certificate) if constant else 0.0
    error = recorded.left_by(certificate) if recorded else math.hypot(rms(residuals), offset)
    return Candidate(method, f"peak sensitivity over {limit:.3g}" if peak > SLACK * limit else "", peak, error)


def good_enough(lowest: float, recorded: bool = False) -> float:
    """The highest error that is as good as the lowest. It gives away at most a tenth of what there is to gain."""
    return lowest + min(0.02 * lowest + 0.001 if recorded else 0.1 * lowest + NO_GAIN, 0.1 * abs(1 - lowest))


def choose(candidates: Sequence[Candidate], recorded: bool = False) -> Choice:
    sound = [candidate for candidate in candidates if not candidate.remark]
    if len(candidates) == 1:
        best, reason = candidates[0], "is the only method that suits these lines"
    elif sound:
        enough = good_enough(min(candidate.predicted_error for candidate in sound), recorded)
        best, *equals = (candidate for candidate in sound if candidate.predicted_error <= enough)
        reason = "has the lowest predicted error of those with a sound margin"
        if equals:
            reason += f", and comes before {' and '.join(other.method for other in equals)}, which would do as well"
    else:
        best = min(candidates, key=lambda candidate: (candidate.peak_sensitivity, candidate.method != "harmonic"))
        reason = "has the most margin, though no candidate has a sound one"
    return Choice(best.method, f"{best.method} {reason}", tuple(candidates))


class Selection:
    """Of one family's method. `built` holds the learner and the certificate of each candidate that has one."""

    def __init__(self, problem: Problem, recorded: RecordedError | None, certify: Certify) -> None:
        self._problem, self._recorded, self._certify = problem, recorded, certify
        self.built: dict[str, tuple[Learner, Certificate]] = {}
        self._candidates: list[Candidate] = []
        methods, refusals = suitable_methods(problem), []
        self._constant = problem.families == 1 and wants_integrator(problem, recorded)
        agreed, notes = self._agreed_harmonics()
        for method in methods if agreed is None or agreed else ():
            try:
                self._add(method, {"harmonics": agreed} if agreed else {})
            except SettingsError as error:
                refusals.append(error)
                self._candidates.append(Candidate(method, str(error).split(". ")[0]))
        if refusals and not self.built:
            raise refusals[0]
        sound = [candidate.predicted_error for candidate in self._candidates if not candidate.remark]
        if not self._candidates or min(sound, default=0) > 1 - NO_GAIN:
            self._add("none", {})
            self.choice = Choice("none", "none is taken, because no method would gain anything", ())
        else:
            self.choice = choose(
                [each for each in self._candidates if each.method in self.built or sound], bool(recorded)
            )
        self.choice = replace(self.choice, candidates=tuple(self._candidates))
        learner, self.certificate = self.built[self.choice.method]
        if self._constant and self.certificate.stable and (left := constant_left(problem, self.certificate)):
            notes.append(
                f"This design leaves {left:.0%} of a constant error. An integral gain, baseline.ki, removes it."
            )
        self.learner = replace(learner, notes=(*notes, *learner.notes))

    def _agreed_harmonics(self) -> tuple[tuple[float, ...] | None, list[str]]:
        """None if the plants agree on all of them."""
        problem = self._problem
        if len(problem.for_each_plant()) == 1 or beyond_nyquist(problem.settings).size:
            return None, []
        covered = only_covered_lines(problem)[0].lines
        left_out = covered[disputed(problem, covered)]
        if not left_out.size:
            return None, []
        kept = tuple(each for each in problem.settings["harmonics"] if each * problem.fundamental not in left_out)
        note = (
            f"The plants disagree too much in phase at {in_hz(left_out)} to learn there within the margin, so that "
            "is left out. Design for each plant by itself to remove it."
        )
        return kept if left_out.size < covered.size else (), [note]

    def _add(self, method: str, changes: dict[str, Any]) -> None:
        problem, recorded, pace = self._problem, self._recorded, METHODS[method].pace
        constant = self._constant and bool(METHODS[method].auto)  # the others have no rival to be weighed against
        if method == "harmonic" and constant:
            changes = changes | {"harmonic.constant": True}

        def trial(factor: float, settings: dict[str, Any]) -> Trial[tuple[Candidate, Learner, Certificate]]:
            paced = replace(problem, settings=problem.settings.changed(settings))
            learner, certificate = self._certify(method, paced)
            candidate = replace(judge(method, paced, certificate, recorded, constant=constant), settings=settings)
            return Trial(
                factor, (candidate, learner, certificate), candidate.peak_sensitivity, candidate.predicted_error
            )

        tuned = first = trial(1.0, changes)

        def attempt(factor: float) -> Trial[tuple[Candidate, Learner, Certificate]] | None:
            try:
                paced = pace(problem.settings, first.built[1], factor) if pace else None
                return trial(factor, changes | paced) if paced else None
            except SettingsError:
                return None

        if pace:
            enough, certificate = partial(good_enough, recorded=bool(recorded)), first.built[2]
            beaten = any(not each.remark and each.predicted_error <= enough(0) for each in self._candidates)
            pacer = Pacer(attempt, certificate.baseline_peak_sensitivity, _limit(problem, certificate), enough)
            tuned = pacer.tuned(first, climbs=not beaten)
        self._candidates.append(tuned.built[0])
        self.built[method] = tuned.built[1:]


def wants_integrator(problem: Problem, recorded: RecordedError | None) -> bool:
    """Whether `auto` is to remove a constant too."""
    wanted = problem.settings["harmonic.constant"] is None and (recorded is None or recorded.constant > 0)
    return wanted and can_hold_a_constant(problem) and not disputed(problem, np.zeros(1))[0]
