"""What a running node or plugin says about itself, as a client hears it."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from queue import Empty, SimpleQueue

from diagnostic_msgs.msg import DiagnosticArray

from .client import Client, Found


@dataclass(frozen=True)
class Status:
    part: str  # "loop", or a joint
    level: int  # 0 if all is well, 1 for a warning, 2 for an error
    message: str
    values: dict[str, str]

    def number(self, key: str) -> float:
        return float(self.values.get(key, math.nan))


@dataclass(frozen=True)
class Statuses:
    heard: float  # on the steady clock
    loop: Status
    joints: list[Status]


class Listener:
    def __init__(self, client: Client, controller: Found) -> None:
        self._prefix, self._queue = f"{controller.name}: ", SimpleQueue[Statuses]()
        client.node.create_subscription(DiagnosticArray, controller.diagnostics, self._on_message, 100)

    def next(self, timeout: float) -> Statuses | None:
        try:
            return self._queue.get(timeout=timeout)
        except Empty:
            return None

    def _on_message(self, message: DiagnosticArray) -> None:
        own = [
            Status(each.hardware_id, each.level[0], each.message, {pair.key: pair.value for pair in each.values})
            for each in message.status
            if each.name.startswith(self._prefix)
        ]
        if own:
            self._queue.put(Statuses(time.monotonic(), own[0], own[1:]))
