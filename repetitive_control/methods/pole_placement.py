"""Pole placement with an internal model of the disturbance (Hillerström 1994, papers I to IV).

    correction = A·S'/(B⁺·H·R') · error,   where   H·R' + N·S' = H(α/z)

H has its roots on the unit circle: at 1 and at the chosen harmonics, or at all of them for the delay model
1 − z^−p. The loop keeps its own poles, and gets those of H at the radius α.
"""

from __future__ import annotations

import numpy as np

from ..loop.assembly import Learner
from ..loop.learned import Cycle
from ..loop.problem import Problem
from ..settings import Setting, SettingsError
from .parts.diophantine import Split
from .parts.internal_model import (
    controller_is_unstable,
    delay_network,
    has_integrator,
    modal_network,
    mode_name,
    modes,
    radius,
    seen_plant,
)
from .parts.lines import beyond_nyquist, distinct_aliases, in_hz, memory_notes, samples_per_period
from .parts.scheduled_controller import build_scheduled

_MAX_DENSE_PERIOD = 10_000  # samples; beyond it a tap for each takes too long to certify

SETTINGS = (
    Setting(
        "pole_placement.model",
        "text",
        "harmonics",
        "The disturbance model: the chosen `harmonics`, or a `delay` of one period, which has them all.",
        choices=("harmonics", "delay"),
    ),
    Setting(
        "pole_placement.retention",
        "number",
        0.7,
        "α^p: the share of the error that is left after each period. Less is faster and less robust.",
        at_least=0,
        below=1,
    ),
    Setting(
        "pole_placement.alpha",
        "number",
        None,
        "The radius α of the placed poles. If set, it is used instead of the retention.",
        at_least=0,
        below=1,
    ),
    Setting(
        "pole_placement.degrees_of_freedom",
        "integer",
        1,
        "With 1 it learns from the error, and so follows a periodic reference. With 2 it learns only the "
        "disturbance, so a change of the reference leaves no echo.",
        at_least=1,
        at_most=2,
    ),
    Setting(
        "pole_placement.mu",
        "number",
        0.0,
        "The anti-windup's pole μ: what the limits took from the command is made up at this decay a sample.",
        at_least=0,
        below=1,
    ),
    Setting(
        "pole_placement.samples_per_turn",
        "integer",
        None,
        "Sample at so many shaft angles a turn, one turn being the period. If unset, sample in time.",
        at_least=3,
        at_most=1000,
    ),
    Setting(
        "pole_placement.fundamental_range",
        "numbers",
        None,
        "The lowest and the highest turns a second. If set, the reference is the shaft's speed in rad/s, and "
        "the fundamental and the gains follow it.",
        "Hz",
        above=0,
    ),
    Setting(
        "pole_placement.schedule_points",
        "integer",
        13,
        "The speeds in that range that get a design of their own. Between them the gains are interpolated.",
        at_least=2,
        at_most=200,
    ),
)


def build(problem: Problem) -> Learner:
    settings = problem.settings
    if settings["pole_placement.samples_per_turn"] or settings["pole_placement.fundamental_range"]:
        return build_scheduled(problem)
    plant = seen_plant(problem)
    return (_with_delay if settings["pole_placement.model"] == "delay" else _with_harmonics)(problem, plant)


def _with_harmonics(problem: Problem, plant: Split) -> Learner:
    angles = 2 * np.pi * distinct_aliases(problem, allow_nyquist=True) / problem.sample_rate
    harmonics = np.unique(problem.settings["harmonics"])
    if has_integrator(problem):
        harmonics, angles = np.r_[0.0, harmonics], np.r_[0.0, angles]
    alpha = radius(problem, problem.sample_rate / problem.fundamental)
    network = modal_network(problem, plant, harmonics, angles, alpha)

    roles = {}
    for harmonic in harmonics:
        for part in ("", "/real", "/imag"):
            if (name := mode_name(harmonic) + part) in network.signals:
                roles[name] = "mode" + part, harmonic * problem.fundamental
    notes = []
    if controller_is_unstable(network):
        notes.append(
            "The controller is unstable by itself, so its command runs away if the loop opens. "
            "Raise pole_placement.retention or pole_placement.alpha."
        )
    if (beyond := beyond_nyquist(problem.settings)).size:
        notes.append(
            f"{in_hz(beyond)} is beyond the Nyquist frequency. Cancelling its alias zeroes the "
            "samples, but can make the real vibration worse. Use method mr_fmdob."
        )
    details = {"alpha": alpha, "integrator": has_integrator(problem)}
    return Learner(network, details=details, notes=tuple(notes), lines=roles, learned=modes(network))


def _with_delay(problem: Problem, plant: Split) -> Learner:
    period = round(samples_per_period(problem))
    cycles = np.arange(0 if has_integrator(problem) else 1, period // 2 + 1) / period
    if (deaf := plant.is_deaf(2 * np.pi * cycles)).any():
        raise SettingsError(
            f"pole_placement.model: the delay model includes {in_hz(cycles[deaf] * problem.sample_rate)}, where the "
            "plant does not respond. Use harmonics"
        )
    alpha = radius(problem, period)
    network = delay_network(problem, plant, period, alpha**period)
    if max(term.taps.size for term in network.signals["learned"].terms) > _MAX_DENSE_PERIOD:
        raise SettingsError(
            f"pole_placement.model: on this loop the delay model needs over {_MAX_DENSE_PERIOD} taps. Use harmonics"
        )
    details = {"alpha": alpha, "integrator": has_integrator(problem), "period": period}
    learned = Cycle(1 / problem.fundamental, 2 / problem.fundamental, "learned")
    notes = memory_notes(problem, period)
    return Learner(network, details=details, notes=notes, probes={"memory": "learned"}, learned=learned)
