"""What the user asks of a recording."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Request:
    """The arguments of `read_recording` that decide which samples are read."""

    columns: Sequence[str]
    commands: Sequence[str]
    where: Mapping[str, str]
    part: int | None
    rate: float | None
    time: str | None
    time_unit: str | None
    topics: Sequence[str]

    @property
    def wanted(self) -> list[str]:
        """The first sets the grid. None stands for all."""
        return [*self.columns, *self.commands]
