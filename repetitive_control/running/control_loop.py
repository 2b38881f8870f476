"""All joints of one sensor, behind every protection: what `rc.start` returns, and what the node runs."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..designing.designer import Design
from ..designing.joints import design_joints as design_joints
from ..designing.protections import freeze_refusal, sensor_timeout
from ..designing.settings_files import Source, load_settings
from ..kernel._binding import Loop, SampleClock
from ..loop.block_mode import lead_samples
from ..settings import Settings, SettingsError
from ..tuning.recorder import Recorder
from .axis import Axis
from .state import SavedState, load_state, save_state
from .stepped_tuning import Tuning

Commands = list[list[float]]  # a row for each command of the sample, a column for each joint

_UNMEASURED, _OUT_OF_LIMITS, _WRAPPED = 1, 2, 5  # of rc_fault
_ANOTHER_CLOCK = 10.0  # s


def start(settings: Source, changes: Mapping[str, Any] | None = None) -> ControlLoop:
    """Design, certify and protect every joint. It takes what `design` takes; with no `joints` there is one."""
    loaded = load_settings(settings, changes)
    loaded = loaded if loaded["joints"] else loaded.changed({"joints": ["joint"]})
    path = loaded["state_file"]
    return ControlLoop(design_joints(loaded), load_state(path) if path and Path(path).exists() else None, loaded)


def _axes(designs: Sequence[Design], saved: SavedState | None = None, old: Sequence[Axis] = ()) -> list[Axis]:
    """Each design's `joints` starts with its own joint."""
    if len({each.settings["camera.measure"] is None for each in designs}) > 1:
        raise SettingsError("camera.measure: must be set for all joints or for none; a node has one sensor")
    before: list[Axis | None] = [*old] or [None] * len(designs)
    return [
        Axis(each.settings.require("joints")[0], each, saved, axis) for each, axis in zip(designs, before, strict=True)
    ]


@dataclass(eq=False)
class _Trial:
    """What ran before autotune."""

    recorder: Recorder
    given: Settings
    axes: list[Axis]
    plain: Sequence[Design] = ()  # that took over from it
    reserve: Loop | None = None  # in which it goes on unheard

    @property
    def is_in_step(self) -> bool:
        """Whether its correction still has the machine's phase."""
        return self.reserve is not None and not self.recorder.interrupted


class ControlLoop(Loop):
    """Call `step` once a sample; or, where samples have stamps, `sample` and `watch`. One thread uses it at a time."""

    def __init__(
        self, designs: Sequence[Design], saved: SavedState | None = None, given: Settings | None = None
    ) -> None:
        """`given` are the settings of all joints together, which `retune` starts from."""
        self.given = given or designs[0].settings
        self._trial: _Trial | None = None
        self._tuning: Tuning | None = None
        self._cycle: tuple[int, str] | None = None  # the stamp and the program of a start that is still to come
        self._run(_axes(designs, saved), None)

    def _run(self, axes: Sequence[Axis], before: ControlLoop | None) -> None:
        settings, last = axes[0].design.settings, before._last if before else []
        self.settings, self.sample_rate = settings, axes[0].design.sample_rate
        self.lead, self.timeout = lead_samples(settings), sensor_timeout(settings)
        self.samples_per_message: int = settings["block.size"] or 1
        clock = SampleClock(self.sample_rate / self.samples_per_message, self.timeout)
        if before:
            clock.take_over(before.clock)
        self.clock: SampleClock = clock
        self.axes, self.joints = list(axes), [axis.name for axis in axes]
        self._last: Commands = self.clamped(last)
        self._single = all(axis.design.assembly.commands_per_sample == 1 for axis in axes)
        for axis in axes:
            axis._angle_from = self.joints.index(axis.phase_joint) if axis.phase_joint in self.joints else -1
        self._bind(tuple(axes), before)
        self._choose_angles()

    def _choose_angles(self) -> None:
        """For each joint, the one whose position `sample` wants as its angle, or "". Autotune wants all."""
        self.angle_joints = [
            axis.angle_joint or ((axis.phase_joint or axis.name) if self._trial else "") for axis in self.axes
        ]

    # What it is doing

    @property
    def designs(self) -> list[Design]:
        return [axis.design for axis in self.axes]

    @property
    def running(self) -> bool:
        return bool(self._running)

    @property
    def tripped(self) -> list[str]:
        """The joints on which the guard has acted."""
        return [axis.name for axis in self.axes if axis.tripped]

    @property
    def fault(self) -> str:
        """Why it has stopped by itself, or does not start. Empty if it runs, or only waits for a measurement."""
        if self._fault <= _UNMEASURED:
            return ""
        axis, (state, _, why) = self.axes[self._culprit], self._status(self._culprit)[1].partition(": ")
        if self._fault == _OUT_OF_LIMITS:
            coupling = axis.design.assembly.coupling
            others = ", where the matrix asks for another command to hold all joints" * bool(
                coupling and coupling.across
            )
            why = f"it is at {axis.position:g}{others}, and they are {list(axis.design.problem.limits)}; {why}"
        return f"{state}: {axis.name}: {why}"

    @property
    def status(self) -> dict[str, str]:
        """What each joint is doing."""
        return {name: self._status(place)[1] for place, name in enumerate(self.joints)}

    # Changes

    def set_reference(self, values: Sequence[float]) -> None:
        if len(values) != len(self.axes) or not all(abs(value) < 1e100 for value in values):
            raise ValueError(f"it needs {len(self.axes)} finite values, one for each joint")
        for axis, value in zip(self.axes, values, strict=True):
            axis.set_reference(value)

    def retune(self, changes: Mapping[str, Any]) -> None:
        """Certified and without a bump. Or else it raises SettingsError, and the loop is as it was."""
        self._refuse_while_tuning()
        settings = load_settings(self.given, changes)
        for name in settings.differences(self.given):
            if not settings.declaration(name).live:
                raise SettingsError(f"{name}: cannot change while the loop runs; start another")
        self.switch(self.prepare(design_joints(settings, self.designs)))
        self.given = settings

    def prepare(self, designs: Sequence[Design]) -> list[Axis]:
        """The slow part of a retune, which changes nothing. Another thread may step the loop meanwhile."""
        # What is set aside goes on being stepped, so it cannot share a controller.
        return _axes(designs, None, () if self._trial and not self._trial.plain else self.axes)

    def switch(self, axes: Sequence[Axis], old: ControlLoop | None = None) -> None:
        """The quick part, between two samples."""
        old = old or self
        if old.axes[0].frozen:
            _check_freezing(axes)
        trial = self._trial if self._trial and not self._trial.plain else None
        sets_aside = bool(trial and self._running and _can_wait(self.designs))
        for axis, previous in zip(axes, old.axes, strict=True):
            axis.take_over(previous, sets_aside)
        if trial:
            trial.plain, trial.reserve = [axis.design for axis in axes], self._beside() if sets_aside else None
            self._attach(trial.recorder, trial.reserve)
        self._run(axes, old)
        if (trial := self._trial) and trial.reserve:
            # `sample` has one angle for each joint, and with another's the old correction would lose its phase.
            given = zip(trial.axes, self.angle_joints, strict=True)
            if any(axis.angle_joint and axis.angle_joint != joint for axis, joint in given):
                trial.reserve = None
                self._attach(trial.recorder, None)

    def take_over(self, old: ControlLoop) -> None:
        """Go on from where a loop with other settings is. If that is refused, the old one is as it was."""
        self.switch(self.axes, old)

    def freeze(self, frozen: bool = True) -> None:
        """Stop the learning on all joints and play their corrections on; with False, learn on from there."""
        self._refuse_while_tuning()
        if frozen:
            _check_freezing(self.axes)
        for axis in self.axes:
            axis.set_frozen(frozen)

    def reset(self) -> None:
        """Learn afresh. It clears a trip of the guard, and a fault."""
        self._refuse_while_tuning()
        for axis in self.axes:
            axis.drop_saved_state()
        self._reset()

    def stop(self) -> list[float]:
        """The safe commands. The next step starts afresh, and without the old references."""
        self._stop()
        self._cycle = None
        if self._tuning:
            self._tuning.cancel("the loop was stopped")
        return [axis.command for axis in self.axes]

    def save(self, path: str | os.PathLike[str] | None = None) -> None:
        """The settings and what was learned, to `state_file` or to another."""
        path = path or self.given.require("state_file")
        save_state(path, self.given, {axis.name: axis.controller for axis in self.axes})

    def autotune(self, folder: str | os.PathLike[str]) -> Tuning:
        """Starts to tune with no model. It goes on within the following steps, and writes its files to `folder`."""
        self._refuse_while_tuning()
        tuning = Tuning(self, Path(folder).expanduser().absolute())
        if not tuning.done:
            self._tuning, self._hooked = tuning, 1
        return tuning

    def begin_trial(self) -> Recorder:
        """For autotune. The next `switch` is to designs that learn nothing, and sets the present ones aside."""
        self._trial = _Trial(Recorder(len(self.axes)), self.given, self.axes)
        self._attach(self._trial.recorder, None)
        self._choose_angles()
        return self._trial.recorder

    def prepare_way_back(self) -> list[list[Axis]]:
        """The slow part of `end_trial`, if it has one. Another thread may step the loop meanwhile."""
        trial = self._trial
        if not (trial and trial.plain) or trial.is_in_step:
            return []
        # By way of the baseline, so that nothing that the failed design has learned is kept.
        plain = _axes(trial.plain, None, self.axes)
        return [plain, _axes([axis.design for axis in trial.axes], None, plain)]

    def end_trial(self, keep: bool, way_back: Sequence[Sequence[Axis]] = ()) -> None:
        """Keep what runs, or go back to the old settings and their correction. Either way the excitation ends."""
        way_back = way_back or (() if keep else self.prepare_way_back())
        trial, self._trial = self._trial, None
        if trial and trial.plain and not keep:
            if not way_back:
                for axis, running in zip(trial.axes, self.axes, strict=True):
                    axis.come_back(running)
                self._run(trial.axes, self)
            for axes in way_back:
                self.switch(axes)
            self.given = trial.given
        self._attach(None, None)
        self._choose_angles()

    def _beside(self) -> Loop:
        beside = Loop()
        beside._bind(tuple(self.axes), self)
        return beside

    def _refuse_while_tuning(self) -> None:
        if self._tuning and not self._tuning.done:
            raise SettingsError("autotune is running. Wait for it, or cancel it")

    def _on_step(self, commands: list[Any]) -> list[Any]:
        """The end of a `step` that is not the usual one."""
        if self._tuning:
            self._tuning.go_on(self.fault)
            if self._tuning.done:
                self._tuning, self._hooked = None, 0
        if self._fault in (_OUT_OF_LIMITS, _WRAPPED):
            raise SettingsError(self.fault)
        return commands

    # Samples with stamps, in nanoseconds

    def sample(
        self, stamp: int, measurements: Sequence[float | None], angles: Sequence[float | None] | None = None
    ) -> Commands:
        """What to send, if anything. A repeated or late sample gets the last commands again."""
        if self._arrive(self.clock, stamp, 1) == 0:
            return self._last if self._running else []
        self._start_cycle(stamp)
        if not self._sample(measurements, angles):
            return []
        columns = self._commands()
        self._last = [columns] if self._single else _rows(columns) if self._running else self._safe()
        return self._last

    def expect_cycle(self, stamp: int, program: str) -> None:
        """It starts with the first sample that is not before the stamp; with 0, with the next."""
        self._cycle = stamp, program

    def _start_cycle(self, stamp: int) -> None:
        if self._cycle is None:
            return
        start, program = self._cycle
        late = (stamp - start) * 1e-9 * self.sample_rate if start else 0.0
        # A stamp that is far off is on another clock than the sensor's.
        late = late if abs(late) < _ANOTHER_CLOCK * self.sample_rate else 0.0
        if late > -0.01:
            self._cycle = None
            self.tell(cycle_start=program, late=late)

    def block(self, stamp: int, measurements: np.ndarray) -> Commands:
        """A command for each sample of a block, to be played `lead` samples after it. None for a repeated block."""
        if self._arrive(self.clock, stamp, len(measurements)) == 0:
            return []
        rows = []
        for row in measurements.tolist():
            if not self._sample(row, None):
                return []
            if not self._running:
                return self._safe()
            rows.append(self._commands())
        return rows

    def tell(self, *, frequency: float | None = None, cycle_start: bool | str = False, late: float = 0.0) -> None:
        """For the next sample, which comes `late` samples after that start."""
        trial = self._trial
        for axis in self.axes + trial.axes if trial and trial.reserve else self.axes:
            axis.controller.tell(frequency=frequency, cycle_start=cycle_start, late=late)
        if trial:
            trial.recorder._tell(frequency, late if cycle_start or cycle_start == "" else None)

    def watch(self, now: float) -> Commands:
        """Call it often, with the time in seconds. The safe command, if the sensor has just gone stale."""
        return self._safe() if self._watch(now, self.timeout) else []

    def _safe(self) -> Commands:
        return [[axis.command for axis in self.axes]]

    def clamped(self, commands: Commands) -> Commands:
        """Commands that were made under other limits, within the present ones."""
        limits = [axis.design.problem.limits for axis in self.axes]
        return [
            [min(max(value, low), high) for value, (low, high) in zip(row, limits, strict=True)] for row in commands
        ]


def _rows(columns: list[Any]) -> Commands:
    columns = [own if isinstance(own, list) else [own] for own in columns]
    count = math.lcm(*map(len, columns))
    return [[column[row * len(column) // count] for column in columns] for row in range(count)]


def _can_wait(designs: Sequence[Design]) -> bool:
    """Whether they have a correction that can be kept in phase while others run."""
    return any(each.assembly.learns for each in designs) and not any(map(freeze_refusal, designs))


def _check_freezing(axes: Sequence[Axis]) -> None:
    for axis in axes:
        if refusal := freeze_refusal(axis.design):
            raise SettingsError(refusal)
