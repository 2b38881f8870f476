"""Autotune on a node or a plugin that runs in another process."""

from __future__ import annotations

import threading
import time
from pathlib import Path
from typing import Protocol

from std_srvs.srv import Trigger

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
from .statuses import Statuses

_CANCELLED = "it was cancelled"
_WINDING_UP = 5.0  # s that a cancelled procedure gets to write its record


class RemoteTuning(Protocol):
    progress: str
    succeeded: bool
    summary: str

    def is_done(self, news: Statuses | None) -> bool:
        """Call it often, with what the controller has said meanwhile."""

    def cancel(self) -> None:
        """The old design is back when this returns, or else it raises RuntimeError."""


class NodeTuning:
    """The node runs the procedure."""

    def __init__(self, client: Client, node: str, timeout: float) -> None:
        self._client, self._node, self._timeout = client, node, timeout
        self.progress, self.succeeded, self.summary = "starting", False, ""
        service = client.service(Trigger, f"{node}/autotune")
        client.service(Trigger, f"{node}/autotune/cancel")
        # This call cannot be repeated, so another shows first that replies get through.
        read_parameters(client, node, ["joints"], timeout)
        if not service.wait_for_service(timeout):
            raise RuntimeError(f"{node}/autotune cannot be reached")
        self._answer, self._seen = service.call_async(Trigger.Request()), time.monotonic()

    def is_done(self, news: Statuses | None) -> bool:
        if news and "autotune" in news.loop.values:
            self.progress, self._seen = news.loop.values["autotune"], news.heard
        if self._answer.done():
            self.succeeded, self.summary = self._answer.result().success, self._answer.result().message
            return True
        if time.monotonic() - self._seen > self._timeout:
            raise RuntimeError(f"{self._node} has said nothing of autotune for {self._timeout:g} s")
        return False

    def cancel(self) -> None:
        deadline = time.monotonic() + self._timeout
        while not self._answer.done():  # it may not have begun yet
            reply = self._client.call(Trigger, f"{self._node}/autotune/cancel", Trigger.Request(), self._timeout)
            if reply and reply.success:
                break
            if time.monotonic() > deadline:
                raise RuntimeError(f"{self._node} did not confirm the cancel. If it still runs, deactivate it")
            time.sleep(0.05)
        self.summary, self._seen = f"Autotune failed: {_CANCELLED}.", time.monotonic()
        deadline = time.monotonic() + min(_WINDING_UP, self._timeout / 2)
        while not self.is_done(None) and time.monotonic() < deadline:
            time.sleep(0.02)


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

    def is_done(self, news: Statuses | None) -> bool:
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
    return [f"The plugin's angle_joints lacks {unread}, so an error that follows that angle is not found."] * bool(
        unread
    )
