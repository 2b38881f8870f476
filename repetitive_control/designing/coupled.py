"""One design for joints that share a coupled plant. Those with nothing of their own learn together."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..analysis.coupled.certificate import CoupledCertificate
from ..analysis.coupled.controllers import samples_in_schedule
from ..analysis.coupled.over_range import CoupledRangeCertificate
from ..loop.assembly import Assembly, Coupling, Learner, assemble
from ..loop.coupled import CoupledProblem, JointProblem, has_own_plant, own_settings
from ..loop.phase import CYCLES, phased_method
from ..loop.plants import read_plants
from ..loop.problem import Problem
from ..lti import MeasuredPlant
from ..lti.resonances import look_between
from ..methods import METHODS
from ..methods.coupled import classic, harmonic, orders
from ..methods.phased import cycles
from ..settings import Settings, SettingsError
from .coupled_selection import select
from .recorded_error import RecordedError, read_recorded_error
from .selection import Choice

Learners = Mapping[str, tuple[str, Learner]]  # each family's method, and what that built

_TOGETHER = {"harmonic": harmonic.build, "classic": classic.build}
_OF_THE_LEARNING = ("method", "fundamental", "harmonics", "wander", "error_recording", "phase", "family", *METHODS)
_MOVING = ("angle", "frequency")
_LARGEST = 64  # joints times the samples after which their schedules repeat


@dataclass(frozen=True, eq=False)
class Member:
    """One joint's part."""

    learners: Learners
    assembly: Assembly
    certified: Assembly  # the same, or what stands for it where the phase comes from the machine
    choices: Mapping[str, Choice] = field(default_factory=dict)
    alone: bool = False  # it learns from its own error only


@dataclass(frozen=True, eq=False)
class Coupled:
    problem: CoupledProblem
    members: tuple[Member, ...]
    certificate: CoupledCertificate
    recorded_error: RecordedError | None

    @property
    def notes(self) -> list[str]:
        names = [name for name, member in zip(self.problem.names, self.members, strict=True) if member.alone]
        if not names:
            return []
        return [
            f"With a method, plant or lines of its own, each of {', '.join(names)} learns from its own error only. The "
            "certificate covers the coupling all the same."
        ]


def design_coupled(settings: Settings, design_alone: Callable[[Problem], Member]) -> Coupled:
    """`design_alone` designs for one joint by itself."""
    problem = CoupledProblem.from_settings(settings)
    source, members, together = _source(problem), {}, []
    for name, joint in zip(problem.names, problem.joints, strict=True):
        if joint.settings["method"] == "none":
            members[joint.place] = _member(joint, "none", METHODS["none"].build(joint))
        elif _learns_alone(settings, name):
            if source in _MOVING:
                phased_method(joint.settings)
                raise SettingsError(
                    f"joint {name}: with phase.source {source} coupled joints learn together, so none has a plant, "
                    "lines or a phase of its own, or any method but none"
                )
            try:
                members[joint.place] = design_alone(_own_problem(settings, name, joint))
            except SettingsError as error:
                raise SettingsError(f"joint {name}: {error}") from None
        else:
            together.append(joint.place)
    problem, recorded = replace(problem, places=tuple(together)), None

    def certified(method: str, own: CoupledProblem) -> tuple[dict[int, Member], CoupledCertificate]:
        joined = members | (dict(zip(together, _together(own, method, source), strict=True)) if together else {})
        return joined, _certificate(problem, [joined[place] for place in range(len(joined))], source)

    method = settings["method"]
    if source in _MOVING:
        return _moving(problem, members)
    if together and source == "clock":
        names = [problem.names[place] for place in together]
        recorded = read_recorded_error(
            replace(problem.shared, settings=problem.shared.settings.changed({"joints": names}))
        )
    if together and source == "clock" and method == "auto":
        (members, certificate), choice = select(problem, recorded, certified)
        members |= {place: replace(members[place], choices={"": choice}) for place in together}
    else:
        members, certificate = certified(method, problem)
    return Coupled(problem, _marked(problem, [members[place] for place in range(len(members))]), certificate, recorded)


def _moving(problem: CoupledProblem, members: dict[int, Member]) -> Coupled:
    """`members` are those that do not learn."""
    method, built = phased_method(problem.shared.settings), orders.build(problem)
    for place, own in zip(problem.places, built.joints, strict=True):
        members[place] = _member(problem.joints[place], method, own.learner, own.frozen)
    ordered, first = [members[place] for place in range(len(members))], built.joints[0]
    steady = {name: first.frozen[0].settings[name] for name in ("fundamental", "harmonics")}
    joints = tuple(replace(joint, settings=joint.settings.changed(steady)) for joint in problem.joints)
    frozen = replace(problem, joints=joints), [member.certified for member in ordered]
    certificate = CoupledRangeCertificate(*frozen, first.lines, built.matrix, first.covers)
    return Coupled(problem, _marked(problem, ordered), certificate, None)


def _learns_alone(settings: Settings, joint: str) -> bool:
    own = any(name.split(".")[0] in _OF_THE_LEARNING for name in own_settings(settings, joint))
    suits = settings["method"] in ("auto", *_TOGETHER) and not settings.members("family")
    return own or has_own_plant(settings, joint) or not suits


def _source(problem: CoupledProblem) -> str:
    """Of the phase. The joints of one machine repeat together."""
    learning = [joint.settings for joint in problem.joints if joint.settings["method"] != "none"]
    sources = {each["phase.source"] for each in learning} or {"clock"}
    if len(sources) > 1:
        raise SettingsError(f"phase.source: coupled joints must have the same, not {' and '.join(sorted(sources))}")
    source = sources.pop()
    if source in CYCLES and len({(each["fundamental"], each["phase.programs"]) for each in learning}) > 1:
        raise SettingsError("fundamental: coupled joints must have the same cycle, and the same phase.programs")
    if source == "error":
        raise SettingsError(
            "phase.source: error does not suit coupled joints, since each would track tones of its own. Give them "
            "the frequency, or use clock with wander"
        )
    if source == "angle" and not all(each["phase.joint"] for each in learning):
        raise SettingsError("phase.joint: coupled joints must share one angle, so name the joint that has it")
    return source


def _own_problem(settings: Settings, name: str, joint: JointProblem) -> Problem:
    """With the plant that the joint was given, or else its own entry of the matrix."""
    if has_own_plant(settings, name):
        others = {key: None for key in settings.given if key.startswith("plant.") and key != "plant.static_gain"}
        plant, each = read_plants(settings.changed(others).for_joint(name), joint.baseline)
        return replace(joint, plant=plant, plants=each)

    def closer(plant: MeasuredPlant) -> MeasuredPlant:
        between = look_between(plant.frequencies, plant.responses, settings["plant.least_damping"])
        plant = replace(plant, between=between)
        held = joint.baseline if joint.settings["plant.stable_under_baseline"] else None
        return plant.held_by(held) if held else plant

    plants = [
        closer(each.plant) if isinstance(each.plant, MeasuredPlant) else each.plant for each in joint.for_each_plant()
    ]
    if measured := [plant for plant in plants if isinstance(plant, MeasuredPlant)]:
        return replace(joint, plant=MeasuredPlant.mean_of(measured), plants=tuple(plants) if len(plants) > 1 else ())
    if not joint.plant.sampled(joint.sample_rate).at(np.array([0.3 + 1.1j])).any():
        raise SettingsError("method: its command does not reach its own measurement, so it cannot learn by itself")
    return joint


def _member(joint: Problem, method: str, learner: Learner, closed: tuple[Problem, Learner] | None = None) -> Member:
    assembly = assemble(joint, {f"{method}/": learner})
    certified = assemble(closed[0], {f"{method}/": closed[1]}) if closed else assembly
    return Member({"": (method, learner)}, assembly, certified)


def _together(problem: CoupledProblem, method: str, source: str) -> list[Member]:
    joints = [problem.joints[place] for place in problem.places]
    if method == "none":
        return [_member(joint, method, METHODS[method].build(joint)) for joint in joints]
    if source == "clock":
        return [_member(joint, method, each) for joint, each in zip(joints, _TOGETHER[method](problem), strict=True)]
    for joint in joints:
        method = phased_method(joint.settings)
    filters = classic.build(problem.changed(cycles.on_the_clock(problem.shared)))
    built = [cycles.with_filters(joint, each) for joint, each in zip(joints, filters, strict=True)]
    return [_member(joint, method, each.learner, each.back_to_back) for joint, each in zip(joints, built, strict=True)]


def _certificate(problem: CoupledProblem, members: Sequence[Member], source: str) -> CoupledCertificate:
    assemblies = [member.certified for member in members]
    if not all(np.isfinite(term.taps).all() for each in assemblies for term in each.network.terms()):
        raise SettingsError("method: the controller's numbers overflow. Check the plant, and the method's own settings")
    if (samples := samples_in_schedule(assemblies)) * len(members) > _LARGEST:
        raise SettingsError(
            f"method: the joints' schedules repeat together only after {samples} samples, which is too many to certify"
        )
    if source == "clock":
        return CoupledCertificate(problem, assemblies)
    # A cycle has lines of its own, listed or not.
    lines = [cycles.lines_of_cycle(joint) if joint.settings["method"] != "none" else joint for joint in problem.joints]
    return CoupledCertificate(replace(problem, joints=tuple(lines)), assemblies, cycles.COVERS, pauses=True)


def in_single_precision(whole: Coupled) -> CoupledCertificate:
    """Of the same design, with each tap one that a float holds."""

    def rounded(assembly: Assembly) -> Assembly:
        network = assembly.network.copy()
        for name, signal in assembly.network.signals.items():
            terms = (replace(term, taps=term.taps.astype(np.float32).astype(float)) for term in signal.terms)
            network.signals[name] = replace(signal, terms=tuple(terms))
        return replace(assembly, network=network)

    return CoupledCertificate(whole.problem, [rounded(member.certified) for member in whole.members])


def _marked(problem: CoupledProblem, members: Sequence[Member]) -> tuple[Member, ...]:
    """So that the runtime takes their networks only together."""
    identity = zlib.crc32(np.array([joint.standing for joint in problem.joints]).tobytes())
    for member in members:
        for term in member.assembly.network.terms():
            identity = zlib.crc32(f"{term.source} {term.lag}".encode() + term.taps.tobytes(), identity)
    couplings = (Coupling(identity >> 1 or 1, joint.place, len(members), joint.across) for joint in problem.joints)
    return tuple(
        replace(member, assembly=replace(member.assembly, coupling=coupling))
        for member, coupling in zip(members, couplings, strict=True)
    )
