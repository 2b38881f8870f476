"""From one sample of all joints to their commands. It knows no ROS, and one thread uses it at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence

from ..designer import Design
from ..tuning.recorder import Recorder
from .sample_clock import SampleClock

Commands = list[list[float]]  # a row for each command of the sample, a column for each joint


class ControlLoop:
    def __init__(self, design: Design) -> None:
        self.design = design
        self.joints: tuple[str, ...] = design.settings.require("joints")
        # At a few samples a second, the default would run out between two samples.
        self.timeout = max(design.settings["sensor_timeout"], 1.5 / design.sample_rate)
        self._controllers = [design.controller() for _ in self.joints]
        self._clock = self._new_clock()
        self._last: Commands = []
        self.recorder: Recorder | None = None  # of the first joint, during autotune
        self._references: Sequence[float | None] = [design.settings["setpoint"]] * len(self.joints)

    def _new_clock(self) -> SampleClock:
        return SampleClock(self.design.sample_rate, self.timeout)

    @property
    def running(self) -> bool:
        return bool(self._last)

    def set_reference(self, values: Sequence[float]) -> None:
        if len(values) != len(self.joints) or not all(map(math.isfinite, values)):
            raise ValueError(f"it needs {len(self.joints)} finite values, one for each joint")
        self._references = list(values)

    def take_over(self, old: ControlLoop) -> None:
        """Go on from where a loop with other settings is."""
        setpoint = self.design.settings["setpoint"]
        if setpoint is None or setpoint == old.design.settings["setpoint"]:
            self._references = old._references
        if self.design.sample_rate == old.design.sample_rate:
            self._clock = old._clock
        self._last = old._last
        if self.design.assembly is old.design.assembly:
            self._controllers = old._controllers
        else:
            for controller, previous in zip(self._controllers, old._controllers, strict=True):
                controller.take_over(previous)

    def sample(
        self, stamp: int, measurements: Sequence[float | None], angles: Sequence[float | None] | None = None
    ) -> Commands:
        """The commands for a sample, whose stamp is in nanoseconds. A repeated or late one gets the last again."""
        elapsed = self._clock.elapsed(stamp)
        if elapsed == 0:
            return self._last
        count = self.design.assembly.commands_per_sample
        columns = []
        for joint, controller in enumerate(self._controllers):
            if elapsed is None:  # what was learned would come back out of phase
                controller.reset()
            for _ in range(((elapsed or 1) - 1) * count):
                controller.step(None)
            first = controller.step(measurements[joint], self._references[joint], *([angles[joint]] if angles else []))
            columns.append([first, *(controller.step(None) for _ in range(count - 1))])
        # A joint with no measurement yet and no reference has no command that is known to be harmless.
        if all(math.isfinite(controller.setpoint) for controller in self._controllers):
            self._last = [list(row) for row in zip(*columns, strict=True)]
            if self.recorder is not None:
                self._record(self.recorder, elapsed, measurements[0])
        return self._last

    def _record(self, recorder: Recorder, elapsed: int | None, measurement: float | None) -> None:
        if elapsed is None and len(recorder):
            recorder.failure = recorder.failure or "the sensor fell silent, or its clock jumped"
        target = self._controllers[0].value("target")
        self._last[0][0] = recorder.exchange((elapsed or 1) - 1, target, measurement, self._last[0][0])

    def stop(self) -> Commands:
        """The safe command, if the loop was running. The next sample starts afresh."""
        problem, commands = self.design.problem, []
        for controller, reference in zip(self._controllers, self._references, strict=True):
            # Zero would send a position drive to its origin.
            target = controller.setpoint if reference is None else reference
            safe = problem.settings["safe_command"] if problem.baseline else problem.feedforward_gain * target
            commands.append(min(max(safe, problem.limits[0]), problem.limits[1]))
        was_running, self._last, self._clock = self.running, [], self._new_clock()
        self._controllers = [self.design.controller() for _ in self.joints]
        return [commands] if was_running else []
