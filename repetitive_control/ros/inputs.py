"""What the loop hears: each measurement is answered with a command, and a silence with the safe one."""

from __future__ import annotations

import time
import traceback
from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import Image, JointState
from std_msgs.msg import Float64, Float64MultiArray, Header

from ..running.control_loop import Commands, ControlLoop
from ..settings import Settings
from . import messages
from .camera import read_image
from .diagnostics import Diagnostics
from .outputs import Outputs
from .shared_loop import SharedLoop
from .topics import Topics
from .wire import Joints, JointStateReader

_PHASE_TOPICS = {"angle": "joint_states", "frequency": "~/frequency", "trigger": "~/cycle_start"}


def _topic(settings: Settings) -> str:
    if settings["block.size"]:
        return "measurement_blocks"
    first = settings.of("joint", settings["joints"][0]) if settings["joints"] else settings
    return "image" if first["camera.measure"] else "joint_states"


def _phase_topics(settings: Settings) -> set[str]:
    sources = {settings.of("joint", joint)["phase.source"] for joint in settings["joints"] or ("",)}
    return {topic for source, topic in _PHASE_TOPICS.items() if source in sources}


class Inputs:
    def __init__(
        self, node: Node, topics: Topics, group: Any, shared: SharedLoop, outputs: Outputs, diagnostics: Diagnostics
    ) -> None:
        self._topics, self._shared, self._outputs, self._diagnostics = topics, shared, outputs, diagnostics
        self._log, self._clock = node.get_logger(), node.get_clock()
        self._topic = self._opened = ""
        self.hears_all = False  # each source of the phase, and not only those of the settings
        self._waited, self._last_read = 0.0, (False, time.monotonic())
        self._angles: dict[str, float | None] = {}  # by joint, since the last sample
        self._reader = JointStateReader()
        self._sensors = {
            "~/frequency": (Float64, self._on_frequency),
            "~/cycle_start": (Header, self._on_cycle_start),
            "joint_states": (JointState, self._on_joint_state),
            "image": (Image, self._on_image),
            "measurement_blocks": (JointState, self._on_block),
        }
        topics.subscribe(Float64MultiArray, "~/reference", self._on_reference, reliable=True)
        node.create_timer(0.02, self._watch, clock=Clock(clock_type=ClockType.STEADY_TIME), callback_group=group)

    def _wanted(self, settings: Settings) -> set[str]:
        return {_topic(settings), *(_PHASE_TOPICS.values() if self.hears_all else _phase_topics(settings))}

    def open(self, settings: Settings) -> None:
        """The slow part, before `select`."""
        for topic in self._wanted(settings):
            kind, callback = self._sensors[topic]
            # A small sample that is sent again comes too late, and holds up those behind it. A frame or a block is
            # split into many packets, of which a busy computer drops some.
            self._topics.subscribe(kind, topic, callback, reliable=topic != "joint_states", raw=topic == "joint_states")
        self._opened = _topic(settings)

    def select(self) -> None:
        """With the lock held: the sensor is the one that was opened last."""
        self._topic = self._opened

    def close_others(self, settings: Settings) -> None:
        self._topics.close(*self._sensors.keys() - self._wanted(settings))

    def halt(self) -> None:
        """Sends the safe command if the loop was running, and then nothing."""
        with self._shared.lock:
            self._shared.active, loop = False, self._shared.loop
            if loop:
                was_running, commands = loop.running, loop.stop()
                if was_running:
                    self._outputs.send(loop, 0, [commands])

    def _listener(self, topic: str) -> ControlLoop | None:
        return self._shared.loop if self._shared.active and topic == self._topic else None

    def _on_reference(self, message: Float64MultiArray) -> None:
        with self._shared.lock:
            try:
                if self._shared.loop:
                    self._shared.loop.set_reference(message.data)
            except ValueError as error:
                self._log.warning(f"Ignored a reference: {error}.", throttle_duration_sec=5)

    def _on_joint_state(self, data: bytes) -> None:
        arrival = time.monotonic()
        try:
            message = self._reader.read(data)
        except ValueError as error:
            self._log.warning(f"Ignored a message on joint_states: {error}", throttle_duration_sec=5)
            return
        with self._shared.lock:
            if loop := self._listener("image"):
                self._note_angles(loop, message)
            if not (loop := self._listener("joint_states")):
                return
            measurements = messages.read_joints(message, loop.joints, [axis.field for axis in loop.axes])
            if not loop.running and None in (measurements or [None]):
                wanted = ", ".join(f"the {axis.field} of {axis.name}" for axis in loop.axes)
                self._log.warning(
                    f"Waiting for {wanted}; joint_states names {list(message.name)}.", throttle_duration_sec=5
                )
            self._note_angles(loop, message)
            if measurements:  # otherwise it is just another publisher's message
                angles = self._take_angles(loop)
                self._answer(loop, arrival, message.stamp, lambda at: loop.sample(at, measurements, angles))

    def _note_angles(self, loop: ControlLoop, message: Joints) -> None:
        """An angle may come from another publisher than the measurements, and counts for the next sample."""
        for joint in filter(None, loop.angle_joints):
            if (angle := messages.read_joints(message, [joint], "position")) is not None:
                self._angles[joint] = angle[0]

    def _take_angles(self, loop: ControlLoop) -> list[float | None] | None:
        angles, self._angles = self._angles, {}
        return [angles.get(joint) for joint in loop.angle_joints] if angles else None

    def _on_frequency(self, message: Float64) -> None:
        with self._shared.lock:
            if self._shared.loop and self._shared.active:
                self._shared.loop.tell(frequency=message.data)

    def _on_cycle_start(self, message: Header) -> None:
        with self._shared.lock:
            if self._shared.loop and self._shared.active:
                self._shared.loop.expect_cycle(messages.nanoseconds(message.stamp), message.frame_id)

    def _on_image(self, message: Image) -> None:
        arrival = time.monotonic()
        with self._shared.lock:
            if not (loop := self._listener("image")):
                return
            try:
                measurements = read_image(message, [axis.design.settings for axis in loop.axes])
            except ValueError as error:
                self._log.error(f"Cannot read a frame: {error}", throttle_duration_sec=5)
                measurements = [None] * len(loop.axes)
            stamp, angles = messages.nanoseconds(message.header.stamp), self._take_angles(loop)
            self._answer(loop, arrival, stamp, lambda at: loop.sample(at, measurements, angles))

    def _on_block(self, message: JointState) -> None:
        arrival = time.monotonic()
        with self._shared.lock:
            if not (loop := self._listener("measurement_blocks")):
                return
            try:
                rows = messages.read_block(message, loop.joints)
                if len(rows) != loop.samples_per_message:
                    raise ValueError(f"it has {len(rows)} samples, but block.size is {loop.samples_per_message}")
                if not (stamp := messages.nanoseconds(message.header.stamp)):
                    raise ValueError("it has no stamp, so its commands could not be timed")
            except ValueError as error:
                self._log.error(f"Ignored a block: {error}.", throttle_duration_sec=5)
                return
            self._answer(loop, arrival, stamp, lambda at: loop.block(at, rows))

    def _answer(self, loop: ControlLoop, arrival: float, stamp: int, step: Callable[[int], Commands]) -> None:
        """`step` gives the commands for a stamp."""
        stamp = stamp or self._clock.now().nanoseconds
        try:
            commands = step(stamp)
            if commands and loop.running:
                self._outputs.send(loop, stamp, commands)
                self._outputs.show(loop, stamp)
            elif commands:
                self._stopped(loop, commands)
        except Exception:
            self._log.fatal(f"Stopping after an internal error: {traceback.format_exc()}")
            self.halt()
            raise
        self._diagnostics.answered(time.monotonic() - arrival)
        if self._shared.changes:
            self._shared.make_changes()

    def _stopped(self, loop: ControlLoop, safe_commands: Commands) -> None:
        self._outputs.send(loop, 0, safe_commands)
        self._diagnostics.stopped(loop.fault)

    def now(self) -> float:
        """Seconds that run with /clock where that is in use and has begun, and else with the steady clock."""
        with self._shared.lock:
            simulated = self._clock.ros_time_is_active and self._clock.now().nanoseconds
            reading = bool(simulated), simulated * 1e-9 if simulated else time.monotonic()
            if reading[0] == self._last_read[0]:
                self._waited += max(reading[1] - self._last_read[1], 0.0)
            self._last_read = reading
            return self._waited

    def _watch(self) -> None:
        with self._shared.lock:
            if (loop := self._shared.loop) and (commands := loop.watch(self.now())):
                self._stopped(loop, commands)
