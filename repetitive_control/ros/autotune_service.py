"""`~/autotune`: runs the procedure in a thread of its own, and answers when it ends."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from ..designing.designer import Design
from ..running.control_loop import ControlLoop
from ..running.stepped_tuning import refusal
from ..settings import Settings
from ..tuning.attempt import tune
from ..tuning.recorder import Recorder
from .shared_loop import SharedLoop


class AutotuneService:
    """It is the procedure's `Rig`."""

    def __init__(
        self,
        node: Node,
        shared: SharedLoop,
        *,
        switch_to: Callable[[Sequence[Design], Settings], None],
        adopt: Callable[[Settings], None],
        folder: Callable[[], Path],
        now: Callable[[], float],
    ) -> None:
        """`adopt` makes settings the node's parameters, and `now` is the clock of the sensor's timeout."""
        self._node, self._shared = node, shared
        self._switch_to, self._adopt, self._folder, self._now = switch_to, adopt, folder, now
        self._worker: threading.Thread | None = None
        self.recorder: Recorder
        # Reentrant, so that the node goes on answering while this call is open.
        node.create_service(Trigger, "~/autotune", self._on_call, callback_group=ReentrantCallbackGroup())

    def cancel(self, cause: str, patience: float | None = None) -> None:
        """The excitation ends at once, and the old design is back when this returns within its `patience`."""
        if worker := self._worker:
            self.recorder.fail(cause)
            worker.join(patience)

    async def _on_call(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        shared, done = self._shared, Future(executor=self._node.executor)
        if not shared.settings_lock.acquire(timeout=0.5):
            return Trigger.Response(message="a retune is under way")
        try:
            with shared.lock:
                if shared.autotune is not None:
                    return Trigger.Response(message="autotune is already running")
                if shared.loop is None or not shared.active:
                    return Trigger.Response(message="the node is not active")
                if why := refusal(shared.loop):
                    return Trigger.Response(message=why)
                self.recorder = shared.loop.begin_trial()
                self._worker = threading.Thread(
                    target=self._work, args=(shared.loop, done), name="autotune", daemon=True
                )
                shared.autotune = ""
        finally:
            shared.settings_lock.release()
        self._worker.start()
        return await done

    def _work(self, loop: ControlLoop, done: Future) -> None:
        self._loop = loop
        tuned, summary = tune(self, loop.given, self._folder() / time.strftime("autotune-%Y%m%d-%H%M%S"))
        if tuned:
            self._adopt(tuned)
        self.report(summary)
        with self._shared.lock:
            self._worker = self._shared.autotune = None
        done.set_result(Trigger.Response(success=bool(tuned), message=summary))

    def wait(self, samples: int) -> None:
        heard, since = -1, 0.0
        while len(self.recorder) < samples and not self.recorder.failure:
            if len(self.recorder) != heard:
                heard, since = len(self.recorder), self._now()
            elif self._shared.loop and self._now() - since > self._shared.loop.timeout:
                self.recorder.fail("no measurement arrives; the sensor may be dead")
            time.sleep(0.005)

    @property
    def tripped(self) -> list[str]:
        return self._loop.tripped

    def apply(self, designs: Sequence[Design], settings: Settings) -> None:
        self._switch_to(designs, settings)

    def finish(self, keep: bool) -> None:
        with self._shared.lock:
            self._loop.end_trial(keep)

    def report(self, progress: str) -> None:
        self._shared.autotune = progress
        self._node.get_logger().info(f"Autotune: {progress}")
