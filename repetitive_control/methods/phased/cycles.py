"""`classic` for cycles that pause: its filters, round a memory that `kernel/rc_cycles.c` keeps for each program.

next run's correction = Q (this run's correction + gain · L · error)
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from ...kernel import Network, Term, tap
from ...kernel.plan import SOURCES, Phasing
from ...loop.assembly import Learner
from ...loop.problem import Problem
from ...settings import SettingsError
from .. import classic
from ..parts import buffer
from ..parts.internal_model import baseline_integrates

_GAIN = 0.9  # at 1 it would pass more noise on, and need a narrower filter
_HARMONICS = 20
_LOOK_AHEAD = 0.9  # of the cycle, for both filters, so that a cycle that comes early finds its lesson written
_LENGTHS = (32, 1 << 20)  # samples

AnyProblem = TypeVar("AnyProblem", bound=Problem)

COVERS = (
    "The whole loop, while the command is within its limits. The gain once round the memory is under 1, so it holds "
    "for any pauses and any order of programs; the margins are for cycles that follow at once. Not covered: the "
    "constant that is held in a pause, and the shifts that keep a correction in step with its reference."
)


@dataclass(frozen=True, eq=False)
class Cycles:
    learner: Learner
    back_to_back: tuple[Problem, Learner]  # the same as a network, for one program with no pause


def build(problem: Problem) -> Cycles:
    return with_filters(
        problem, classic.build(replace(problem, settings=problem.settings.changed(on_the_clock(problem))))
    )


def on_the_clock(problem: Problem) -> dict[str, Any]:
    """The changes with which `classic` designs the filters."""
    settings, length = problem.settings, round(problem.sample_rate / problem.fundamental)
    if not _LENGTHS[0] <= length <= _LENGTHS[1]:
        raise SettingsError(
            f"fundamental: is one over the cycle's length without its pause, which must be {_LENGTHS[0]} to "
            f"{_LENGTHS[1]} samples, not {length}"
        )
    if buffer.memory_periods(problem, "classic") != 1:
        raise SettingsError("classic: its memory must be of one period, since each cycle is learned from the last")
    shorter = math.floor(_LOOK_AHEAD * length) - 2
    return {
        "fundamental": problem.sample_rate / shorter,
        "harmonics": _harmonics(problem, length) * shorter / length,
        "classic.gain": settings["classic.gain"] or _GAIN,
    }


def _harmonics(problem: Problem, length: int) -> np.ndarray:
    listed = "harmonics" in problem.settings.given
    return np.array(problem.settings["harmonics"]) if listed else np.arange(1.0, min(_HARMONICS, length // 8) + 1)


def with_filters(problem: Problem, filters: Learner) -> Cycles:
    settings, length = problem.settings, round(problem.sample_rate / problem.fundamental)
    gain = filters.details["gain"]
    lowpass, preview = filters.filters["robustness filter"][0], filters.details["preview"]
    delay = preview + lowpass.size // 2

    def network(*correction: Term) -> Network:
        made = filters.network.copy()
        made.signals = {
            name: signal for name, signal in made.signals.items() if name not in ("buffer 0", "generator", "correction")
        }
        made.add("stored", tap("learning", gain), tap("correction", lag=preview), tap("excess", lag=preview))
        made.add("lesson", tap("stored", lowpass))
        made.add("correction", *correction)
        return made

    phasing = Phasing(
        source=SOURCES.index(settings["phase.source"]),
        delay=delay,
        count=settings["phase.programs"],
        length=length,
        carries=int(baseline_integrates(problem) or _moves_a_drive(problem)),
    )
    details = {
        "source": settings["phase.source"],
        "cycle": length,
        "gain": gain,
        "preview": preview,
        "taps": lowpass.size,
    }
    notes = tuple(note for note in filters.notes if not note.startswith("A memory of"))
    learner = Learner(network(), details=details, notes=notes, filters=filters.filters, phasing=phasing)
    closed = Learner(network(tap("lesson", lag=length - delay)), probes={"memory": "stored", "learning": "learning"})
    return Cycles(learner, (lines_of_cycle(problem), closed))


def lines_of_cycle(problem: AnyProblem) -> AnyProblem:
    """With the lines of cycles that follow each other at once."""
    length = round(problem.sample_rate / problem.fundamental)
    lines = {"fundamental": problem.sample_rate / length, "harmonics": _harmonics(problem, length)}
    return replace(problem, settings=problem.settings.changed(lines))


def _moves_a_drive(problem: Problem) -> bool:
    """Under a baseline nothing is fed forward, so the correction of a position drive is its whole motion."""
    interfaces = {problem.settings["state_interface"], problem.settings["command_interface"] or "position"}
    return bool(problem.baseline) and interfaces == {"position"} and 0 < abs(problem.plant.static_gain) < math.inf
