"""The `controller` lifecycle node."""

from __future__ import annotations

import os
import sys
import threading
import time
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from ..designer import Design, design, redesign
from ..files.settings import DEFAULT_NODE
from ..lti import MeasuredPlant
from ..problem import has_plant
from ..settings import Settings, SettingsError
from ..tuning.recorder import Recorder
from . import messages
from .autotune_service import AutotuneService
from .control_loop import Commands, ControlLoop
from .parameters import NODE_OPTIONS, SettingsParameters
from .spinning import run_node

# A best-effort subscription hears both reliable and best-effort publishers.
_ANY_PUBLISHER = QoSProfile(depth=32, reliability=ReliabilityPolicy.BEST_EFFORT)


def _runnable(settings: Settings) -> Settings:
    """With no plant, `auto` leaves the loop as it is until autotune has found one."""
    return (
        settings.changed({"method": "none"}) if settings["method"] == "auto" and not has_plant(settings) else settings
    )


class ControllerNode(LifecycleNode):
    """Configure designs and certifies. While active, each measurement is answered with a command."""

    def __init__(self, **options: Any) -> None:
        super().__init__(DEFAULT_NODE, **NODE_OPTIONS, **options)
        self.loop_group = ReentrantCallbackGroup()
        self.lock = threading.RLock()  # between the loop's thread and that of the services
        self.loop: ControlLoop | None = None
        self.active = False
        self._arrival = 0.0  # of the last measurement, by time.monotonic()
        self._stamp = 0
        self._waiting: Commands = []  # paced commands of this sample that are still to go out
        self.parameters = SettingsParameters(self, self._retune)

        self._commands = self.create_publisher(Float64MultiArray, "commands", 32)
        self._trajectory = self.create_publisher(JointTrajectory, "joint_trajectory", 32)
        in_loop = {"callback_group": self.loop_group}
        self.create_subscription(JointState, "joint_states", self._on_joint_state, _ANY_PUBLISHER, **in_loop)
        self.create_subscription(Float64MultiArray, "~/reference", self._on_reference, _ANY_PUBLISHER, **in_loop)
        self.create_timer(0.02, self._watch_sensor, clock=Clock(clock_type=ClockType.STEADY_TIME), **in_loop)
        self._pacer = self.create_timer(1.0, self._send_next, **in_loop)
        self._pacer.cancel()
        self._autotune = AutotuneService(self)
        self._survive_invalid_transitions()

        try:
            autostart = self.parameters.load()["autostart"]
        except SettingsError as error:
            self.get_logger().error(f"Cannot be configured as it is: {error}")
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

    # The lifecycle

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        try:
            settings = self.parameters.load()
            self.loop = self._checked_loop(design(_runnable(settings)))
        except SettingsError as error:
            self.get_logger().error(f"Cannot configure: {error}")
            return TransitionCallbackReturn.FAILURE
        self.parameters.in_force = settings
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.active = True
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._halt()
        self._autotune.cancel("it was cancelled by deactivation")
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
        for publisher in (self._commands, self._trajectory):
            publisher.wait_for_all_acked(Duration(seconds=0.3))

    def _checked_loop(self, new: Design) -> ControlLoop:
        if isinstance(new.problem.plant, MeasuredPlant) and not (new.problem.baseline or new.problem.feedforward_gain):
            # Without feedforward, a position drive would be sent to zero.
            raise SettingsError("plant.static_gain: is required, because the response files do not show it")
        loop = ControlLoop(new)
        if self.loop is None or new.assembly is not self.loop.design.assembly:
            certificate = new.certificate
            found = f"peak sensitivity {certificate.peak_sensitivity:.3g}" if certificate.stable else certificate.reason
            self.get_logger().info(f"Method {new.method}: {certificate.verdict}, {found}.")
            for note in new.notes:
                self.get_logger().warning(note)
        return loop

    def _retune(self, settings: Settings) -> None:
        if self._autotune.running:
            raise SettingsError("autotune is running. Wait for it, or deactivate the node to cancel it")
        assert self.loop is not None
        self.switch_to(redesign(self.loop.design, _runnable(settings)))  # the old loop runs on meanwhile

    def switch_to(self, new: Design, recorder: Recorder | None = None) -> None:
        loop = self._checked_loop(new)
        with self.lock:
            assert self.loop is not None
            loop.take_over(self.loop)
            self.loop, loop.recorder = loop, recorder

    @property
    def folder(self) -> Path:
        """For the files that the node writes."""
        chosen = self.parameters.in_force and self.parameters.in_force["output_folder"]
        home = Path(os.environ.get("ROS_HOME") or "~/.ros").expanduser().absolute()
        return Path(chosen or home / "repetitive_control" / self.get_fully_qualified_name().strip("/"))

    # The loop

    def _on_reference(self, message: Float64MultiArray) -> None:
        with self.lock:
            try:
                if self.loop:
                    self.loop.set_reference(message.data)
            except ValueError as error:
                self.get_logger().warning(f"Ignored a reference: {error}.", throttle_duration_sec=5)

    def _on_joint_state(self, message: JointState) -> None:
        with self.lock:
            loop = self.loop
            if not (loop and self.active):
                return
            field = loop.design.settings["state_interface"]
            measurements = messages.read_joints(message, loop.joints, field)
            if measurements is None:
                if not loop.running:  # otherwise it is just another publisher's message
                    missing = f"joint_states has no {field} for {list(loop.joints)}; it names {list(message.name)}."
                    self.get_logger().warning(missing, throttle_duration_sec=5)
                return
            self._arrival = time.monotonic()
            self._stamp = messages.nanoseconds(message.header.stamp) or self.get_clock().now().nanoseconds
            angles = messages.read_joints(message, loop.joints, "position") if loop.design.needs_angle else None
            try:
                self._send(loop.sample(self._stamp, measurements, angles))
            except Exception:
                self.get_logger().fatal(f"Stopping after an internal error: {traceback.format_exc()}")
                self._halt()
                raise

    def _send(self, commands: Commands) -> None:
        assert self.loop is not None
        if not commands:
            return
        settings, rate = self.loop.design.settings, self.loop.design.command_rate
        if settings["command_output"] == "trajectory":
            field = settings["command_interface"]
            self._trajectory.publish(messages.trajectory(self._stamp, self.loop.joints, field, commands, rate))
            return
        self._commands.publish(Float64MultiArray(data=commands[0]))
        self._waiting = commands[1:]
        if self._waiting:
            self._pacer.timer_period_ns = round(1e9 / rate)
            self._pacer.reset()

    def _send_next(self) -> None:
        with self.lock:
            if self._waiting:
                self._commands.publish(Float64MultiArray(data=self._waiting.pop(0)))
            if not self._waiting:
                self._pacer.cancel()

    def _watch_sensor(self) -> None:
        with self.lock:
            silence = time.monotonic() - self._arrival
            if self.loop and self.loop.running and silence > self.loop.timeout:
                self._stop()
                self.get_logger().error(f"No measurement for {silence:.2f} s. Sent the safe command.")

    def _halt(self) -> None:
        with self.lock:
            self.active = False
            self._stop()

    def _stop(self) -> None:
        self._waiting = []
        if self.loop:
            self._stamp = 0  # a trajectory with no stamp starts at once
            self._send(self.loop.stop())


def main(arguments: Sequence[str] | None = None) -> int:
    return run_node(ControllerNode, arguments)


if __name__ == "__main__":
    sys.exit(main())
