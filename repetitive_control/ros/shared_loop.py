"""The loop as the parts of the node share it, each from its own thread."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field

from ..running.control_loop import ControlLoop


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
