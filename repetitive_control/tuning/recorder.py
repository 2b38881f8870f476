"""Sits between a loop and its machine: adds the excitation, and keeps what happened."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..kernel import _binding

COLUMNS = ("reference", "measurement", "command", "excitation", "angle")  # of each joint, as in rc_probe.h
_MOST_VALUES = 40_000_000


def row_width(joints: int) -> int:
    return len(COLUMNS) * joints + 2


@dataclass(frozen=True, eq=False)
class Record:
    """A row for each sample, and a column for each joint. NaN stands for what was lost or not given."""

    references: np.ndarray
    measurements: np.ndarray
    commands: np.ndarray
    excitations: np.ndarray
    angles: np.ndarray
    frequencies: np.ndarray  # these two have no columns
    starts: np.ndarray  # samples since a cycle has started, where one has

    @classmethod
    def of_rows(cls, rows: np.ndarray) -> Record:
        own = (rows[:, place : -2 : len(COLUMNS)] for place in range(len(COLUMNS)))
        return cls(*own, rows[:, -2], rows[:, -1])  # type: ignore[call-arg]

    def __len__(self) -> int:
        return len(self.references)

    @property
    def errors(self) -> np.ndarray:
        return self.references - self.measurements


class Recording(Protocol):
    """What autotune asks of a record that grows, wherever the loop runs."""

    @property
    def failure(self) -> str:
        """Why it has ended early."""

    def __len__(self) -> int: ...

    def excite(self, burst: np.ndarray) -> int:
        """Plays it once, in place of any other. Returns the index of its first sample, or a little less."""

    def record(self, start: int = 0, stop: int | None = None) -> Record: ...


class Recorder(_binding.Probe):
    """For a loop in this process. Any thread may use it."""

    def __init__(self, joints: int) -> None:
        self._rows = np.empty((_MOST_VALUES // row_width(joints), row_width(joints)))
        self._failure = ""
        super().__init__(self._rows, joints)

    def __len__(self) -> int:
        return min(self.recorded, len(self._rows))

    @property
    def failure(self) -> str:
        if self._failure:
            return self._failure
        if self.interrupted:
            return "the loop has stopped, or the sensor's clock has jumped"
        # The ring must not come round before the procedure has noticed.
        return f"the record has reached {self.recorded} samples" if self.recorded > 0.95 * len(self._rows) else ""

    def fail(self, cause: str) -> None:
        """The first cause stands."""
        self._failure = self._failure or cause

    def excite(self, burst: np.ndarray) -> int:
        if not np.isfinite(burst).all():
            raise ValueError("an excitation must be finite")
        return self._play(np.ascontiguousarray(burst, float))

    def record(self, start: int = 0, stop: int | None = None) -> Record:
        return Record.of_rows(self._rows[: len(self)][start:stop])
