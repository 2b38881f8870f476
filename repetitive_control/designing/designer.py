"""From settings to a certified controller."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..analysis import Certificate
from ..loop.assembly import Assembly, Learner, Supervision, assemble
from ..loop.controller import Controller
from ..loop.problem import Problem, has_plant
from ..lti import MeasuredPlant
from ..methods import METHODS
from ..settings import Settings, SettingsError
from .schema import shapes_controller
from .selection import Candidate, Choice, choose, judge, suitable_methods
from .settings_files import Source, load_settings

_NOISY = 4.0  # a peak sensitivity that is worth a warning


@dataclass(frozen=True, eq=False)
class Design:
    problem: Problem
    learners: Mapping[str, tuple[str, Learner]]  # each family's method, and what that built
    assembly: Assembly
    certificate: Certificate
    supervision: Supervision | None
    choices: Mapping[str, Choice] = field(default_factory=dict)  # for each family that left it to `auto`

    @property
    def method(self) -> str:
        """The one that was built, so never "auto". Those of several families are joined by " + "."""
        return " + ".join(method for method, _ in self.learners.values())

    @property
    def details(self) -> dict[str, Any]:
        """What the methods worked out. A family's entries start with its name."""
        return {
            f"{family}.{name}".lstrip("."): value
            for family, (_, learner) in self.learners.items()
            for name, value in learner.details.items()
        }

    @property
    def notes(self) -> tuple[str, ...]:
        notes = [
            f"Family {family}: {note}" if family else note
            for family, (_, learner) in self.learners.items()
            for note in learner.notes
        ]
        if self.problem.baseline is None and not self.problem.feedforward_gain:
            measured = isinstance(self.problem.plant, MeasuredPlant)
            cause = (
                "the response files show no static gain; set plant.static_gain"
                if measured
                else "the plant has no static gain"
            )
            notes.append(f"The reference is not fed forward, because {cause}.")
        if _NOISY < self.certificate.peak_sensitivity < math.inf:
            notes.append(f"The loop amplifies noise at some frequency {self.certificate.peak_sensitivity:.3g} times.")
        return tuple(notes)

    @property
    def settings(self) -> Settings:
        return self.problem.settings

    @property
    def sample_rate(self) -> float:
        return self.assembly.sample_rate

    @property
    def command_rate(self) -> float:
        """The rate in Hz at which `step` is to be called."""
        return self.assembly.command_rate

    @property
    def needs_angle(self) -> bool:
        """Whether `step` takes the shaft angle as a third argument."""
        return bool(self.supervision and self.supervision.needs_angle)

    def require_certified(self) -> None:
        """With no plant there is no learning, only the user's own loop, and that may run."""
        if not self.certificate.stable and not self.settings["allow_uncertified"] and has_plant(self.settings):
            raise SettingsError(f"method: {self.method} is not certified stable: {self.certificate.reason}")

    def controller(self) -> Controller:
        """A new controller that has learned nothing yet."""
        self.require_certified()
        return self.unchecked_controller()

    def unchecked_controller(self) -> Controller:
        """For simulations, which may show a design run away."""
        create = self.supervision.controller if self.supervision else Controller
        return create(self.assembly, self.settings["setpoint"])


def design(settings: Source, changes: Mapping[str, Any] | None = None, *, joint: str | None = None) -> Design:
    """Design and certify from a settings file or a nested dict, with `changes` on top of it.

    Where joints have settings of their own, `joint` says which one to design for.
    """
    loaded = load_settings(settings, changes)
    if joint is None and loaded.members("joint"):
        joint, *others = loaded.require("joints")
        if others:
            raise SettingsError(f"joint: the joints have settings of their own, so choose one of {[joint, *others]}")
    problem = Problem.from_settings(loaded if joint is None else loaded.for_joint(joint))
    parts = problem.parts()
    if problem.settings["method"] == "none":
        return _certified(problem, {"": ("none", METHODS["none"].build(problem))})
    learners, choices = {}, {}
    for name, part in parts.items():
        method = part.settings["method"]
        try:
            if method == "auto":
                choices[name], chosen = _automatic(part)
                if not name and len(parts) == 1:
                    return replace(chosen, choices=choices)
                learners[name] = chosen.learners[""]
            else:
                learners[name] = method, _build(method, part)
            if len(parts) > 1 and learners[name][1].supervision:
                raise SettingsError(f"method: as set up here {method} is not linear, and cannot share a loop")
        except SettingsError as error:
            raise SettingsError(f"family {name}: {error}" if name else str(error)) from None
        learners[name] = learners[name][0], replace(learners[name][1], fundamental=part.settings["fundamental"])
    return replace(_certified(problem, learners), choices=choices)


def _build(method: str, problem: Problem) -> Learner:
    if isinstance(problem.plant, MeasuredPlant) and METHODS[method].needs_model:
        usable = " or ".join(name for name, other in METHODS.items() if not other.needs_model and name != "none")
        raise SettingsError(
            f"method: {method} needs a model, not plant.response_files. Use {usable}, or fit one with the verb identify"
        )
    return METHODS[method].build(problem)


def _automatic(problem: Problem) -> tuple[Choice, Design]:
    designs, candidates, refusals = {}, [], []
    for method in suitable_methods(problem):
        try:
            learner = _build(method, problem)
            if learner.supervision:
                raise SettingsError("as set up here it is not linear, so it has to be asked for by name")
            designs[method] = _certified(problem, {"": (method, learner)})
            candidates.append(judge(method, problem, designs[method].certificate))
        except SettingsError as error:
            refusals.append(error)
            candidates.append(Candidate(method, str(error).split(". ")[0]))
    choice = choose(candidates)
    if choice.method not in designs:
        raise refusals[0]
    return choice, designs[choice.method]


def _certified(problem: Problem, learners: Mapping[str, tuple[str, Learner]]) -> Design:
    prefixed = {f"{family}/{method}/".lstrip("/"): learner for family, (method, learner) in learners.items()}
    assembly = assemble(problem, prefixed)
    if not all(np.isfinite(term.taps).all() for term in assembly.network.terms()):
        raise SettingsError("method: the controller's numbers overflow. Check the plant, and the method's own settings")
    supervision = next(iter(prefixed.values())).supervision
    if problem.settings["block.size"] and (supervision or assembly.commands_per_sample > 1):
        raise SettingsError("method: block mode needs a linear method with one command a sample, such as harmonic")
    if supervision:
        certificate = Certificate(supervision.operating_points or [(problem, assembly)], supervision.covers)
    else:
        certificate = Certificate([(problem, assembly)])
    return Design(problem, learners, assembly, certificate, supervision)


def same_controller(old: Design, settings: Settings) -> bool:
    """Whether these settings would give the same network."""
    return not any(map(shapes_controller, settings.differences(old.settings)))


def redesign(old: Design, settings: Settings) -> Design:
    """The design for settings that give the `same_controller`. It shares the old one's network."""
    return replace(old, problem=replace(old.problem, settings=settings))
