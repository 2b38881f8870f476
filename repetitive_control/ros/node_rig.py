"""The node's loop as autotune's `Rig`, for one run of the procedure."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Protocol

from ..designing.designer import Design
from ..running.control_loop import ControlLoop
from ..settings import Settings
from ..tuning.rig import AutotuneError
from .shared_loop import SharedLoop


class Host(Protocol):
    shared: SharedLoop

    def now(self) -> float:
        """The clock of the sensor's timeout."""

    def hear_all(self, hears: bool) -> None:
        """Whether to listen to each source of the phase, or only to what the loop's settings use."""

    def switch_to(self, designs: Sequence[Design], settings: Settings) -> None: ...

    def end_trial(self, keep: bool) -> None:
        """Settings that are kept become the node's parameters."""


class NodeRig:
    """It begins the trial. Once that has ended, nothing that the procedure does reaches the loop."""

    def __init__(self, host: Host, loop: ControlLoop, say: Callable[[str], None]) -> None:
        self._host, self._shared, self._loop, self._say = host, host.shared, loop, say
        self._ended = False
        host.hear_all(True)
        with self._shared.lock:
            self.recorder, self._shared.autotune = loop.begin_trial(), "starting"

    def cancel(self, cause: str) -> bool:
        """From any thread. False if it had ended."""
        with self._shared.settings_lock:
            if self._ended:
                return False
            self.recorder.fail(cause)
            self.finish(keep=False)
            return True

    def wait(self, samples: int) -> None:
        heard, since = -1, 0.0
        while len(self.recorder) < samples and not self.recorder.failure:
            if len(self.recorder) != heard:
                heard, since = len(self.recorder), self._host.now()
            elif self._host.now() - since > self._loop.timeout:
                self.recorder.fail("no measurement arrives; the sensor may be dead")
            time.sleep(0.005)
        if self.recorder.interrupted:
            with self._shared.lock:
                fault = self._loop.fault
            if fault:
                self.recorder.fail(f"{fault}. The sensor may be dead" if fault.startswith("stale") else fault)

    @property
    def tripped(self) -> list[str]:
        with self._shared.lock:
            return self._loop.tripped

    def apply(self, designs: Sequence[Design], settings: Settings) -> None:
        with self._shared.settings_lock:
            if self.recorder.failure:
                raise AutotuneError(self.recorder.failure)
            self._host.switch_to(designs, settings)

    def finish(self, keep: bool) -> None:
        with self._shared.settings_lock:
            if self._ended and keep:
                raise AutotuneError(self.recorder.failure)
            if not self._ended:
                self._ended = True
                try:
                    self._host.end_trial(keep)
                finally:
                    self._shared.autotune = None

    def report(self, progress: str) -> None:
        with self._shared.settings_lock:
            if not self._ended:
                self._shared.autotune = progress
                self._say(progress)
