"""The `fake_hardware` node: a simulated machine behind the controller's topics."""

from __future__ import annotations

import math
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rosgraph_msgs.msg import Clock as ClockMessage
from sensor_msgs.msg import Image, JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from ..designing.protections import command_interface
from ..methods.parts.lines import beyond_nyquist
from ..settings import Settings, SettingsError
from ..simulation.live import LiveMachine
from . import messages
from .camera import mono8_image
from .fake_blocks import FakeBlocks
from .fake_cues import FakeCues
from .parameters import NODE_OPTIONS, SettingsParameters
from .spinning import run_node

_PATIENCE = 0.15  # s, in lockstep: before the first sample is sent again, and for the extra answers to that to end
_LOST = 2.0  # s before a later sample than the first is sent again; on a busy computer it is only slow
_LOCKSTEP_START = 1_000_000_000  # ns; a stamp of zero would mean "no stamp"


class FakeHardwareNode(Node):
    """By the wall clock it samples on time, whatever the controller does. In lockstep it waits for each command."""

    def __init__(self, **options: Any) -> None:
        super().__init__("fake_hardware", **NODE_OPTIONS, **options)
        self._lock = threading.RLock()  # parameters change in another thread than the machine runs in
        self._settings = SettingsParameters(self, self._change, self._lock)
        settings = self._settings.in_force = self._settings.load()
        self._machine = LiveMachine(settings)
        self._rate, self._lockstep = settings["sample_rate"], settings["simulation.lockstep"]
        if settings["block.size"]:
            if self._lockstep:
                raise SettingsError("simulation.lockstep: blocks are played by the wall clock only")
            FakeBlocks(self, self._machine)
            return
        fast = settings["method"] == "mr_fmdob" or (settings["method"] == "auto" and beyond_nyquist(settings).size)
        if self._lockstep and fast and settings["command_output"] == "paced":
            raise SettingsError("command_output: lockstep takes one message a sample, so mr_fmdob needs 'trajectory'")

        self.loop_group = group = ReentrantCallbackGroup()
        for kind, topic, callback in (
            (Float64MultiArray, "commands", self._on_commands),
            (JointTrajectory, "joint_trajectory", self._on_trajectory),
        ):
            self.create_subscription(kind, topic, self._locked(callback), 32, callback_group=group)
        self._has_camera = self._machine.machine.scene is not None
        kind, topic = (Image, "image") if self._has_camera else (JointState, "joint_states")
        self._sensor = self.create_publisher(kind, topic, 32)
        self._record = self.create_publisher(Float64MultiArray, "~/record", 10_000)
        self._cues = FakeCues(self, self._machine, self._stamp)
        self._sample = JointState()
        self._fields: dict[str, list[float]] = {}
        self._image: Image | None = None  # of the sample, rendered only if that is sent
        self._unanswered = 0  # in lockstep, how often the sample has been sent with no command in return
        self._last_heard = -math.inf
        self._start = _LOCKSTEP_START if self._lockstep else time.time_ns()
        self._started = time.monotonic()

        steady = Clock(clock_type=ClockType.STEADY_TIME)
        if self._lockstep:
            self._clock_publisher = self.create_publisher(ClockMessage, "/clock", 1)
            self.create_timer(_PATIENCE / 5, self._locked(self._prompt), clock=steady, callback_group=group)
        else:
            self._measure()
            self.create_timer(1 / self._rate, self._locked(self._catch_up), clock=steady, callback_group=group)

    def _locked(self, callback: Callable[..., None]) -> Callable[..., None]:
        def locked(*message: Any) -> None:
            with self._lock:
                callback(*message)

        return locked

    def close(self) -> None:
        """There is nothing to make safe."""

    def _change(self, settings: Settings) -> None:
        if settings["sample_rate"] != self._rate:
            raise SettingsError("sample_rate: cannot change while the fake hardware runs")
        self._machine.rebuild(settings)

    @property
    def _paused(self) -> bool:
        duration = self._machine.settings["simulation.duration"]
        return duration is not None and self._machine.sample >= round(duration * self._rate)

    def _stamp(self, sample: float) -> Any:
        return messages.stamp(self._start + round(sample * 1e9 / self._rate))

    def _measure(self) -> None:
        self._fields, self._image = self._machine.measure(), None
        self._sample = JointState(name=list(self._machine.machine.joints), **self._fields)
        self._sample.header.stamp = self._stamp(self._machine.sample)

    def _publish(self) -> None:
        self._cues.publish()
        if self._has_camera and self._image is None:
            self._image = mono8_image(self._machine.frame(self._fields))
            self._image.header.stamp = self._sample.header.stamp
        self._sensor.publish(self._image if self._has_camera else self._sample)

    def _advance(self) -> None:
        machine, now = self._machine, self._machine.sample / self._rate
        commands, outputs = machine.advance()
        if self._record.get_subscription_count():
            (measurement,) = messages.read_joints(self._sample, machine.commanded[:1], machine.field) or [math.nan]
            self._record.publish(Float64MultiArray(data=[now, measurement, *commands.tolist(), *outputs.tolist()]))

    def _on_commands(self, message: Float64MultiArray) -> None:
        self._receive([(self._now(), list(message.data))])

    def _on_trajectory(self, message: JointTrajectory) -> None:
        stamp = messages.nanoseconds(message.header.stamp)
        start = (stamp - self._start) * 1e-9 * self._rate if stamp else self._now()
        points = messages.read_trajectory(message, command_interface(self._machine.settings))
        if list(message.joint_names) != self._machine.commanded:
            points = []
        self._receive([(start + after * 1e-9 * self._rate, values) for after, values in points])

    def _now(self) -> float:
        """In samples."""
        return self._machine.sample if self._lockstep else (time.monotonic() - self._started) * self._rate

    def _receive(self, commands: list[tuple[float, list[float]]]) -> None:
        machine = self._machine
        sizes = {sum(map(math.isfinite, values)) for _, values in commands} | {len(values) for _, values in commands}
        if sizes != {len(machine.commanded)}:
            self.get_logger().warning(
                f"Ignored a command without one finite value for each of {machine.commanded}.", throttle_duration_sec=5
            )
            return
        self._last_heard = time.monotonic()
        if self._lockstep and not self._unanswered:
            return
        if machine.commands_per_sample % len(commands):
            try:
                machine.rebuild(machine.settings, len(commands))
            except SettingsError as error:
                self.get_logger().warning(f"Cannot follow commands between samples: {error}", throttle_duration_sec=5)
        for at, values in commands:
            machine.command(at, values)
        if self._lockstep:
            self._advance()
            sent_once, self._unanswered = self._unanswered == 1, 0
            # Commands carry no stamp, so more answers to a repeated sample must not pass for the next one's.
            if sent_once:
                self._offer()

    def _prompt(self) -> None:
        patience = _LOST if self._unanswered and self._machine.sample else _PATIENCE
        if time.monotonic() - self._last_heard > patience:
            self._offer()

    def _offer(self) -> None:
        if not self._unanswered:
            if self._paused:
                return
            self._measure()
        self._unanswered += 1
        self._last_heard = time.monotonic()
        self._clock_publisher.publish(ClockMessage(clock=self._sample.header.stamp))
        self._publish()

    def _catch_up(self) -> None:
        """Samples that this process was too late for are lost, as they would be on a real bus."""
        due = math.floor(self._now() + 0.1)
        if self._paused:
            self._started = time.monotonic() - self._machine.sample / self._rate
        elif self._machine.sample < due:
            for _ in range(min(due - self._machine.sample, 1000)):  # bounded, so that the node keeps answering
                self._advance()
                self._measure()
            self._publish()


def main(arguments: Sequence[str] | None = None) -> int:
    return run_node(FakeHardwareNode, arguments)


if __name__ == "__main__":
    sys.exit(main())
