"""The fake hardware's references, frequency and triggers, on the controller's own topics."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from std_msgs.msg import Float64, Float64MultiArray, Header

from ..designing.settings_files import DEFAULT_NODE
from ..simulation.live import LiveMachine


class FakeCues:
    """A machine has only the topics that it has something to say on."""

    def __init__(self, node: Node, machine: LiveMachine, stamp: Callable[[float], Any]) -> None:
        """`stamp` is that of a time in samples."""
        self._node, self._machine, self._stamp = node, machine, stamp
        self._publishers: dict[str, Any] = {}
        self._announced = 0  # the last sample whose start of a cycle, if it has one, has gone out
        cues = machine.cues()
        # Now, so that they are discovered together with the sensor's topic.
        if cues.references:
            self._publisher(Float64MultiArray, "reference")
        if cues.frequency is not None:
            self._publisher(Float64, "frequency")
        if machine.machine.cycles:
            self._publisher(Header, "cycle_start")

    def _publisher(self, kind: type, topic: str) -> Any:
        if topic not in self._publishers:
            self._publishers[topic] = self._node.create_publisher(kind, f"{DEFAULT_NODE}/{topic}", 32)
        return self._publishers[topic]

    def publish(self) -> None:
        """Just before each sample."""
        machine, sample = self._machine.machine, self._machine.sample
        if not machine.has_cues:
            return
        cues = self._machine.cues()
        if cues.references:
            self._publisher(Float64MultiArray, "reference").publish(Float64MultiArray(data=cues.references))
        if cues.frequency is not None:
            self._publisher(Float64, "frequency").publish(Float64(data=cues.frequency))
        if machine.cycles and machine.cues:
            # A trigger has a stamp, so it can go out a sample early, and no sample overtakes it.
            for coming in range(self._announced + 1, sample + 2):
                if (late := machine.cues(coming).late) is not None:
                    self._publisher(Header, "cycle_start").publish(Header(stamp=self._stamp(coming - late)))
            self._announced = sample + 1
