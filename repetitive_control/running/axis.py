"""One joint's controller, and what protects it from its sensor and the machine from it."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..designing.designer import Design
from ..loop.assembly import assemble
from ..loop.controller import Controller
from ..lti import MeasuredPlant
from ..settings import SettingsError
from .freezing import freeze, prepare, thaw
from .guard import Guard
from .jump_filter import JumpFilter
from .state import SavedState, restore

_TURN = 2 * math.pi


@dataclass
class Counts:
    """Since the node was configured."""

    samples: int = 0
    lost: int = 0
    disbelieved: int = 0
    saturated: int = 0
    squared_error: float = 0.0


class Axis:
    def __init__(self, name: str, design: Design, saved: SavedState | None = None) -> None:
        problem, settings = design.problem, design.settings
        if isinstance(problem.plant, MeasuredPlant) and not (problem.baseline or problem.feedforward_gain):
            # Without feedforward, a position drive would be sent to zero.
            raise SettingsError("plant.static_gain: is required, because the response files do not show it")
        self.name, self.design, self.counts = name, prepare(design), Counts()
        self.field: str = settings["state_interface"]
        self.frozen = False
        self._saved, self._limits = saved, problem.limits
        self._continuous, self._guarded, self._needs_angle = (
            settings["continuous"],
            settings["guard"],
            design.needs_angle,
        )
        self._alone = assemble(problem, {})
        self._reference: float | None = settings["setpoint"]
        self._turns = 0.0  # what unwrapping has added to the reference
        self.restored = self.restart()

    def restart(self) -> str:
        """Forget what was learned, whose phase is lost. Says what became of the saved state, if there is one."""
        self.controller, self.withdrawn = self.design.controller(), False
        self.guard, self._jumps = Guard(self.design), JumpFilter(self.design.settings["max_jump"])
        restored = restore(self._saved, self.name, self.design, self.controller) if self._saved else ""
        if self.frozen:
            self.controller = freeze(self.design, self.controller)
        return restored

    def lose_phase(self) -> None:
        """The sensor's clock has jumped, so what was learned would come back out of phase."""
        self._forget(withdraw=self.withdrawn)

    def set_reference(self, value: float) -> None:
        # Limits on a command that follows the reference are meant in the reference's own range.
        unwraps = self._continuous and (self.design.problem.baseline or self._limits == (-math.inf, math.inf))
        self._turns = _TURN * round((self._target - value) / _TURN) if unwraps and math.isfinite(self._target) else 0.0
        self._reference = value + self._turns

    @property
    def _target(self) -> float:
        return self.controller.setpoint if self._reference is None else self._reference

    def step(self, lost: int, measurement: float | None, angle: float | None) -> list[float]:
        """The commands of a sample, after `lost` that did not come."""
        for _ in range(lost):
            self._advance(None, None)
        if measurement is not None and math.isfinite(measurement):
            target = self._target
            if not math.isfinite(target):
                target = measurement
            elif self._continuous:
                measurement = target + math.remainder(measurement - target, _TURN)
            if not self._jumps.believes(measurement, target):
                measurement = None
                self.counts.disbelieved += 1
        else:
            measurement = None
        if angle is not None and not abs(angle) < 1e12:
            angle = None
        commands = self._advance(measurement, angle, self._reference)
        self.counts.saturated += commands[0] in self._limits
        if self._turns:
            return [command - self._turns * self.design.problem.feedforward_gain for command in commands]
        return commands

    def _advance(self, measurement: float | None, angle: float | None, reference: float | None = None) -> list[float]:
        controller, counts = self.controller, self.counts
        if self._needs_angle and not self.withdrawn:
            commands = [controller.step(measurement, reference, angle)]  # type: ignore[call-arg]
        else:
            commands = [controller.step(measurement, reference)]
        target, error, correction = (
            controller.value("target"),
            controller.value("error"),
            controller.value("correction"),
        )
        while len(commands) < controller.assembly.commands_per_sample:
            commands.append(controller.step(None))
        counts.samples += 1
        counts.lost += measurement is None
        counts.squared_error += error * error if abs(error) < 1e100 else 1e200
        if self.guard.observe(target, error, correction) and self._guarded and not self.withdrawn:
            self._forget(withdraw=True)
        return commands

    def _forget(self, *, withdraw: bool) -> None:
        """The correction fades within a quarter of a period, and the baseline keeps its state."""
        alone = Controller(self._alone, self.design.settings["setpoint"])
        period = self.design.sample_rate / self.design.problem.slowest_fundamental
        alone.take_over(self.controller, fade=round(min(max(period / 4, 4), 64)))
        self.controller, self.withdrawn = alone, withdraw
        if not withdraw:
            self.controller = self.design.controller()
            self.controller.take_over(alone)
            if self.frozen:
                self.controller = freeze(self.design, self.controller)

    def reset(self) -> None:
        """Learn afresh, also after the guard has tripped."""
        self._saved = None
        self._forget(withdraw=False)
        self.guard, old = Guard(self.design), self.guard
        self.guard.take_over(old)

    def set_frozen(self, frozen: bool) -> None:
        if frozen != self.frozen and not self.withdrawn:
            self.controller = (freeze if frozen else thaw)(self.design, self.controller)
        self.frozen = frozen

    def take_over(self, old: Axis) -> None:
        """Go on from where the same joint is with other settings."""
        setpoint = self.design.settings["setpoint"]
        if setpoint is None or setpoint == old.design.settings["setpoint"]:
            self._reference, self._turns = old._reference, old._turns
            if old._reference is not None:
                self.set_reference(old._reference - old._turns)
        self.counts, self.frozen = old.counts, old.frozen
        self._jumps.take_over(old._jumps)
        if self.design.assembly is old.design.assembly:
            self.controller, self.guard, self.withdrawn = old.controller, old.guard, old.withdrawn
            return
        self.controller.take_over(old.controller if old.withdrawn else thaw(old.design, old.controller))
        if self.frozen:
            self.controller = freeze(self.design, self.controller)
        self.guard.take_over(old.guard)

    def safe_command(self) -> float:
        """Zero would send a position drive to its origin."""
        problem = self.design.problem
        follows = problem.feedforward_gain * (self._target - self._turns)
        return min(
            max(problem.settings["safe_command"] if problem.baseline else follows, self._limits[0]), self._limits[1]
        )
