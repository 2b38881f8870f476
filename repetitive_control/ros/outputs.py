"""What the loop publishes: its commands, and its signals for plotting."""

from __future__ import annotations

from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from ..designing.protections import command_interface
from ..running.control_loop import Commands, ControlLoop
from ..settings import Settings
from . import messages
from .topics import Topics
from .wire import float_array

_KINDS = {"commands": Float64MultiArray, "joint_trajectory": JointTrajectory, "command_blocks": JointState}
_SHOWN = ("reference", "error", "correction")


def _topic(settings: Settings) -> str:
    if settings["block.size"]:
        return "command_blocks"
    return "joint_trajectory" if settings["command_output"] == "trajectory" else "commands"


class Outputs:
    """But for `open` and `close_others`, its methods are called with the lock held."""

    def __init__(self, node: Node, topics: Topics, group: Any, lock: Any) -> None:
        self._topics, self._lock = topics, lock
        self._topic = ""
        self._commands: Any = None  # until `select`
        self._signals = topics.publisher(JointState, "~/signals", 100)
        self._waiting: Commands = []  # paced commands of this sample that are still to go out
        self._pacer = node.create_timer(1.0, self._send_next, callback_group=group)
        self._pacer.cancel()

    def open(self, settings: Settings) -> Any:
        """The slow part, before `select`."""
        return self._topics.publisher(_KINDS[_topic(settings)], _topic(settings))

    def select(self, settings: Settings) -> None:
        if _topic(settings) != self._topic:
            self._topic, self._commands, self._waiting = _topic(settings), self.open(settings), []

    def close_others(self) -> None:
        self._topics.close(*_KINDS.keys() - {self._topic})

    def send(self, loop: ControlLoop, stamp: int, commands: Commands) -> None:
        """In place of any that are still waiting. With no stamp, they start at once."""
        rate, self._waiting = len(commands) * loop.sample_rate, []
        if self._topic == "commands":
            self._commands.publish(float_array(commands[0]))
            if len(commands) > 1:
                self._waiting = commands[1:]
                self._pacer.timer_period_ns = round(1e9 / rate)
                self._pacer.reset()
        elif self._topic == "command_blocks":
            start = stamp and stamp + round(loop.lead * 1e9 / loop.sample_rate)
            self._commands.publish(messages.block(start, loop.joints, commands))
        else:
            begins = loop.settings["trajectory_start"] or ("sample" if len(commands) > 1 else "arrival")
            start, field = stamp if begins == "sample" else 0, command_interface(loop.settings)
            self._commands.publish(messages.trajectory(start, loop.joints, field, commands, rate))

    def limit_waiting(self, loop: ControlLoop) -> None:
        self._waiting = loop.clamped(self._waiting)

    def _send_next(self) -> None:
        with self._lock:
            if self._waiting:
                self._commands.publish(float_array(self._waiting.pop(0)))
            if not self._waiting:
                self._pacer.cancel()

    def show(self, loop: ControlLoop, stamp: int) -> None:
        """As a JointState, because PlotJuggler then names each curve and uses the stamp. Of a block, the end."""
        if self._signals.get_subscription_count():
            controllers = [axis.controller for axis in loop.axes]
            message = JointState(
                name=[f"{joint}/{label}" for joint in loop.joints for label in _SHOWN],
                position=[
                    value for own in controllers for value in (own.value("target"), own.value("error"), own.correction)
                ],
            )
            message.header.stamp = messages.stamp(
                stamp + round((loop.samples_per_message - 1) * 1e9 / loop.sample_rate)
            )
            self._signals.publish(message)

    def flush(self) -> None:
        self._commands.wait_for_all_acked(Duration(seconds=0.3))
