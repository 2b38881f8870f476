"""How `auto` chooses for joints that learn together, by the rules of `selection.py`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from ..analysis.coupled.certificate import CoupledCertificate
from ..loop.coupled import CoupledProblem
from ..loop.problem import sound_peak
from ..methods.coupled.harmonic import can_hold_a_constant
from ..methods.parts.buffer import DEFAULT_GAIN
from ..settings import SettingsError
from .advice import rms
from .pacing import Pacer, Trial
from .recorded_error import RecordedError
from .selection import LONGEST_MEMORY, NO_GAIN, SLACK, Candidate, Choice, choose, constant_left, good_enough

_BRISK = 1 / 0.6  # of the pace of `harmonic`. It slows each direction that the margin cannot bear, and only those.

Members = TypeVar("Members")
Certify = Callable[[str, CoupledProblem], tuple[Members, CoupledCertificate]]
_Built = tuple[Candidate, tuple[Any, CoupledCertificate]]


def select(
    problem: CoupledProblem, recorded: RecordedError | None, certify: Certify[Members]
) -> tuple[tuple[Members, CoupledCertificate], Choice]:
    """`harmonic` comes first. It inverts the matrix only at the lines, and leaves out no more than a weak direction."""
    shared = problem.shared
    methods = ["harmonic"] + ["classic"] * (shared.sample_rate / shared.fundamental <= LONGEST_MEMORY)
    candidates, built, refusals = [], {}, []
    for method in methods:
        try:
            candidate, built[method] = _tuned(problem, method, recorded, certify)
        except SettingsError as error:
            refusals.append(error)
            candidate = Candidate(method, str(error).split(". ")[0])
        candidates.append(candidate)
        if not candidate.remark and candidate.predicted_error <= good_enough(0):
            return built[method], Choice(
                method, f"{method} leaves next to nothing within the margin", tuple(candidates)
            )
    if not built:
        raise refusals[0]
    sound = [candidate.predicted_error for candidate in candidates if not candidate.remark]
    if min(sound, default=0) > 1 - NO_GAIN:
        nothing = certify("none", problem)
        candidates.append(Candidate("none", "", nothing[1].peak_sensitivity, 1.0))
        return nothing, Choice("none", "none is taken, because no method would gain anything", tuple(candidates))
    choice = choose([each for each in candidates if each.method in built or sound], bool(recorded))
    return built[choice.method], replace(choice, candidates=tuple(candidates))


def _tuned(problem: CoupledProblem, method: str, recorded: RecordedError | None, certify: Certify[Any]) -> _Built:
    settings = problem.shared.settings
    wanted = settings["harmonic.constant"] is None and (recorded is None or recorded.constant > 0)
    constant = wanted and can_hold_a_constant(problem)
    fixed = {"harmonic.constant": True} if constant and method == "harmonic" else {}

    def limit(certificate: CoupledCertificate) -> float:
        return settings["harmonic.max_sensitivity"] or sound_peak(certificate.baseline_peak_sensitivity)

    def trial(factor: float, changes: dict[str, Any]) -> Trial[_Built]:
        built = certify(method, problem.changed(changes))
        certificate, candidate = built[1], Candidate(method, built[1].verdict, settings=changes)
        if certificate.stable:
            offset, peak = constant_left(problem.shared, certificate) * constant, certificate.peak_sensitivity
            left = [line.worst_residual for line in certificate.lines] if settings["wander"] else None
            left = left or certificate.residuals(problem.shared.lines).tolist()
            error = recorded.left_by(certificate) if recorded else math.hypot(rms(left), offset)
            remark = f"peak sensitivity over {limit(certificate):.3g}" * (peak > SLACK * limit(certificate))
            candidate = Candidate(method, remark, peak, error, changes)
        return Trial(factor, (candidate, built), candidate.peak_sensitivity, candidate.predicted_error)

    def attempt(factor: float) -> Trial[_Built] | None:
        name = "harmonic.settling_periods" if method == "harmonic" else "classic.gain"
        value = settings[name] / factor if method == "harmonic" else DEFAULT_GAIN * factor
        try:
            unfit = name in settings.given or (method == "classic" and value > 1)
            return None if unfit else trial(factor, fixed | {name: value})
        except SettingsError:
            return None

    climbs = bool(recorded or settings["wander"])
    first = (method == "harmonic" and not climbs and attempt(_BRISK)) or trial(1.0, fixed)
    certificate, enough = first.built[1][1], partial(good_enough, recorded=bool(recorded))
    pacer = Pacer(attempt, certificate.baseline_peak_sensitivity, limit(certificate), enough)
    return pacer.tuned(first, climbs=climbs).built
