"""What the steps of autotune share: the rig, its record, and what is known of each joint."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..designing.designer import Design
from ..settings import Settings
from .recorder import Record
from .rig import AutotuneError, Rig

_MOST_LOST = 0.2


@dataclass(frozen=True, eq=False)
class Session:
    rig: Rig
    settings: Settings  # of all joints, as they were
    plain: Sequence[Design]  # of each joint, with no learning
    folder: Path

    @property
    def rate(self) -> float:
        return self.settings["sample_rate"]

    @property
    def names(self) -> list[str]:
        return list(self.settings["joints"])

    @property
    def now(self) -> int:
        return len(self.rig.recorder)

    def of_joint(self, joint: int, text: str) -> str:
        return f"{self.names[joint]}: {text}" if len(self.names) > 1 else text

    def record(self, start: int, stop: int) -> Record:
        """Once it is there. What was lost is interpolated."""
        self.rig.wait(stop)
        if failure := self.rig.recorder.failure:
            raise AutotuneError(failure)
        record, places = self.rig.recorder.record(start, stop), np.arange(stop - start)
        references, errors = record.references.copy(), record.errors
        for joint, heard in enumerate(np.isfinite(errors).T):
            if (lost := 1 - heard.mean()) > _MOST_LOST:
                cause = f"the sensor lost {lost:.0%} of its samples; check it, and sample_rate"
                raise AutotuneError(self.of_joint(joint, cause))
            for signal in (references, errors) if lost else ():
                signal[:, joint] = np.interp(places, places[heard], signal[heard, joint])
        return replace(record, references=references, measurements=references - errors)

    def peers(self, joint: int) -> list[int]:
        """The joints that measure the same quantity, so that their errors compare."""
        fields = [each.settings["state_interface"] for each in self.plain]
        return [other for other, field in enumerate(fields) if field == fields[joint]]


def rms(values: np.ndarray) -> np.ndarray:
    """Of each column."""
    return np.sqrt(np.mean(np.square(values), 0))
