"""A design that runs."""

from __future__ import annotations

import math

from .assembly import Assembly
from .kernel import Runner


class Controller(Runner):
    """Call `step(measurement, reference)` at the design's `command_rate`; it returns the command.

    The measurement is None on a tick with no new sample, and for a sample that was lost.
    The command is always finite and within `command_limits`.
    """

    def __init__(self, assembly: Assembly, setpoint: float | None = None) -> None:
        super().__init__(assembly.network, "command", assembly.ticks_per_sample // assembly.commands_per_sample)
        self.assembly = assembly
        self.setpoint = math.nan if setpoint is None else setpoint

    def take_over(self, old: Controller) -> None:
        """Go on from where another controller is, between two samples. The baseline keeps its state."""
        self.copy_past(old, ("target", "error", "feedback", "excess"))
        self.setpoint, self._started = old.setpoint, old._started
