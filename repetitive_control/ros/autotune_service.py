"""`~/autotune`, which runs the procedure in a thread of its own and answers when it ends, and `~/autotune/cancel`."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.task import Future
from std_srvs.srv import Trigger

from ..running.stepped_tuning import refusal
from ..settings import Settings
from ..tuning.attempt import tune
from .folders import new_tuning_folder
from .node_rig import Host, NodeRig

CANCELLED = "it was cancelled"


@dataclass(frozen=True, eq=False)
class Run:
    answer: Future  # of a Trigger.Response
    rig: NodeRig | None = None

    @classmethod
    def refused(cls, why: str) -> Run:
        (answer := Future()).set_result(Trigger.Response(message=why))
        return cls(answer)

    def cancel(self, cause: str) -> None:
        if self.rig and not self.answer.done():
            self.rig.cancel(cause)


class AutotuneService:
    def __init__(self, node: Node, host: Host, folder: Callable[[], Path]) -> None:
        self._node, self._host, self._folder = node, host, folder
        self._rig: NodeRig | None = None  # while it runs
        # Reentrant, so that the node goes on answering while this call is open.
        node.create_service(Trigger, "~/autotune", self._on_call, callback_group=ReentrantCallbackGroup())
        node.create_service(Trigger, "~/autotune/cancel", self._on_cancel)

    def interrupt(self, cause: str) -> None:
        """Tells the procedure to give up, and waits for nothing."""
        if rig := self._rig:
            rig.recorder.fail(cause)

    def cancel(self, cause: str) -> bool:
        """The old design is back when this returns, even if the procedure still computes. False if none ran."""
        rig = self._rig
        return rig is not None and rig.cancel(cause)

    def _on_cancel(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        cancelled = self.cancel(CANCELLED)
        return Trigger.Response(
            success=cancelled, message="the old design is back" if cancelled else "autotune is not running"
        )

    async def _on_call(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        return await self.start().answer

    def start(self) -> Run:
        shared, done = self._host.shared, Future(executor=self._node.executor)
        if not shared.settings_lock.acquire(timeout=0.5):
            return Run.refused("a retune is under way" if shared.autotune is None else "autotune is already running")
        try:
            if shared.autotune is not None:
                return Run.refused("autotune is already running")
            if shared.loop is None or not shared.active:
                return Run.refused("the node is not active")
            if why := refusal(shared.loop):
                return Run.refused(why)
            folder, settings = new_tuning_folder(self._folder()), shared.loop.given
            self._rig = rig = NodeRig(self._host, shared.loop, self._say)
        except (OSError, ValueError) as error:
            return Run.refused(f"autotune cannot start: {error}")
        finally:
            shared.settings_lock.release()
        threading.Thread(target=self._work, args=(rig, settings, folder, done), name="autotune", daemon=True).start()
        return Run(done, rig)

    def _work(self, rig: NodeRig, settings: Settings, folder: Path, done: Future) -> None:
        try:
            tuned, summary = tune(rig, settings, folder)
        except Exception as error:  # in finishing; the caller must still get an answer
            tuned, summary = None, f"Autotune failed: {rig.recorder.failure or f'internal error: {error!r}'}."
        self._node.get_logger().info(summary)
        with self._host.shared.settings_lock:
            self._rig = None if self._rig is rig else self._rig
        done.set_result(Trigger.Response(success=tuned is not None, message=summary))

    def _say(self, text: str) -> None:
        self._node.get_logger().info(f"Autotune: {text}")
