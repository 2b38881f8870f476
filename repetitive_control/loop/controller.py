"""A design that runs, with no protection round it."""

from __future__ import annotations

import math

from ..kernel import Runner
from .assembly import Assembly
from .planning import SHARED as SHARED
from .planning import planned


class Controller(Runner):
    """Call `step(measurement, reference)` at the design's `command_rate`; it returns the command.

    The measurement is None on a tick with no new sample, and for a sample that was lost.
    The command is always finite and within `command_limits`.
    """

    frozen = False  # whether it only plays what it has learned

    def __init__(self, assembly: Assembly, setpoint: float | None = None) -> None:
        made = planned(assembly)
        super().__init__(made.network, "command", plan=made.plan, labels=made.labels)
        self.assembly = assembly
        self.setpoint = math.nan if setpoint is None else setpoint

    def report(self) -> dict[str, float]:
        """What it has found so far, such as `fundamental`."""
        speed = self._follower()[0] if self.assembly.phasing else math.nan
        return {"fundamental": abs(speed) * self.assembly.sample_rate} if math.isfinite(speed) else {}

    def tell(
        self,
        *,
        angle: float | None = None,
        frequency: float | None = None,
        cycle_start: bool | str = False,
        late: float = 0.0,
    ) -> None:
        """What `phase.source` asks for, before the step that it belongs to. `late` is in samples, since the start."""
        if self.assembly.phasing:
            program = cycle_start if isinstance(cycle_start, str) else ""
            self._tell(angle, frequency, None if not cycle_start and cycle_start != "" else late, program)

    def reset(self) -> None:
        """Forget the past."""
        super().reset()
        self.start_afresh()

    def set_frozen(self, frozen: bool) -> None:
        """Stop the learning and go on playing the correction, or learn on from it."""
        self._freeze(frozen)
        self.frozen = frozen

    def take_over(self, old: Controller, fade: int | None = None) -> None:
        """Go on from where another controller is, between two samples.

        What has been learned is kept, as far as this design has a place for it. The rest of the old command fades
        out, but for its mean, which a baseline with an integrator takes up. `fade` shortens that to so many steps.
        """
        if fade is not None and fade < 1:
            raise ValueError(f"a fade takes at least one step, not {fade}")
        self.before_taking_over(old)
        self._take_over(old, min(fade or 0, 1 << 30))
        self.after_taking_over(old)

    # For a method with a supervisor, whose state the runtime does not know.

    def start_afresh(self) -> None:
        """The network's learners have been cleared."""
        self._cleared = 0

    def before_taking_over(self, old: Controller) -> None:
        """Set the taps that will run."""

    def after_taking_over(self, old: Controller) -> None:
        """The network has its state."""
