"""What `phase.source` asks for, on a machine whose disturbance keeps to the clock."""

from __future__ import annotations

import math
from collections.abc import Callable

from ..loop.phase import CYCLES, speed_range
from ..settings import Settings
from .cues import Cues


def with_fundamental(settings: Settings) -> Settings:
    """Where only `phase.range` is given, the machine runs in the middle of it."""
    if settings["fundamental"] or settings["phase.source"] in ("clock", *CYCLES):
        return settings
    return settings.changed({"fundamental": math.sqrt(math.prod(speed_range(settings)))})


def steady_cues(settings: Settings, joints: tuple[str, ...]) -> Callable[[int], Cues] | None:
    source = settings["phase.source"]
    if source in ("clock", "error"):
        return None
    fundamental, travel = settings.require("fundamental"), settings["phase.travel"]
    period = settings["sample_rate"] / fundamental
    if source == "frequency":
        return lambda sample: Cues(frequency=fundamental)
    if source == "angle":
        # The runtime checks a joint's own angle against its speed.
        turns = settings["state_interface"] == "velocity" and settings["phase.joint"] in (None, joints[0])
        speeds = (travel * fundamental,) * len(joints) if turns else None
        return lambda sample: Cues(speeds, angle=travel * sample / period)

    def cycle(sample: int) -> Cues:
        into = max((sample + 1e-6) % period - 1e-6, 0.0)
        if source == "trigger":
            return Cues(late=into if into < 1 - 1e-6 else None)
        # Out and back, and then at rest for a tenth of the cycle, so that its start can be seen.
        stroke = settings["simulation.amplitudes"][0] * math.sin(math.pi * min(into / (0.9 * period), 1)) ** 2
        return Cues(((settings["setpoint"] or 0.0) + stroke,) * len(joints))

    return cycle
