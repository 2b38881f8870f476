"""The loop as the parts of the node share it, each from its own thread."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field

from ..running.control_loop import ControlLoop

_NAP, _NAPS = 0.002, 10  # s, and how many of them a change waits for a sample


@dataclass(eq=False)
class SharedLoop:
    loop: ControlLoop | None = None  # None while the node is not configured
    active: bool = False
    refusal: str = ""  # why it could not be configured
    autotune: str | None = None  # its progress, while it runs
    # Held for each use of the loop, so never for long.
    lock: threading.RLock = field(default_factory=threading.RLock)
    # Held, before the other, while the settings in force are read or replaced. That can take as long as a design.
    settings_lock: threading.RLock = field(default_factory=threading.RLock)
    changes: list[tuple[Callable[[], None], Future[None]]] = field(default_factory=list)  # that wait for a sample

    def change_after_a_sample(self, change: Callable[[], None]) -> None:
        """With the lock, when a command has just gone out and the next is farthest off. Raises what `change` raises."""
        outcome = Future[None]()
        with self.lock:
            self.changes.append((change, outcome))
        for _ in range(_NAPS if self.active else 0):
            time.sleep(_NAP)  # a thread that was woken would take the interpreter from the loop at once
            if outcome.done():
                return outcome.result()
        with self.lock:
            self.make_changes()
        return outcome.result()

    def make_changes(self) -> None:
        """With the lock held."""
        while self.changes:
            change, outcome = self.changes.pop(0)
            try:
                change()
            except Exception as error:  # it is its caller's, and must not stop the loop
                outcome.set_exception(error)
            else:
                outcome.set_result(None)
