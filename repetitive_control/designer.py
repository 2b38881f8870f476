"""From settings to a certified controller."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from .analysis import Certificate
from .assembly import Assembly, Supervision, assemble
from .controller import Controller
from .files.settings import Source, load_settings
from .methods import METHODS
from .methods.lines import beyond_nyquist
from .problem import Problem
from .schema import shapes_controller
from .settings import Settings, SettingsError


@dataclass(frozen=True, eq=False)
class Design:
    problem: Problem
    method: str  # the one that was built, so never "auto"
    assembly: Assembly
    certificate: Certificate
    details: Mapping[str, Any]
    notes: tuple[str, ...]
    supervision: Supervision | None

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
        if not self.certificate.stable and not self.settings["allow_uncertified"]:
            raise SettingsError(f"method: {self.method} is not certified stable: {self.certificate.reason}")

    def controller(self) -> Controller:
        """A new controller that has learned nothing yet."""
        self.require_certified()
        return self.unchecked_controller()

    def unchecked_controller(self) -> Controller:
        """For simulations, which may show a design run away."""
        create = self.supervision.controller if self.supervision else Controller
        return create(self.assembly, self.settings["setpoint"])


def design(settings: Source, changes: Mapping[str, Any] | None = None) -> Design:
    """Design and certify from a settings file or a nested dict, with `changes` on top of it."""
    problem = Problem.from_settings(load_settings(settings, changes))
    method = problem.settings["method"]
    if method == "auto":
        method = "mr_fmdob" if beyond_nyquist(problem.settings).size else "harmonic"
    learner = METHODS[method].build(problem)
    assembly = assemble(problem, {f"{method}/": learner})
    notes = learner.notes
    if problem.baseline is None and not problem.plant.static_gain:
        notes += ("The plant has no static gain, so the reference is not fed forward.",)
    supervision = learner.supervision
    if supervision:
        certificate = Certificate(supervision.operating_points or [(problem, assembly)], supervision.covers)
    else:
        certificate = Certificate([(problem, assembly)])
    return Design(problem, method, assembly, certificate, learner.details, notes, supervision)


def redesign(old: Design, settings: Settings) -> Design:
    """The design for other settings. It shares the old one's network if they change nothing in it."""
    if any(settings[name] != old.settings[name] and shapes_controller(name) for name in settings):
        return design(settings)
    return replace(old, problem=replace(old.problem, settings=settings))
