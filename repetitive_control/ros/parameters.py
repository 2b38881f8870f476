"""The settings as a node's parameters."""

from __future__ import annotations

import array
import os
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from ..designing.schema import DECLARATIONS, ESSENTIAL
from ..designing.settings_files import anchored, belongs_to_ros, load_settings
from ..settings import Setting, Settings, SettingsError, is_unset

_FILE = Setting("settings_file", "text", None, "A settings file. Other parameters override it.", live=False)

# A misspelled name then reaches the check that suggests the right one.
NODE_OPTIONS = {"allow_undeclared_parameters": True}


def _descriptor(setting: Setting) -> ParameterDescriptor:
    return ParameterDescriptor(
        name=setting.name,
        description="Key setting. " * (setting.name in ESSENTIAL)
        + setting.description
        + (f" [{setting.unit}]" if setting.unit else ""),
        additional_constraints=setting.constraint,
        dynamic_typing=True,  # people write 1 for 1.0, and `ros2 param load` makes a string of 1e-05
    )


def _from_ros(value: Any) -> Any:
    return list(value) if isinstance(value, array.array) else value


def _to_ros(value: Any) -> Any:
    """An empty string stands for "unset": unlike a null or an empty list, it survives a dump and a load."""
    return "" if is_unset(value) else list(value) if isinstance(value, tuple) else value


class SettingsParameters:
    """Declares every setting on a node that was made with NODE_OPTIONS.

    While settings are in force, a change goes to `apply`, which refuses it by raising SettingsError. `lock` is held
    meanwhile.
    """

    def __init__(self, node: Node, apply: Callable[[Settings], None], lock: threading.RLock | None = None) -> None:
        self._node, self._apply, self._lock = node, apply, lock or threading.RLock()
        self.in_force: Settings | None = None
        # Not through rclpy's automatic declaration, which raises on an empty list.
        given = {name: _from_ros(parameter.value) for name, parameter in node._parameter_overrides.items()}
        self._file = given.get(_FILE.name)
        self._overrides = {name: value for name, value in given.items() if not belongs_to_ros(name)}
        for setting in (_FILE, *DECLARATIONS.values()):
            value = _to_ros(given.get(setting.name, setting.default))
            node.declare_parameter(setting.name, value, _descriptor(setting), ignore_override=True)
        for name in self._overrides.keys() - DECLARATIONS.keys():  # a joint's, a family's, or a misspelled one
            node.declare_parameter(
                name, _to_ros(given[name]), ParameterDescriptor(dynamic_typing=True), ignore_override=True
            )
        self._showing: int | None = None  # the thread that is only showing settings
        node.add_on_set_parameters_callback(self._on_set)

    def load(self) -> Settings:
        """Read the file anew, with the parameters that were set on top of it, and show the result as parameters."""
        source = _FILE.parse(self._file) or {}
        settings = load_settings(source, self._anchored(self._overrides), node=self._node.get_fully_qualified_name())
        self._show(settings)
        return settings

    def starts_without_its_file(self) -> bool:
        """Whether `autostart` is asked for, with a settings file that cannot be opened."""
        file, autostart = _FILE.parse(self._file), DECLARATIONS["autostart"].parse(self._overrides.get("autostart"))
        path = Path(file).expanduser() if file else None
        return bool(autostart and path and not (path.is_file() and os.access(path, os.R_OK)))

    def adopt(self, settings: Settings) -> None:
        """Make settings that the node itself has put in force its parameters."""
        with self._lock:
            assert self.in_force is not None
            changes = {name: settings.get(name) for name in settings.differences(self.in_force)}
            self._overrides |= changes
            self.in_force = settings
            self._show({**changes, **settings})

    def _show(self, values: Mapping[str, Any]) -> None:
        shown = {name: _to_ros(value) for name, value in values.items()}
        stale = [name for name in shown if _from_ros(self._node.get_parameter_or(name).value) != shown[name]]
        self._showing = threading.get_ident()
        try:
            if stale:
                self._node.set_parameters_atomically([Parameter(name, value=shown[name]) for name in stale])
        finally:
            self._showing = None

    def _anchored(self, values: dict[str, Any]) -> dict[str, Any]:
        """A relative path starts at the settings file, or else at the first file that ROS was given."""
        files = [word for flag, word in zip(sys.argv, sys.argv[1:], strict=False) if flag == "--params-file"]
        file = _FILE.parse(self._file) or next(iter(files), "here")
        return anchored(values, Path(file).expanduser().absolute().parent)

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            if self._showing != threading.get_ident():
                with self._lock:
                    self._change({parameter.name: _from_ros(parameter.value) for parameter in parameters})
        except SettingsError as error:
            self._node.get_logger().warning(f"Refused a change: {error}")
            return SetParametersResult(successful=False, reason=str(error))
        except Exception as error:  # a design that breaks must not take the running loop with it
            self._node.get_logger().error(traceback.format_exc())
            return SetParametersResult(successful=False, reason=f"internal error: {error!r}")
        return SetParametersResult(successful=True)

    def _change(self, values: dict[str, Any]) -> None:
        file = values.get(_FILE.name, self._file)
        changes = {name: value for name, value in values.items() if not belongs_to_ros(name)}
        if self.in_force is None:
            Settings(DECLARATIONS, changes)  # each value by itself; the whole may still be under way
        else:
            settings = load_settings(self.in_force, self._anchored(changes))
            changed = [settings.declaration(name) for name in settings.differences(self.in_force)]
            for setting in changed + [_FILE] * (_FILE.parse(file) != _FILE.parse(self._file)):
                if not setting.live:
                    raise SettingsError(f"{setting.name}: can only change while the node is not configured")
            if changed:
                self._apply(settings)
                self.in_force = settings
        self._file = file
        self._overrides |= changes
