"""`~/freeze`, `~/reset` and `~/save`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from std_srvs.srv import SetBool, Trigger

from ..recordings.writing import write_settings
from ..running.control_loop import ControlLoop
from ..running.state import save_state, snapshot
from ..settings import SettingsError

if TYPE_CHECKING:
    from .controller_node import ControllerNode


class LearningServices:
    def __init__(self, node: ControllerNode) -> None:
        self._node = node
        self._offer(SetBool, "~/freeze", self._freeze)
        self._offer(Trigger, "~/reset", self._reset)
        self._offer(Trigger, "~/save", self._save)

    def _offer(self, kind: Any, name: str, action: Callable[[ControlLoop, Any], str]) -> None:
        def answer(request: Any, _: Any) -> Any:
            loop = self._node.loop
            if loop is None or self._node.autotune.running:
                return kind.Response(message="autotune is running" if loop else "the node is not configured")
            try:
                return kind.Response(success=True, message=action(loop, request))
            except (SettingsError, OSError) as error:
                return kind.Response(message=str(error))

        self._node.create_service(kind, name, answer)

    def _freeze(self, loop: ControlLoop, request: SetBool.Request) -> str:
        with self._node.lock:
            before = loop.axes[0].frozen
            try:
                for axis in loop.axes:
                    axis.set_frozen(request.data)
            except SettingsError:  # all joints or none
                for axis in loop.axes:
                    axis.set_frozen(before)
                raise
        return "the correction plays on, and nothing is learned" if request.data else "learning"

    def _reset(self, loop: ControlLoop, _: Trigger.Request) -> str:
        with self._node.lock:
            for axis in loop.axes:
                axis.reset()
        return "what was learned is forgotten"

    def _save(self, loop: ControlLoop, _: Trigger.Request) -> str:
        settings = self._node.parameters.in_force
        assert settings is not None
        path = Path(settings["state_file"] or self._node.folder / "state.json")
        path.parent.mkdir(parents=True, exist_ok=True)
        with self._node.lock:
            taken = snapshot({axis.name: axis.controller for axis in loop.axes})
        save_state(path, settings, taken)
        write_settings(beside := path.with_name(f"{path.stem}.settings.yaml"), settings)
        return f"saved to {path}, with its settings also in {beside}"
