"""Autotune on a loop that its caller steps."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

from ..designing.designer import Design, design
from ..settings import Settings
from ..tuning.recorder import Recorder
from .axis import Axis


class Tunable(Protocol):
    axes: list[Axis]
    lead: int
    given: Settings
    recorder: Recorder | None

    def prepare(self, designs: Sequence[Design]) -> list[Axis]: ...

    def switch(self, axes: Sequence[Axis]) -> None: ...


def refusal(loop: Tunable) -> str:
    if len(loop.axes) > 1:
        return "autotune takes a loop with one joint; tune each joint by itself"
    if loop.lead:
        return "autotune does not work in block mode; use the verb identify"
    if loop.axes[0].design.settings["phase.source"] != "clock":
        return "autotune finds only periods of the clock; use the verb identify for the plant"
    return "the learning is frozen" if loop.axes[0].frozen else ""


def tune(rig: Any, original: Design, folder: Path) -> tuple[Design | None, str]:
    """The design that is left running and the summary; or None and the cause, with the original running again."""
    from ..tuning.autotune import AutotuneError, autotune  # slow to import, and seldom needed

    try:
        result = autotune(rig, original, folder)
    except Exception as error:  # whatever went wrong, the old loop has to come back
        cause = error if isinstance(error, AutotuneError | OSError) else f"internal error: {error!r}"
        # By way of the baseline, so that nothing that the failed design has learned is kept.
        rig.apply(design(original.settings, {"method": "none"}))
        rig.apply(original)
        return None, f"Autotune failed: {cause}."
    return result.design, result.summary


class Tuning:
    """`done`, `succeeded`, and in the end a `summary`; until then `progress` says what it is doing.

    The procedure has a thread of its own, but takes turns with the caller's, so the result depends on no timing.
    """

    def __init__(self, loop: Tunable, folder: Path) -> None:
        self._loop, self._wanted = loop, 0
        self._its_turn, self._our_turn = threading.Semaphore(0), threading.Semaphore(0)
        self.summary, self.progress = refusal(loop), ""
        self.done, self.succeeded = bool(self.summary), False
        self.recorder = Recorder(loop.axes[0].design.problem.limits)
        if not self.done:
            loop.recorder = self.recorder
            threading.Thread(target=self._work, args=(folder,), name="autotune", daemon=True).start()
            self._our_turn.acquire()

    def cancel(self, cause: str = "it was cancelled") -> None:
        """The excitation ends at once, and the old design is back when this returns."""
        self.go_on(cause)

    def go_on(self, fault: str) -> None:
        """After each step."""
        self.recorder.failure = self.recorder.failure or fault
        if not self.done and (self.recorder.failure or len(self.recorder) >= self._wanted):
            self._its_turn.release()
            self._our_turn.acquire()

    def _work(self, folder: Path) -> None:
        try:
            tuned, self.summary = tune(self, self._loop.axes[0].design, folder)
            if tuned:
                self._loop.given, self.succeeded = tuned.settings, True
        finally:
            self._loop.recorder, self.done = None, True
            self._our_turn.release()

    # As the procedure's `Rig`

    def wait(self, samples: int) -> None:
        if len(self.recorder) < samples and not self.recorder.failure:
            self._wanted = samples
            self._our_turn.release()
            self._its_turn.acquire()

    def apply(self, design: Design) -> None:
        self._loop.switch(self._loop.prepare([design]))

    def report(self, progress: str) -> None:
        self.progress = progress
