"""Autotune on a loop that its caller steps."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from ..designing.designer import Design
from ..designing.protections import stands_alone
from ..settings import Settings
from ..tuning.attempt import tune
from ..tuning.recorder import Recorder
from .axis import Axis


class Tunable(Protocol):
    axes: list[Axis]
    lead: int
    given: Settings

    @property
    def tripped(self) -> list[str]: ...

    def prepare(self, designs: Sequence[Design]) -> list[Axis]: ...

    def switch(self, axes: Sequence[Axis]) -> None: ...

    def begin_trial(self) -> Recorder: ...

    def end_trial(self, keep: bool) -> None: ...


def refusal(loop: Tunable) -> str:
    if loop.lead:
        return "autotune does not work in block mode; use the verb identify"
    if not all(stands_alone(axis.design) for axis in loop.axes):
        return "autotune listens with the learning off, and the baseline alone is not stable"
    return "the learning is frozen" if loop.axes[0].frozen else ""


class Tuning:
    """`done`, `succeeded`, and in the end a `summary`; until then `progress` says what it is doing.

    The procedure has a thread of its own, but takes turns with the caller's, so the result depends on no timing.
    """

    def __init__(self, loop: Tunable, folder: Path) -> None:
        self._loop, self._wanted = loop, 0
        self._its_turn, self._our_turn = threading.Semaphore(0), threading.Semaphore(0)
        self.summary, self.progress = refusal(loop), ""
        self.done, self.succeeded = bool(self.summary), False
        if not self.done:
            self.recorder = loop.begin_trial()
            threading.Thread(target=self._work, args=(folder,), name="autotune", daemon=True).start()
            self._our_turn.acquire()

    def cancel(self, cause: str = "it was cancelled") -> None:
        """The excitation ends at once, and the old design and its correction are back when this returns."""
        self.go_on(cause)

    def go_on(self, fault: str) -> None:
        """After each step."""
        if self.done:
            return
        if fault:
            self.recorder.fail(fault)
        if fault or self.recorder.interrupted or self.recorder.recorded >= self._wanted:
            self._its_turn.release()
            self._our_turn.acquire()

    def _work(self, folder: Path) -> None:
        try:
            tuned, self.summary = tune(self, self._loop.given, folder)
            self.succeeded = tuned is not None
        finally:
            self.done = True
            self._our_turn.release()

    # As the procedure's `Rig`

    def wait(self, samples: int) -> None:
        if len(self.recorder) < samples and not self.recorder.failure:
            self._wanted = samples
            self._our_turn.release()
            self._its_turn.acquire()

    @property
    def tripped(self) -> list[str]:
        return self._loop.tripped

    def apply(self, designs: Sequence[Design], settings: Settings) -> None:
        self._loop.switch(self._loop.prepare(designs))
        self._loop.given = settings

    def finish(self, keep: bool) -> None:
        self._loop.end_trial(keep)

    def report(self, progress: str) -> None:
        self.progress = progress
