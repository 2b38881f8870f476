"""The fake hardware's topics in block mode."""

from __future__ import annotations

import time

import numpy as np
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Int64MultiArray

from ..simulation.buffered import BufferedMachine
from ..simulation.live import LiveMachine
from . import messages


class FakeBlocks:
    """Plays and measures by the wall clock, whatever the controller does."""

    def __init__(self, node: Node, machine: LiveMachine) -> None:
        self._node, self._machine, self._rate = node, machine, machine.settings["sample_rate"]
        self._buffer = BufferedMachine(machine, machine.settings["block.size"])
        self._sensor = node.create_publisher(JointState, "measurement_blocks", 32)
        self._counts = node.create_publisher(Int64MultiArray, "~/blocks", 1)
        node.create_subscription(JointState, "command_blocks", self._on_commands, 32)
        self._start, self._started = time.time_ns(), time.monotonic()
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        node.create_timer(self._buffer.size / self._rate, self._catch_up, clock=steady)

    def _now(self) -> float:
        """In samples."""
        return (time.monotonic() - self._started) * self._rate

    def _on_commands(self, message: JointState) -> None:
        try:
            commands = messages.read_block(message, self._machine.commanded)
            if not np.isfinite(commands).all():
                raise ValueError("it has a value that is not finite")
        except ValueError as error:
            self._node.get_logger().warning(f"Ignored a block: {error}.", throttle_duration_sec=5)
            return
        if stamp := messages.nanoseconds(message.header.stamp):
            self._buffer.plan(round((stamp - self._start) * 1e-9 * self._rate), commands, self._now())
        else:
            self._buffer.stop(commands[-1])

    def _catch_up(self) -> None:
        machine, buffer = self._machine, self._buffer
        for _ in range(min(int(self._now() - machine.sample + 1) // buffer.size, 32)):  # so that it keeps answering
            stamp = self._start + round(machine.sample * 1e9 / self._rate)
            self._sensor.publish(messages.block(stamp, machine.commanded, buffer.play()))
        if self._counts.get_subscription_count():
            self._counts.publish(Int64MultiArray(data=[buffer.played, buffer.late]))
