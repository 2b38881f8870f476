"""One joint's controller behind the runtime's protections."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..designing.designer import Design
from ..designing.protections import protection_of, stands_alone
from ..kernel import _binding
from ..kernel.plan import Protection, table_of
from ..loop.controller import Controller
from .state import SavedState, restore

_RESTARTED = 2  # of rc_cleared
_WITHDRAWN = 2  # of rc_trip


@dataclass(eq=False)
class _Supervisor:
    """Steps a controller that has a part in Python."""

    joint: str
    design: Design
    controller: Controller
    saved: SavedState | None

    def __call__(self, measurement: float, reference: float, angle: float) -> None:
        if self.controller._cleared:
            self.start_afresh()
        self.controller.step(measurement, reference, *[angle] * self.design.needs_angle)

    def start_afresh(self) -> str:
        """Says what became of the saved state, if there is one."""
        restarted = self.controller._cleared == _RESTARTED
        self.controller.start_afresh()
        return restore(self.saved, self.joint, self.design, self.controller) if self.saved and restarted else ""


class Axis(_binding.Axis):
    def __init__(self, name: str, design: Design, saved: SavedState | None = None, old: Axis | None = None) -> None:
        """It shares the controller of `old` if the design has the same network. Nothing changes until `take_over`."""
        self.name, self.design = name, design
        self.field: str = design.settings["state_interface"]
        self.angle_joint = design.angle_joint
        self.phase_joint: str | None = design.settings["phase.joint"]
        protection = table_of(Protection, [protection_of(design)], {})
        shares = old is not None and old.design.assembly is design.assembly
        if not shares:
            design.require_certified()
        self.controller: Controller = old.controller if old and shares else design.unchecked_controller()
        self.controller._outline["stands_alone"] = stands_alone(design)
        self._supervisor = _Supervisor(name, design, self.controller, saved)
        super().__init__(self.controller, protection, self._supervisor if design.supervision else None)
        self.restored = "" if shares else self._supervisor.start_afresh()

    @property
    def frozen(self) -> bool:
        return bool(self._frozen)

    @property
    def tripped(self) -> bool:
        return bool(self._trip())

    @property
    def withdrawn(self) -> bool:
        return self._trip() == _WITHDRAWN

    def set_frozen(self, frozen: bool) -> None:
        self._freeze(frozen)
        if not self.controller._outline["remembers"]:  # then its supervisor does it
            self.controller.set_frozen(frozen)

    def drop_saved_state(self) -> None:
        self._supervisor.saved = None
        if self.design.settings["phase.source"] == "angle" and self.design.assembly.phasing:
            self.controller._begin_with(np.zeros(2 * self.design.assembly.phasing.order_count))

    def take_over(self, old: Axis, sets_aside: bool = False) -> None:
        """Go on from where the same joint is with other settings. `old` is spent afterwards, unless it is set aside."""
        self._supervisor.saved = old._supervisor.saved
        if self.controller is old.controller:
            self._take_over(old)
        else:
            if old.controller._cleared:
                old._supervisor.start_afresh()
            self.controller.before_taking_over(old.controller)
            self._take_over(old, sets_aside)
            self.controller.after_taking_over(old.controller)
            (old if sets_aside else self).set_frozen(old.frozen)
        setpoint = self.design.settings["setpoint"]
        if setpoint is not None and setpoint != old.design.settings["setpoint"]:
            self.set_reference(setpoint)

    def come_back(self, running: Axis) -> None:
        """After it was set aside."""
        self._come_back(running)
        self.set_frozen(False)
