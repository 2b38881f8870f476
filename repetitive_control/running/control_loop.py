"""From one sample of all joints to their commands. One thread uses it at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..designing.designer import Design, design, redesign, same_controller
from ..loop.block_mode import lead_samples
from ..loop.problem import has_plant
from ..settings import Settings, SettingsError
from ..tuning.recorder import Recorder
from ..vision.settings import check_camera
from .axis import Axis
from .freezing import freeze, prepare
from .sample_clock import SampleClock
from .state import SavedState

Commands = list[list[float]]  # a row for each command of the sample, a column for each joint


def design_joints(settings: Settings, known: Sequence[Design] = ()) -> list[Design]:
    """A certified design for each joint. Joints with the same settings share one, also with those `known`."""
    designs: list[Design] = []
    joints = settings.require("joints")
    for position, joint in enumerate(joints):
        try:
            own = settings.for_joint(joint)
            check_camera(own)
            if own["method"] == "auto" and not has_plant(own):  # until autotune has found one
                own = own.changed({"method": "none"})
            # The joint's own old design comes first, because sharing its network is what keeps its controller.
            twins = (other for other in (*known[position : position + 1], *designs) if same_controller(other, own))
            twin = next(twins, None)
            designs.append(redesign(twin, own) if twin else prepare(design(own)))
            designs[-1].require_certified()
        except SettingsError as error:
            raise SettingsError(f"joint {joint}: {error}" if settings.members("joint") else str(error)) from None
    return designs


class ControlLoop:
    def __init__(self, designs: Sequence[Design], saved: SavedState | None = None) -> None:
        """Each design's `joints` starts with its own joint."""
        self.axes = [Axis(each.settings.require("joints")[0], each, saved) for each in designs]
        self.joints = [axis.name for axis in self.axes]
        self.settings, self.sample_rate = designs[0].settings, designs[0].sample_rate
        if len({each.settings["camera.measure"] is None for each in designs}) > 1:
            raise SettingsError("camera.measure: must be set for all joints or for none; a node has one sensor")
        self.lead = lead_samples(self.settings)
        self.samples_per_message: int = self.settings["block.size"] or 1
        self._message_rate = self.sample_rate / self.samples_per_message
        # At a few messages a second, the default would run out between two of them.
        self.timeout = max(self.settings["sensor_timeout"], 1.5 / self._message_rate)
        self.clock = SampleClock(self._message_rate, self.timeout)
        self.recorder: Recorder | None = None  # of the first joint, during autotune
        self._last: Commands = []

    @property
    def designs(self) -> list[Design]:
        return [axis.design for axis in self.axes]

    @property
    def running(self) -> bool:
        return bool(self._last)

    def set_reference(self, values: Sequence[float]) -> None:
        if len(values) != len(self.axes) or not all(abs(value) < 1e100 for value in values):
            raise ValueError(f"it needs {len(self.axes)} finite values, one for each joint")
        for axis, value in zip(self.axes, values, strict=True):
            axis.set_reference(value)

    def take_over(self, old: ControlLoop) -> None:
        """Go on from where a loop with other settings is. If that is refused, the old one is as it was."""
        for axis in self.axes if old.axes[0].frozen else ():
            freeze(axis.design, axis.design.controller())  # only to see that it can be
        for axis, previous in zip(self.axes, old.axes, strict=True):
            axis.take_over(previous)
        if self.sample_rate == old.sample_rate:
            self.clock.take_over(old.clock)
        self._last = self.clamped(old._last)

    def clamped(self, commands: Commands) -> Commands:
        """Commands that were made under other limits, within the present ones."""
        limits = [axis.design.problem.limits for axis in self.axes]
        return [
            [min(max(value, low), high) for value, (low, high) in zip(row, limits, strict=True)] for row in commands
        ]

    def sample(
        self, stamp: int, measurements: Sequence[float | None], angles: Sequence[float | None] | None = None
    ) -> Commands:
        """The commands for a sample, whose stamp is in nanoseconds. A repeated or late one gets the last again."""
        if not self._last and not all(value is not None and math.isfinite(value) for value in measurements):
            return []  # until each joint has been measured, no command is known to be harmless
        elapsed = self._elapsed(stamp)
        if elapsed == 0:
            return self._last
        lost = (elapsed or 1) - 1
        columns = [
            axis.step(lost, measurements[place], angles[place] if angles else None)
            for place, axis in enumerate(self.axes)
        ]
        count = math.lcm(*map(len, columns))
        self._last = [[column[row * len(column) // count] for column in columns] for row in range(count)]
        if self.recorder is not None:
            self._record(self.recorder, elapsed, measurements[0])
        return self._last

    def block(self, stamp: int, measurements: np.ndarray) -> Commands:
        """A command for each sample of a block, to be played `lead` samples after it. None for a repeated block."""
        if not (self._last or np.isfinite(measurements[0]).all()) or (elapsed := self._elapsed(stamp)) == 0:
            return []
        lost = [((elapsed or 1) - 1) * len(measurements)] + [0] * (len(measurements) - 1)
        columns = [
            [axis.step(before, value, None)[0] for before, value in zip(lost, values, strict=True)]
            for axis, values in zip(self.axes, measurements.T.tolist(), strict=True)
        ]
        self._last = np.transpose(columns).tolist()
        return self._last

    def _elapsed(self, stamp: int) -> int | None:
        elapsed = self.clock.elapsed(stamp)
        if elapsed is None and self._last:
            for axis in self.axes:
                axis.lose_phase()
        return elapsed

    def _record(self, recorder: Recorder, elapsed: int | None, measurement: float | None) -> None:
        if elapsed is None and len(recorder):
            recorder.failure = recorder.failure or "the sensor fell silent, or its clock jumped"
        axis = self.axes[0]
        target, error = axis.controller.value("target"), axis.controller.value("error")
        # By way of the error, so that the record has the measurement as it was unwrapped and believed.
        believed = None if measurement is None or not math.isfinite(measurement) else target - error
        self._last[0][0] = recorder.exchange((elapsed or 1) - 1, target, believed, self._last[0][0])

    def stop(self) -> Commands:
        """The safe command, if the loop was running. The next sample starts afresh."""
        if not self.running:
            return []
        commands = [axis.safe_command() for axis in self.axes]
        self._last, self.clock = [], SampleClock(self._message_rate, self.timeout)
        for axis in self.axes:
            axis.restart()
        return [commands]
