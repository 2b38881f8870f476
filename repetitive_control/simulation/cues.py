"""What a machine tells its controller besides the measurements."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Cues:
    """Of one sample. A machine gives the same ones on every sample, but for `late`."""

    references: tuple[float, ...] | None = None  # one for each commanded joint
    frequency: float | None = None  # Hz
    angle: float | None = None  # where no joint has it
    late: float | None = None  # samples since the start of a cycle, on its first sample
