"""`~/freeze`, `~/reset` and `~/save`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rclpy.node import Node
from std_srvs.srv import SetBool, Trigger

from ..recordings.writing import write_settings
from ..running.control_loop import ControlLoop
from ..running.state import save_state, snapshot
from ..settings import SettingsError
from .shared_loop import SharedLoop


class LearningServices:
    def __init__(self, node: Node, shared: SharedLoop, folder: Callable[[], Path]) -> None:
        self._shared, self._folder = shared, folder
        node.create_service(SetBool, "~/freeze", self._answering(SetBool, self._freeze))
        node.create_service(Trigger, "~/reset", self._answering(Trigger, self._reset))
        node.create_service(Trigger, "~/save", self._answering(Trigger, self._save))

    def _answering(self, kind: Any, action: Callable[[ControlLoop, Any], str]) -> Callable[[Any, Any], Any]:
        def answer(request: Any, _: Any) -> Any:
            loop = self._shared.loop
            if loop is None or self._shared.autotune is not None:
                return kind.Response(message="autotune is running" if loop else "the node is not configured")
            try:
                return kind.Response(success=True, message=action(loop, request))
            except (SettingsError, OSError) as error:
                return kind.Response(message=str(error))

        return answer

    def _freeze(self, loop: ControlLoop, request: SetBool.Request) -> str:
        with self._shared.lock:
            loop.freeze(request.data)
        return "the correction plays on, and nothing is learned" if request.data else "learning"

    def _reset(self, loop: ControlLoop, _: Trigger.Request) -> str:
        with self._shared.lock:
            loop.reset()
        return "what was learned is forgotten"

    def _save(self, loop: ControlLoop, _: Trigger.Request) -> str:
        with self._shared.lock:
            settings, taken = loop.given, snapshot({axis.name: axis.controller for axis in loop.axes})
        path = Path(settings["state_file"] or self._folder() / "state.json")
        path.parent.mkdir(parents=True, exist_ok=True)
        save_state(path, settings, taken)
        write_settings(beside := path.with_name(f"{path.stem}.settings.yaml"), settings)
        return f"saved to {path}, with its settings also in {beside}"
