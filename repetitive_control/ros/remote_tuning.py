"""Autotune on a node or a plugin that runs in another process."""

from __future__ import annotations

import threading
import time
import uuid
from pathlib import Path
from typing import Protocol

from rcl_interfaces.srv import GetParameters

from ..designing.protections import command_interface
from ..export.controller_manager import controllers_yaml, network_name
from ..export.program import Program
from ..recordings.writing import write_atomically
from ..settings import Settings, SettingsError
from ..tuning.attempt import tune
from ..tuning.rig import AutotuneError
from .client import Client
from .folders import new_tuning_folder, output_folder
from .plugin_rig import PluginRig
from .sending import Structure, read_parameters, read_structure

_CANCELLED = "it was cancelled"
_WINDING_UP = 5.0  # s that a cancelled procedure gets to write its record
_INTERVAL = 0.25  # s between two requests to the node, each of which its loop may have to wait for


class RemoteTuning(Protocol):
    progress: str
    succeeded: bool
    summary: str

    def is_done(self) -> bool:
        """Call it often."""

    def cancel(self) -> None:
        """The old design is back when this returns, or else it raises RuntimeError."""


class NodeTuning:
    """The node runs the procedure, for as long as it hears from here. attended_tuning.py is the other end."""

    def __init__(self, client: Client, node: str, timeout: float) -> None:
        self._client, self._node, self._timeout, self._name = client, node, timeout, uuid.uuid4().hex
        self.progress, self.succeeded, self.summary = "starting", False, ""
        self._ended, self._asked = False, 0.0
        self._ask("begin")

    def is_done(self) -> bool:
        if not self._ended and time.monotonic() - self._asked > min(_INTERVAL, self._timeout / 4):
            self._ask("follow")
        return self._ended

    def cancel(self) -> None:
        self._ask("cancel")
        deadline = time.monotonic() + _WINDING_UP
        while not self.is_done() and time.monotonic() < deadline:
            time.sleep(0.02)
        self.summary = self.summary or f"Autotune failed: {_CANCELLED}."

    def _ask(self, word: str) -> None:
        request = GetParameters.Request(names=[self._name, word, str(self._timeout)])
        reply = self._client.call(GetParameters, f"{self._node}/autotune/attend", request, self._timeout)
        if reply is None:
            raise RuntimeError(
                f"{self._node} did not answer within {self._timeout:g} s. "
                "If it still tunes, it goes back to the old design by itself"
            )
        self._asked, (ended, succeeded, text) = time.monotonic(), reply.values
        if ended.bool_value:
            self._ended, self.succeeded, self.summary = True, succeeded.bool_value, text.string_value
        else:
            self.progress = text.string_value or self.progress


class PluginTuning:
    """The procedure runs here, in a thread of its own."""

    def __init__(
        self, client: Client, plugin: str, settings: Settings, folder: Path | None, timeout: float, slowdown: float
    ) -> None:
        """Without a `folder` it makes one, as the node does."""
        structure = read_structure(client, plugin, timeout)
        settings = _fitted(settings, structure)
        self._angles = list(read_parameters(client, plugin, ["angle_joints"], timeout)[0].string_array_value)
        self._structure, self._slowdown, self.succeeded, self.summary = structure, slowdown, False, ""
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        folder = folder or new_tuning_folder(output_folder(settings["output_folder"], plugin))
        self.progress, self.notes = "starting", _unread_angles(settings, structure, self._angles)
        try:
            self._rig = PluginRig(client, plugin, settings, timeout, slowdown)
        except AutotuneError as error:
            raise RuntimeError(f"{plugin} cannot start autotune: {error}") from None
        self._worker = threading.Thread(target=self._work, args=(settings, folder), name="autotune", daemon=True)
        self._worker.start()

    def is_done(self) -> bool:
        self.progress = self._rig.progress
        return not self._worker.is_alive()

    def cancel(self) -> None:
        try:
            self._rig.cancel(_CANCELLED)
        except AutotuneError as error:
            raise RuntimeError(f"{error}. If it still runs, it goes back to the old design by itself") from None
        self._worker.join(_WINDING_UP if self._rig.failure else None)
        self.summary = self.summary or f"Autotune failed: {_CANCELLED}."

    def _work(self, settings: Settings, folder: Path) -> None:
        try:
            tuned, summary = tune(self._rig, settings, folder)
        except AutotuneError as error:
            tuned, summary = None, f"Autotune failed: {error}."
        if tuned:
            try:
                summary += f"\nNext time, give the controller manager {self._write(folder)}."
            except (SettingsError, OSError) as error:
                summary += f"\nThe plugin runs the new design, but its files were not written: {error}"
        self.succeeded, self.summary = tuned is not None, summary

    def _write(self, folder: Path) -> Path:
        designs = dict(zip(self._structure.joints, self._rig.designs, strict=True))
        programs = {joint: Program.of_design(each, self._slowdown, untuned=True) for joint, each in designs.items()}
        files = {network_name(joint): program.text() for joint, program in programs.items()}
        paths, name = [folder / file for file in files], self._structure.name
        files["controllers.yaml"] = controllers_yaml(designs, paths, self._slowdown, name, self._angles)
        for file, text in files.items():
            write_atomically(folder / file, text.encode())
        return folder / "controllers.yaml"


def _fitted(settings: Settings, structure: Structure) -> Settings:
    joints = list(settings.require("joints"))
    for own in map(settings.for_joint, joints):
        structure.require(joints, (own["state_interface"], command_interface(own)))
    if joints != structure.joints:
        raise SettingsError(f"joints: must be in the plugin's order, {structure.joints}")
    if settings["block.size"]:
        raise SettingsError("block.size: the plugin has no block mode")
    # The files for next time have to name it.
    is_plain = structure.interfaces == ("position", "position")
    return settings if is_plain else settings.changed({"command_interface": structure.interfaces[1]})


def _unread_angles(settings: Settings, structure: Structure, angle_joints: list[str]) -> list[str]:
    read = angle_joints + structure.joints * (structure.interfaces[0] == "position")
    wanted = dict.fromkeys(settings.for_joint(joint)["phase.joint"] or joint for joint in structure.joints)
    unread = ", ".join(joint for joint in wanted if joint not in read)
    note = f"The plugin's angle_joints lacks {unread}, so an error that follows that angle is not found."
    return [note] if unread else []
