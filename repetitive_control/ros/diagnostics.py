"""What the node says about itself on /diagnostics."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType

from ..running.axis import Axis, Counts

if TYPE_CHECKING:
    from .controller_node import ControllerNode

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_INTERVAL = 1.0  # s; a change of level goes out sooner


class Diagnostics:
    """A status for the node and one for each joint. Shares and means are since the last message."""

    def __init__(self, node: ControllerNode) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._sent, self._alarms = 0.0, [""]
        self._before: dict[str, Counts] = {}
        self._busy, self._slowest, self._answered = 0.0, 0.0, 0
        node.create_timer(0.1, self._on_timer, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def answered(self, seconds: float) -> None:
        """The loop took so long over a sample."""
        self._busy += seconds
        self._slowest = max(self._slowest, seconds)
        self._answered += 1

    def _on_timer(self) -> None:
        node = self._node
        with node.lock:
            statuses = [self._of_node(), *map(self._of_joint, node.loop.axes if node.loop else ())]
            alarms = [status.message.split(":")[0] for status in statuses if status.level == ERROR]
            if alarms == self._alarms and time.monotonic() - self._sent < _INTERVAL:
                return
            self._before = {axis.name: replace(axis.counts) for axis in node.loop.axes} if node.loop else {}
            self._busy, self._slowest, self._answered = 0.0, 0.0, 0
        for status in statuses:
            if status.level == ERROR and status.message.split(":")[0] not in self._alarms:
                node.get_logger().error(status.message)
        self._sent, self._alarms = time.monotonic(), alarms
        message = DiagnosticArray(status=statuses)
        message.header.stamp = node.get_clock().now().to_msg()
        self._publisher.publish(message)

    def _status(self, part: str, level: bytes, message: str, values: dict[str, Any]) -> DiagnosticStatus:
        texts = {key: f"{value:.6g}" if isinstance(value, float) else str(value) for key, value in values.items()}
        return DiagnosticStatus(
            level=level,
            name=f"{self._node.get_fully_qualified_name()}: {part}",
            message=message,
            hardware_id=part,
            values=[KeyValue(key=key, value=text) for key, text in texts.items()],
        )

    def _of_node(self) -> DiagnosticStatus:
        node, loop = self._node, self._node.loop
        state = "unconfigured" if loop is None else "active" if node.active else "inactive"
        values: dict[str, Any] = {"state": state}
        level, message = (ERROR, node.fault) if node.fault else (OK, state)
        if loop and node.active:
            measured = loop.clock.measured_rate * loop.samples_per_message
            values |= {"sample rate (Hz)": loop.sample_rate, "measured rate (Hz)": measured}
            values["mean loop time (s)"] = self._busy / self._answered if self._answered else math.nan
            values["longest loop time (s)"] = self._slowest
            if loop.clock.at_another_rate:
                level, message = (
                    ERROR,
                    f"wrong rate: the sensor runs at {measured:.4g} Hz, but sample_rate is {loop.sample_rate:g} Hz",
                )
            elif not loop.running and not node.fault:
                level, message = WARN, "waiting for a measurement of every joint"
            elif node.autotune.running:
                message = f"autotune: {node.autotune.progress}"
        return self._status("loop", level, message, values)

    def _of_joint(self, axis: Axis) -> DiagnosticStatus:
        now, before = axis.counts, self._before.get(axis.name, Counts())
        samples = max(now.samples - before.samples, 0) or math.nan
        saturated, lost = (now.saturated - before.saturated) / samples, (now.lost - before.lost) / samples
        uncorrected = axis.guard.uncorrected
        values = {
            "method": axis.design.method,
            "verdict": axis.design.certificate.verdict,
            "error RMS": math.sqrt(max(now.squared_error - before.squared_error, 0) / samples),
            "rejection": 1 - axis.guard.level / uncorrected if uncorrected else math.nan,
            "saturation": saturated,
            "lost samples": now.lost,
            "wild jumps": now.disbelieved,
            **axis.controller.report(),
        }
        level, message = (
            OK,
            "frozen" if axis.frozen else "baseline alone" if axis.design.method == "none" else "learning",
        )
        if axis.withdrawn:
            level, message = ERROR, f"guard tripped on {axis.name}: the error grew, so the correction is withdrawn"
        elif saturated > 0.1:
            level, message = WARN, f"the command is at a limit {saturated:.0%} of the time"
        elif lost > 0.1:
            level, message = WARN, f"{lost:.0%} of the samples are lost"
        return self._status(axis.name, level, message, values)
