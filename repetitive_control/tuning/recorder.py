"""Sits between a controller and its machine: adds the excitation, and keeps what happened."""

from __future__ import annotations

import array
import math

import numpy as np

COLUMNS = ("reference", "measurement", "command", "excitation")
_MOST_SAMPLES = 5_000_000


class Recorder:
    """The loop's thread calls `exchange`, and another may call the rest."""

    def __init__(self, limits: tuple[float, float]) -> None:
        self.failure = ""  # why the record ended early
        self._limits = limits
        self._values = array.array("d")
        self._excitation = (0, np.zeros(0))

    def __len__(self) -> int:
        return len(self._values) // len(COLUMNS)

    def excite(self, period: np.ndarray) -> int:
        """Repeat this from a sample on, whose index is returned. An empty one ends the excitation."""
        self._excitation = (len(self) + 1, period)
        return self._excitation[0]

    def exchange(self, lost: int, reference: float, measurement: float | None, command: float) -> float:
        """The command to send. `lost` samples came before this one."""
        if len(self) + lost > _MOST_SAMPLES:
            self.failure = f"the record reached {_MOST_SAMPLES} samples"
        if self.failure:
            return command
        if self._values:  # the machine held the last command meanwhile
            self._values.extend([math.nan, math.nan, *self._values[-2:]] * lost)
        start, period = self._excitation
        added = float(period[(len(self) - start) % period.size]) if period.size and len(self) >= start else 0.0
        command = min(max(command + added, self._limits[0]), self._limits[1])
        self._values.extend((reference, math.nan if measurement is None else measurement, command, added))
        return command

    def table(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """A row for each sample. A lost one has NaN for its reference and its measurement."""
        stop = len(self) if stop is None else stop
        return np.array(self._values[start * len(COLUMNS) : stop * len(COLUMNS)]).reshape(-1, len(COLUMNS))
