"""The arm's program: fetch a part, put it down elsewhere, go home, and wait for the next."""

from __future__ import annotations

import bisect

import numpy as np

from ..settings import Settings, SettingsError

JOINTS = ("shoulder", "elbow", "base")
HOME, _PICK, _PLACE = (-0.9, 1.7, 2.0), (-0.45, 1.35, 2.45), (-0.65, 1.05, 1.5)  # rad
_TIMES = (0.0, 0.7, 0.85, 1.7, 1.85, 2.5)  # s
_POSES = np.array([HOME, _PICK, _PICK, _PLACE, _PLACE, HOME])
_GRIPS, _LETS_GO = 0.8, 1.8  # s
LENGTH = _TIMES[-1]


class PickAndPlace:
    """Each cycle comes after a pause of a random length, so it starts between two samples."""

    def __init__(self, settings: Settings) -> None:
        self._pauses = settings["simulation.arm.pauses"]
        if len(self._pauses) != 2 or self._pauses[0] > self._pauses[1]:
            raise SettingsError(f"simulation.arm.pauses: must be [shortest, longest], not {list(self._pauses)}")
        self._chance, self._rate = np.random.default_rng([settings["simulation.seed"], 2]), settings["sample_rate"]
        self._starts = [-LENGTH]

    def _since_start(self, sample: int) -> float:
        """In seconds."""
        time = sample / self._rate
        while self._starts[-1] <= time:
            self._starts.append(self._starts[-1] + LENGTH + self._chance.uniform(*self._pauses))
        return time - self._starts[bisect.bisect_right(self._starts, time) - 1]

    def late(self, sample: int) -> float | None:
        """Samples since the start of a cycle, if this is its first."""
        late = self._since_start(sample) * self._rate
        is_first = late < self._since_start(sample - 1) * self._rate if sample else not late
        return late if is_first else None

    def carries(self, sample: int) -> bool:
        return _GRIPS <= self._since_start(sample) < _LETS_GO

    def pose(self, sample: int) -> np.ndarray:
        """Each move has the least jerk."""
        time = self._since_start(sample)
        if time >= LENGTH:
            return _POSES[-1]
        leg = bisect.bisect_right(_TIMES, time)
        x = (time - _TIMES[leg - 1]) / (_TIMES[leg] - _TIMES[leg - 1])
        return _POSES[leg - 1] + x**3 * (10 - 15 * x + 6 * x * x) * (_POSES[leg] - _POSES[leg - 1])
