"""What the loop publishes: its commands, and its signals for plotting."""

from __future__ import annotations

from typing import TYPE_CHECKING

from rclpy.duration import Duration
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from ..running.control_loop import Commands, ControlLoop
from . import messages

if TYPE_CHECKING:
    from .controller_node import ControllerNode

_SHOWN = {"reference": "target", "error": "error", "correction": "correction"}


class Outputs:
    """Its methods are called with the node's lock held."""

    def __init__(self, node: ControllerNode) -> None:
        self._lock = node.lock
        self._commands = node.create_publisher(Float64MultiArray, "commands", 32)
        self._trajectory = node.create_publisher(JointTrajectory, "joint_trajectory", 32)
        self._blocks = node.create_publisher(JointState, "command_blocks", 32)
        self._signals = node.create_publisher(JointState, "~/signals", 100)
        self._waiting: Commands = []  # paced commands of this sample that are still to go out
        self._pacer = node.create_timer(1.0, self._send_next, callback_group=node.loop_group)
        self._pacer.cancel()

    def send(self, loop: ControlLoop, stamp: int, commands: Commands) -> None:
        """In place of any that are still waiting. With no stamp, they start at once."""
        if loop.lead:
            start = stamp and stamp + round(loop.lead * 1e9 / loop.sample_rate)
            self._blocks.publish(messages.block(start, loop.joints, commands))
            return
        rate, self._waiting = len(commands) * loop.sample_rate, []
        if loop.settings["command_output"] == "trajectory":
            field = loop.settings["command_interface"]
            self._trajectory.publish(messages.trajectory(stamp, loop.joints, field, commands, rate))
            return
        self._commands.publish(Float64MultiArray(data=commands[0]))
        if len(commands) > 1:
            self._waiting = commands[1:]
            self._pacer.timer_period_ns = round(1e9 / rate)
            self._pacer.reset()

    def limit_waiting(self, loop: ControlLoop) -> None:
        self._waiting = loop.clamped(self._waiting)

    def _send_next(self) -> None:
        with self._lock:
            if self._waiting:
                self._commands.publish(Float64MultiArray(data=self._waiting.pop(0)))
            if not self._waiting:
                self._pacer.cancel()

    def show(self, loop: ControlLoop, stamp: int) -> None:
        """As a JointState, because PlotJuggler then names each curve and uses the stamp. Of a block, the end."""
        if self._signals.get_subscription_count():
            message = JointState(
                name=[f"{joint}/{label}" for joint in loop.joints for label in _SHOWN],
                position=[axis.controller.value(signal) for axis in loop.axes for signal in _SHOWN.values()],
            )
            message.header.stamp = messages.stamp(
                stamp + round((loop.samples_per_message - 1) * 1e9 / loop.sample_rate)
            )
            self._signals.publish(message)

    def flush(self) -> None:
        for publisher in (self._commands, self._trajectory, self._blocks):
            publisher.wait_for_all_acked(Duration(seconds=0.3))
