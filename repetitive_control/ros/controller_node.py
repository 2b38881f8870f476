"""The `controller` lifecycle node."""

from __future__ import annotations

import math
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from lifecycle_msgs.srv import ChangeState
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Image, JointState
from std_msgs.msg import Float64MultiArray, Header

from ..designing.designer import Design
from ..designing.settings_files import DEFAULT_NODE
from ..running.control_loop import Commands, ControlLoop, design_joints
from ..running.state import SavedState, load_state
from ..settings import Settings, SettingsError
from ..tuning.recorder import Recorder
from . import messages
from .autotune_service import AutotuneService
from .camera import read_image
from .diagnostics import Diagnostics
from .learning_services import LearningServices
from .outputs import Outputs
from .parameters import NODE_OPTIONS, SettingsParameters
from .spinning import run_node

# A best-effort subscription hears both reliable and best-effort publishers.
_ANY_PUBLISHER = QoSProfile(depth=32, reliability=ReliabilityPolicy.BEST_EFFORT)


class ControllerNode(LifecycleNode):
    """Configure designs and certifies. While active, each measurement is answered with a command."""

    def __init__(self, **options: Any) -> None:
        super().__init__(DEFAULT_NODE, **NODE_OPTIONS, **options)
        self.loop_group = ReentrantCallbackGroup()
        self.lock = threading.RLock()  # between the loop's thread and that of the services
        self.loop: ControlLoop | None = None
        self.active = False
        self.fault = ""  # why it is not running
        self._heard: list[float] = []  # when each joint was last measured, by time.monotonic()
        self._camera: Any = None
        self.parameters = SettingsParameters(self, self._retune)
        self._outputs, self._diagnostics = Outputs(self), Diagnostics(self)
        self.autotune = AutotuneService(self)
        LearningServices(self)

        in_loop = {"callback_group": self.loop_group}
        self.create_subscription(JointState, "joint_states", self._on_joint_state, _ANY_PUBLISHER, **in_loop)
        self.create_subscription(JointState, "measurement_blocks", self._on_block, _ANY_PUBLISHER, **in_loop)
        self.create_subscription(Float64MultiArray, "~/reference", self._on_reference, _ANY_PUBLISHER, **in_loop)
        self.create_timer(0.02, self._watch_sensor, clock=Clock(clock_type=ClockType.STEADY_TIME), **in_loop)
        self._survive_invalid_transitions()

        try:
            autostart = self.parameters.load()["autostart"]
        except SettingsError as error:
            self._refuse_to_configure(error)
            return
        if not autostart:
            self.get_logger().info("Waiting to be configured and activated, because autostart is false.")
        elif self.trigger_configure() == TransitionCallbackReturn.SUCCESS:
            self.trigger_activate()

    def _survive_invalid_transitions(self) -> None:
        """rclpy lets the error for a transition that the state does not allow end the process."""
        service = next(service for service in self.services if service.srv_type is ChangeState)
        change_state = service.callback

        def guarded(request: ChangeState.Request, response: ChangeState.Response) -> ChangeState.Response:
            try:
                return change_state(request, response)
            except RuntimeError as error:
                self.get_logger().error(f"Refused lifecycle transition {request.transition.id}: {error}")
                return ChangeState.Response(success=False)

        service.callback = guarded

    @property
    def folder(self) -> Path:
        """For the files that the node writes."""
        chosen = self.parameters.in_force and self.parameters.in_force["output_folder"]
        home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser().absolute()
        return Path(chosen or home / "repetitive_control" / self.get_fully_qualified_name().strip("/"))

    # The lifecycle

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        try:
            settings = self.parameters.load()
            path = settings["state_file"]
            self.loop = self._new_loop(
                design_joints(settings), load_state(path) if path and Path(path).exists() else None
            )
        except Exception as error:  # rclpy would swallow the cause
            self._refuse_to_configure(error)
            return TransitionCallbackReturn.FAILURE
        self.parameters.in_force, self.fault = settings, ""
        return TransitionCallbackReturn.SUCCESS

    def _refuse_to_configure(self, error: Exception) -> None:
        self.fault = f"Cannot configure: {error if isinstance(error, SettingsError) else traceback.format_exc()}"
        self.get_logger().error(self.fault)

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.active = True
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._halt()
        self.fault = ""
        self.autotune.cancel("it was cancelled by deactivation")
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.on_deactivate(state)
        with self.lock:
            self.loop = self.parameters.in_force = None
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def close(self) -> None:
        """Stop for good, and give the last command time to arrive."""
        self.on_cleanup(None)
        self._outputs.flush()

    def _new_loop(self, designs: Sequence[Design], saved: SavedState | None = None) -> ControlLoop:
        loop = ControlLoop(designs, saved)
        known = [each.assembly for each in self.loop.designs] if self.loop else []
        for axis in loop.axes:
            certificate = axis.design.certificate
            if not any(axis.design.assembly is assembly for assembly in known):
                known.append(axis.design.assembly)
                found = (
                    f"peak sensitivity {certificate.peak_sensitivity:.3g}" if certificate.stable else certificate.reason
                )
                self.get_logger().info(f"{axis.name}: method {axis.design.method} is {certificate.verdict}, {found}.")
                for note in axis.design.notes:
                    self.get_logger().warning(f"{axis.name}: {note}")
            if axis.restored:
                self.get_logger().info(axis.restored)
        if loop.settings["camera.measure"] and not self._camera:  # only then, because frames are costly to receive
            self._camera = self.create_subscription(
                Image, "image", self._on_image, _ANY_PUBLISHER, callback_group=self.loop_group
            )
        return loop

    def _retune(self, settings: Settings) -> None:
        if self.autotune.running:
            raise SettingsError("autotune is running. Wait for it, or deactivate the node to cancel it")
        assert self.loop is not None
        self.switch_to(design_joints(settings, self.loop.designs))  # the old loop runs on meanwhile

    def switch_to(self, designs: Sequence[Design], recorder: Recorder | None = None) -> None:
        loop = self._new_loop(designs)
        with self.lock:
            assert self.loop is not None
            loop.take_over(self.loop)
            self.loop, loop.recorder = loop, recorder
            self._outputs.limit_waiting(loop)

    # The loop

    def _on_reference(self, message: Float64MultiArray) -> None:
        with self.lock:
            try:
                if self.loop:
                    self.loop.set_reference(message.data)
            except ValueError as error:
                self.get_logger().warning(f"Ignored a reference: {error}.", throttle_duration_sec=5)

    def _on_joint_state(self, message: JointState) -> None:
        arrival = time.monotonic()
        with self.lock:
            loop = self.loop
            if not (loop and self.active) or loop.lead or loop.settings["camera.measure"]:
                return
            measurements = messages.read_joints(message, loop.joints, [axis.field for axis in loop.axes])
            if not loop.running and None in (measurements or [None]):
                wanted = ", ".join(f"the {axis.field} of {axis.name}" for axis in loop.axes)
                self.get_logger().warning(
                    f"Waiting for {wanted}; joint_states names {list(message.name)}.", throttle_duration_sec=5
                )
            if measurements:  # otherwise it is just another publisher's message
                turning = any(axis.design.needs_angle for axis in loop.axes)
                angles = messages.read_joints(message, loop.joints, ["position"] * len(loop.axes)) if turning else None
                self._answer(
                    loop, arrival, message.header, measurements, lambda at: loop.sample(at, measurements, angles)
                )

    def _on_image(self, message: Image) -> None:
        arrival = time.monotonic()
        with self.lock:
            loop = self.loop
            if not (loop and self.active and loop.settings["camera.measure"]):
                return
            try:
                measurements = read_image(message, [axis.design.settings for axis in loop.axes])
            except ValueError as error:
                self.get_logger().error(f"Cannot read a frame: {error}", throttle_duration_sec=5)
                measurements = [None] * len(loop.axes)
            self._answer(loop, arrival, message.header, measurements, lambda at: loop.sample(at, measurements))

    def _on_block(self, message: JointState) -> None:
        arrival = time.monotonic()
        with self.lock:
            loop = self.loop
            if not (loop and self.active and loop.lead):
                return
            try:
                rows = messages.read_block(message, loop.joints)
                if len(rows) != loop.samples_per_message:
                    raise ValueError(f"it has {len(rows)} samples, but block.size is {loop.samples_per_message}")
                if not messages.nanoseconds(message.header.stamp):
                    raise ValueError("it has no stamp, so its commands could not be timed")
            except ValueError as error:
                self.get_logger().error(f"Ignored a block: {error}.", throttle_duration_sec=5)
                return
            self._answer(loop, arrival, message.header, np.fmax.reduce(rows).tolist(), lambda at: loop.block(at, rows))

    def _answer(
        self,
        loop: ControlLoop,
        arrival: float,
        header: Header,
        measurements: Sequence[float | None],
        step: Callable[[int], Commands],
    ) -> None:
        """`measurements` only tell which joints are heard. `step` gives the commands for a stamp."""
        if not loop.running:
            self._heard = [arrival] * len(measurements)
        for place, value in enumerate(measurements):
            if value is not None and math.isfinite(value):
                self._heard[place] = arrival
        stamp = messages.nanoseconds(header.stamp) or self.get_clock().now().nanoseconds
        try:
            if commands := step(stamp):
                self._outputs.send(loop, stamp, commands)
                self._outputs.show(loop, stamp)
                self.fault = ""
        except Exception:
            self.get_logger().fatal(f"Stopping after an internal error: {traceback.format_exc()}")
            self._halt()
            raise
        self._diagnostics.answered(time.monotonic() - arrival)

    def _watch_sensor(self) -> None:
        with self.lock:
            if self.loop and self.loop.running and time.monotonic() - min(self._heard) > self.loop.timeout:
                joint = self.loop.joints[self._heard.index(min(self._heard))]
                self.fault = (
                    f"stale sensor: no measurement of {joint} for {self.loop.timeout:g} s, so the safe command was sent"
                )
                self._stop()

    def _halt(self) -> None:
        with self.lock:
            self.active = False
            self._stop()

    def _stop(self) -> None:
        if self.loop and (commands := self.loop.stop()):
            self._outputs.send(self.loop, 0, commands)


def main(arguments: Sequence[str] | None = None) -> int:
    return run_node(ControllerNode, arguments)


if __name__ == "__main__":
    sys.exit(main())
