"""From settings to a certified controller."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..analysis import Certificate
from ..analysis.over_range import CycleCertificate, RangeCertificate
from ..loop.assembly import Assembly, Learner, Supervision, assemble
from ..loop.controller import Controller
from ..loop.coupled_plants import is_coupled
from ..loop.phase import CYCLES, phased_method
from ..loop.problem import Problem, has_plant, sound_peak
from ..lti import MeasuredPlant
from ..methods import METHODS
from ..methods.parts.supervised import Adaptation
from ..methods.phased import cycles, orders
from ..settings import Settings, SettingsError
from . import advice
from .coupled import Coupled, Member, design_coupled
from .recorded_error import RecordedError, read_recorded_error
from .schema import shapes_controller
from .selection import SLACK, Choice, Selection, constant_left, wants_integrator
from .settings_files import Source, load_settings

_UNCOUPLED = (
    "Each joint has a plant of its own, so coupling between joints is not covered, and coupled ones can diverge "
    "together. To measure it, give `repetitive-control identify` an --input and an --output for each, or run autotune."
)


@dataclass(frozen=True, eq=False)
class Design:
    problem: Problem
    learners: Mapping[str, tuple[str, Learner]]  # each family's method, and what that built
    assembly: Assembly
    certificate: Certificate
    supervision: Supervision | None
    choices: Mapping[str, Choice] = field(default_factory=dict)  # for each family that left it to `auto`
    recorded_error: RecordedError | None = None
    coupled: Coupled | None = None  # the whole design, of which this is one joint's part
    beside_others: bool = False  # its loop has other joints, each with a plant of its own

    @cached_property
    def joints(self) -> tuple[Design, ...]:
        """The parts of all joints that its certificate covers."""
        return tuple(_parts(self.coupled)) if self.coupled else (self,)

    @property
    def joint(self) -> str:
        """Its name; empty if the settings name no joint."""
        return (self.settings["joints"] or ("",))[0]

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
        """All that the user should know; the `warnings` come last."""
        notes = [
            f"Family {family}: {note}" if family else note
            for family, (_, learner) in self.learners.items()
            for note in learner.notes
        ]
        if self.coupled:
            return (*notes, *self.coupled.notes, *advice.coupled_notes(self.coupled.problem), *self.warnings)
        return (*notes, *advice.plant_notes(self.problem), *[_UNCOUPLED] * self.beside_others, *self.warnings)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        asked = bool(self.choices) or self.method != "none"
        # The frozen loop of a method that is not linear may not be the one that learns.
        predicted = asked and not self.supervision
        slips = advice.slips(self.problem) if asked else ()
        return (*slips, *advice.warnings(self.problem, self.certificate, self.recorded_error, predicted))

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

    @property
    def angle_joint(self) -> str | None:
        """The joint whose position it needs, if any; "" if the settings name no joint."""
        if self.assembly.phasing and self.settings["phase.source"] == "angle":
            return self.settings["phase.joint"] or self.joint
        return self.joint if self.needs_angle else None

    def require_certified(self) -> None:
        """With no plant there is no learning, only the user's own loop, and that may run."""
        if not self.certificate.stable and not self.settings["allow_uncertified"] and has_plant(self.settings):
            raise SettingsError(f"method: {self.method} is not certified stable: {self.certificate.reason}")

    def controller(self) -> Controller:
        """A new controller that has learned nothing yet."""
        self.require_certified()
        if self.coupled:
            raise SettingsError("joints: are coupled, so none has a controller that runs by itself. Use rc.start")
        return self.unchecked_controller()

    def unchecked_controller(self) -> Controller:
        """For simulations, which may show a design run away."""
        create = self.supervision.controller if self.supervision else Controller
        return create(self.assembly, self.settings["setpoint"])


def design(settings: Source, changes: Mapping[str, Any] | None = None, *, joint: str | None = None) -> Design:
    """Design and certify from a settings file or a nested dict, with `changes` on top of it.

    Where joints have settings of their own, `joint` says which one to design for. Coupled joints have one design and
    one certificate; the result is the part of `joint` or of the first, and its `joints` are the parts of all.
    """
    loaded = load_settings(settings, changes)
    if is_coupled(loaded):
        place = loaded["joints"].index(loaded.for_joint(joint)["joints"][0]) if joint else 0
        return _parts(design_coupled(loaded, _alone))[place]
    if joint is None and loaded.members("joint"):
        joint, *others = loaded.require("joints")
        if others:
            raise SettingsError(f"joint: the joints have settings of their own, so choose one of {[joint, *others]}")
    return design_joint(loaded if joint is None else loaded.for_joint(joint), len(loaded["joints"] or ()) > 1)


def design_joint(settings: Settings, beside_others: bool) -> Design:
    """For a joint that has a plant of its own."""
    problem = Problem.from_settings(settings)
    try:
        made = _designed(problem)
    except SettingsError as error:
        # A method names the setting at which it gave up, which is seldom the one that slipped.
        raise SettingsError(". ".join([str(error), *advice.slips(problem)])) from None
    if not (beside_others and has_plant(settings)):
        return made
    made.certificate.covers += f" {_UNCOUPLED}"
    return replace(made, beside_others=True)


def _alone(problem: Problem) -> Member:
    """For one of coupled joints, whose own certificate only serves `auto`."""
    own = _designed(problem)
    if own.supervision or own.assembly.commands_per_sample > 1:
        raise SettingsError(
            f"method: coupled joints need a linear method with one command a sample, which {own.method} is not here"
        )
    return Member(own.learners, own.assembly, own.certificate.loop.controller, own.choices, alone=True)


def _parts(whole: Coupled) -> list[Design]:
    return [
        Design(joint, own.learners, own.assembly, whole.certificate, None, own.choices, whole.recorded_error, whole)
        for joint, own in zip(whole.problem.joints, whole.members, strict=True)
    ]


def _designed(problem: Problem) -> Design:
    parts = problem.parts()
    if problem.settings["method"] == "none":
        return _certified(problem, {"": ("none", METHODS["none"].build(problem))})
    if problem.settings["phase.source"] != "clock":
        return _phased(problem)
    learners, choices, recorded = {}, {}, read_recorded_error(problem)
    for name, part in parts.items():
        method = part.settings["method"]
        try:
            if method == "auto":
                selection = Selection(part, recorded, partial(_candidate, part))
                choices[name], learners[name] = selection.choice, (selection.choice.method, selection.learner)
                if not name and len(parts) == 1:
                    certificate = selection.certificate
                    return Design(problem, learners, certificate.loop.controller, certificate, None, choices, recorded)
            else:
                learners[name] = method, _build(method, part)
            if len(parts) > 1 and learners[name][1].supervision:
                raise SettingsError(f"method: as set up here {method} is not linear, and cannot share a loop")
        except SettingsError as error:
            raise SettingsError(f"family {name}: {error}" if name else str(error)) from None
        learners[name] = learners[name][0], replace(learners[name][1], fundamental=part.settings["fundamental"])
    return _with_integrator(replace(_certified(problem, learners), choices=choices, recorded_error=recorded))


def _phased(problem: Problem) -> Design:
    source, method = problem.settings["phase.source"], phased_method(problem.settings)

    def assembled(own: Problem, learner: Learner) -> tuple[Problem, Assembly]:
        return own, assemble(own, {f"{method}/": learner})

    certificate: Certificate
    if source in CYCLES:
        programs = cycles.build(problem)
        learner, certificate = programs.learner, CycleCertificate(assembled(*programs.back_to_back), cycles.COVERS)
    else:
        bank = orders.build(problem)
        learner, certificate = bank.learner, RangeCertificate(assembled(*bank.frozen), bank.lines, bank.covers)
    return Design(problem, {"": (method, learner)}, assembled(problem, learner)[1], certificate, None)


def _build(method: str, problem: Problem) -> Learner:
    if isinstance(problem.plant, MeasuredPlant) and METHODS[method].needs_model:
        usable = " or ".join(name for name, other in METHODS.items() if not other.needs_model and name != "none")
        raise SettingsError(
            f"method: {method} needs a model, not plant.response_files. Use {usable}, or fit one with the verb identify"
        )
    return METHODS[method].build(problem)


def _candidate(problem: Problem, method: str, tuned: Problem) -> tuple[Learner, Certificate]:
    learner = _build(method, tuned)
    if learner.supervision:
        raise SettingsError("as set up here it is not linear, so it has to be asked for by name")
    return learner, _certified(problem, {"": (method, learner)}).certificate


def _with_integrator(shared: Design) -> Design:
    """Families can have only one between them, so `auto` adds it once it knows that none of them removes a constant."""
    problem, certificate, choices, recorded = shared.problem, shared.certificate, shared.choices, shared.recorded_error
    name = next((name for name, choice in choices.items() if choice.method == "harmonic"), None)
    if name is None or not (certificate.stable and wants_integrator(part := problem.parts()[name], recorded)):
        return shared
    if constant_left(problem, certificate) < 0.5:
        return shared
    tuned = next(each.settings for each in choices[name].candidates if each.method == "harmonic")
    learner = _build("harmonic", replace(part, settings=part.settings.changed({**tuned, "harmonic.constant": True})))
    before = shared.learners[name][1]
    learner = replace(learner, fundamental=before.fundamental, notes=before.notes)
    holding = _certified(problem, {**shared.learners, name: ("harmonic", learner)})
    holding = replace(holding, choices=choices, recorded_error=recorded)
    limit = max(sound_peak(certificate.baseline_peak_sensitivity), certificate.peak_sensitivity)
    return holding if holding.certificate.peak_sensitivity <= SLACK * limit else shared


def _certified(problem: Problem, learners: Mapping[str, tuple[str, Learner]]) -> Design:
    prefixed = {f"{family}/{method}/".lstrip("/"): learner for family, (method, learner) in learners.items()}
    assembly = assemble(problem, prefixed)
    if not all(np.isfinite(term.taps).all() for term in assembly.network.terms()):
        raise SettingsError("method: the controller's numbers overflow. Check the plant, and the method's own settings")
    supervision = next(iter(prefixed.values())).supervision
    if problem.settings["block.size"] and (supervision or assembly.commands_per_sample > 1):
        raise SettingsError("method: block mode needs a linear method with one command a sample, such as harmonic")
    if supervision:
        kept = supervision.peak_sensitivity if isinstance(supervision, Adaptation) else None
        certificate = Certificate(supervision.operating_points or [(problem, assembly)], supervision.covers, kept)
    else:
        certificate = Certificate([(problem, assembly)])
    return Design(problem, learners, assembly, certificate, supervision)


def same_controller(old: Design, settings: Settings) -> bool:
    """Whether these settings would give the same network."""
    return not any(map(shapes_controller, settings.differences(old.settings)))


def redesign(old: Design, settings: Settings) -> Design:
    """The design for settings that give the `same_controller`. It shares the old one's network."""
    return replace(old, problem=replace(old.problem, settings=settings))
