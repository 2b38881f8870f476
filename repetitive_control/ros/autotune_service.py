"""`~/autotune`: runs the procedure in a thread of its own, and answers when it ends."""

from __future__ import annotations

import threading
import time
import traceback
from typing import TYPE_CHECKING

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from std_srvs.srv import Trigger

from ..designing.designer import Design, design
from ..tuning.recorder import Recorder

if TYPE_CHECKING:
    from .controller_node import ControllerNode


class AutotuneService:
    """It is the procedure's `Rig`."""

    def __init__(self, node: ControllerNode) -> None:
        self._node = node
        self._worker: threading.Thread | None = None
        self.recorder = Recorder((0, 0))
        self.progress = ""
        # Reentrant, so that the node goes on answering while this call is open.
        node.create_service(Trigger, "~/autotune", self._on_call, callback_group=ReentrantCallbackGroup())

    @property
    def running(self) -> bool:
        return self._worker is not None

    def cancel(self, cause: str) -> None:
        """The excitation ends at once, and the old design is back when this returns."""
        worker, self.recorder.failure = self._worker, self.recorder.failure or cause
        if worker:
            worker.join()

    async def _on_call(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        loop = self._node.loop
        if self.running or loop is None or not self._node.active:
            return Trigger.Response(message="autotune is already running" if self.running else "the node is not active")
        if len(loop.joints) > 1:
            return Trigger.Response(message="autotune takes a node with one joint; tune each joint by itself")
        if loop.lead:
            return Trigger.Response(message="autotune does not work in block mode; use the verb identify")
        if loop.axes[0].frozen:
            return Trigger.Response(message="the learning is frozen")
        self.recorder, done = Recorder(loop.designs[0].problem.limits), Future(executor=self._node.executor)
        self._worker = threading.Thread(target=self._work, args=(loop.designs[0], done), name="autotune", daemon=True)
        self._worker.start()
        return await done

    def _work(self, original: Design, done: Future) -> None:
        from ..tuning.autotune import AutotuneError, autotune  # slow to import, and seldom needed

        folder = self._node.folder / time.strftime("autotune-%Y%m%d-%H%M%S")
        try:
            result = autotune(self, original, folder)
            self._node.parameters.adopt(result.design.settings)
            response = Trigger.Response(success=True, message=result.summary)
        except Exception as error:  # whatever went wrong, the old loop has to come back
            expected = isinstance(error, AutotuneError | OSError)
            response = Trigger.Response(message=f"Autotune failed: {error if expected else traceback.format_exc()}.")
            # By way of the baseline, so that nothing that the failed design has learned is kept.
            self.apply(design(original.settings, {"method": "none"}))
            self.apply(original)
        with self._node.lock:
            assert self._node.loop is not None
            self._node.loop.recorder = None
        self.report(response.message)
        self._worker = None
        done.set_result(response)

    def wait(self, samples: int) -> None:
        heard, since = -1, 0.0
        while len(self.recorder) < samples and not self.recorder.failure:
            if len(self.recorder) != heard:
                heard, since = len(self.recorder), time.monotonic()
            elif self._node.loop and time.monotonic() - since > self._node.loop.timeout:
                self.recorder.failure = "no measurement arrives; the sensor may be dead"
            time.sleep(0.005)

    def apply(self, design: Design) -> None:
        self._node.switch_to([design], self.recorder)

    def report(self, progress: str) -> None:
        self.progress = progress
        self._node.get_logger().info(f"Autotune: {progress}")
