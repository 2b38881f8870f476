"""What the node says about itself on /diagnostics."""

from __future__ import annotations

import math
import time
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from ..running.axis import Axis
from ..running.control_loop import ControlLoop
from .shared_loop import SharedLoop

OK, WARN, ERROR = _LEVELS = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_INTERVAL = 1.0  # s; a change of state goes out sooner


class _Counts(NamedTuple):
    samples: int = 0
    lost: int = 0
    saturated: int = 0
    squared_error: float = 0.0

    @classmethod
    def of(cls, axis: Axis) -> _Counts:
        return cls(axis.samples, axis.lost, axis.saturated, axis.squared_error)


class _Status(NamedTuple):
    part: str
    level: bytes
    message: str
    values: dict[str, Any]


def _state(message: str) -> str:
    return message.split(":")[0]


class Diagnostics:
    """A status for the node and one for each joint. Shares and means are since the last message."""

    def __init__(self, node: Node, group: Any, shared: SharedLoop) -> None:
        self._shared, self._log, self._clock = shared, node.get_logger(), node.get_clock()
        self._name = node.get_fully_qualified_name()
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._sent, self._stop = 0.0, ""
        self._states: list[str] = []
        self._alarms: set[tuple[str, str]] = set()
        self._before: dict[str, _Counts] = {}
        self._busy, self._slowest, self._answered = 0.0, 0.0, 0
        node.create_timer(0.1, self._on_timer, clock=Clock(clock_type=ClockType.STEADY_TIME), callback_group=group)

    def answered(self, seconds: float) -> None:
        """The loop took so long over a sample."""
        self._busy += seconds
        self._slowest = max(self._slowest, seconds)
        self._answered += 1

    def stopped(self, fault: str) -> None:
        """So that it is reported even if the loop runs again before the next message."""
        self._stop = fault

    def _on_timer(self) -> None:
        shared = self._shared
        with shared.lock:
            loop, statuses = shared.loop, [self._of_node()]
            statuses += [self._of_joint(loop, place) for place in range(len(loop.axes))] if loop else []
            # A joint's fault is the loop's too, and a refusal has been logged.
            logged = statuses[: None if loop.running else 1] if loop else []
            states = [_state(status.message) for status in logged if status.level == ERROR]
            states += [str(shared.active), str(shared.autotune), *map(_state, loop.status.values())] if loop else []
            if states == self._states and not self._stop and time.monotonic() - self._sent < _INTERVAL:
                return
            self._before = {axis.name: _Counts.of(axis) for axis in loop.axes} if loop else {}
            self._busy, self._slowest, self._answered, self._stop = 0.0, 0.0, 0, ""
        alarms = {(each.part, _state(each.message)): each.message for each in logged if each.level == ERROR}
        for alarm in alarms.keys() - self._alarms:
            self._log.error(alarms[alarm])
        self._sent, self._states, self._alarms = time.monotonic(), states, set(alarms)
        message = DiagnosticArray(status=[self._message(*status) for status in statuses])  # slow, so after the lock
        message.header.stamp = self._clock.now().to_msg()
        self._publisher.publish(message)

    def _message(self, part: str, level: bytes, message: str, values: dict[str, Any]) -> DiagnosticStatus:
        texts = {key: f"{value:.6g}" if isinstance(value, float) else str(value) for key, value in values.items()}
        return DiagnosticStatus(
            level=level,
            name=f"{self._name}: {part}",
            message=message,
            hardware_id=part,
            values=[KeyValue(key=key, value=text) for key, text in texts.items()],
        )

    def _of_node(self) -> _Status:
        shared, loop = self._shared, self._shared.loop
        state = "unconfigured" if loop is None else "active" if shared.active else "inactive"
        values: dict[str, Any] = {"state": state}
        fault = self._stop or (loop.fault if loop else shared.refusal)
        level, message = (ERROR, fault) if fault else (OK, state)
        if loop and shared.active:
            measured = loop.clock.measured_rate * loop.samples_per_message
            values |= {"sample rate (Hz)": loop.sample_rate, "measured rate (Hz)": measured}
            values["mean loop time (s)"] = self._busy / self._answered if self._answered else math.nan
            values["longest loop time (s)"] = self._slowest
            values |= {} if shared.autotune is None else {"autotune": shared.autotune}
            if fault:
                pass
            elif loop.clock.at_another_rate:
                level = ERROR
                message = (
                    f"wrong rate: the sensor runs at {measured:.4g} Hz, but sample_rate is {loop.sample_rate:g} Hz"
                )
            elif not loop.running:
                level, message = WARN, "waiting for a measurement of every joint"
            elif shared.autotune is not None:
                message = f"autotune: {shared.autotune}"
        return _Status("loop", level, message, values)

    def _of_joint(self, loop: ControlLoop, place: int) -> _Status:
        axis = loop.axes[place]
        now, before = _Counts.of(axis), self._before.get(axis.name, _Counts())
        samples = max(now.samples - before.samples, 0) or math.nan
        saturated, lost = (now.saturated - before.saturated) / samples, (now.lost - before.lost) / samples
        values = {
            "method": axis.design.method,
            "verdict": axis.design.certificate.verdict,
            "error RMS": math.sqrt(max(now.squared_error - before.squared_error, 0) / samples),
            "ripple RMS": axis.level,
            "uncorrected ripple RMS": axis.uncorrected,
            "rejection": 1 - axis.level / axis.uncorrected if axis.uncorrected else math.nan,
            "saturation": saturated,
            "lost samples": now.lost,
            "wild jumps": axis.disbelieved,
            **axis.controller.report(),
        }
        rank, message = loop._status(place) if self._shared.active else (0, "inactive")
        level = _LEVELS[rank]
        if loop.running and axis.tripped:
            message = message.replace(":", f" on {axis.name}:", 1)
        elif loop.running and saturated > 0.1:
            level, message = WARN, f"the command is at a limit {saturated:.0%} of the time"
        elif loop.running and lost > 0.1:
            level, message = WARN, f"{lost:.0%} of the samples are lost"
        return _Status(axis.name, level, message, values)
