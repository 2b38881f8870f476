"""The settings and what the controllers have learned, as one JSON file with a version and a checksum."""

from __future__ import annotations

import hashlib
import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..designing.settings_files import load_settings
from ..kernel.plan import SOURCES
from ..loop.controller import Controller
from ..methods.parts.scheduled_controller import AngleController, ShaftState
from ..recordings.text import decode
from ..recordings.writing import write_atomically
from ..settings import Settings, SettingsError

if TYPE_CHECKING:
    from ..designing.designer import Design

FORMAT = "repetitive_control state"
FORMAT_VERSION = 1
_MAX_BYTES = 500_000_000
# A change of these changes the wave that cancels the load. The gains only change how it is learned.
_MUST_MATCH = (
    *("plant.", "baseline.", "harmonics", "state_interface"),
    *("pole_placement.model", "pole_placement.samples_per_turn"),
)
_SAME_SHAFT = ("phase.source", "phase.joint", "phase.travel", "state_interface", "command_interface")
ORDER = "order "


@dataclass(frozen=True, eq=False)
class Learned:
    """One controller's state."""

    signals: Mapping[str, np.ndarray] = field(default_factory=dict)  # newest first
    angle: float | None = None  # of the shaft at the newest values, if they are tied to one


@dataclass(frozen=True, eq=False)
class SavedState:
    path: Path
    settings: Settings
    joints: Mapping[str, Learned]


def snapshot(controllers: Mapping[str, Controller]) -> dict[str, Learned]:
    """A quick copy, to be taken between two samples and given to `save_state` later."""
    return {joint: _learned(controller) for joint, controller in controllers.items()}


def _is_by_angle(controller: Controller) -> bool:
    phasing = controller.assembly.phasing
    return phasing is not None and SOURCES[phasing.source] == "angle"


def _order_names(controller: Controller) -> list[str]:
    """Each has the real and the imaginary part of its amplitude."""
    assert controller.assembly.phasing is not None
    return [
        f"{ORDER}{harmonic:.12g}" for harmonic in controller.assembly.numbers[: controller.assembly.phasing.order_count]
    ]


def whole_orders(learned: Learned) -> dict[int, complex]:
    """The amplitudes by angle. The phase of any other order depends on the count of turns, which a restart loses."""
    orders = {name.removeprefix(ORDER): parts for name, parts in learned.signals.items() if name.startswith(ORDER)}
    return {int(order): complex(*parts) for order, parts in orders.items() if order.isdecimal() and parts.size == 2}


def _learned(controller: Controller) -> Learned:
    if isinstance(controller, AngleController):
        state = controller.shaft_state()
        if state is None:
            return Learned()
        return Learned({name: np.array([value]) for name, value in state.modes.items()}, state.angle)
    if _is_by_angle(controller):
        return Learned(
            dict(zip(_order_names(controller), np.frombuffer(controller._follower()[3]).reshape(-1, 2), strict=True)),
            0.0,
        )
    return Learned({name: controller.past(name) for name in controller.assembly.learned})


def save_state(
    path: str | os.PathLike[str], settings: Settings, controllers: Mapping[str, Controller | Learned]
) -> None:
    """`controllers` are keyed by joint, and may be a `snapshot` of them."""
    joints = {}
    for joint, each in controllers.items():
        learned = each if isinstance(each, Learned) else _learned(each)
        signals = {name: values.tolist() for name, values in sorted(learned.signals.items())}
        joints[joint] = {"angle": learned.angle, "signals": signals}
    given = {"format_version": settings["format_version"], **settings.given}
    content = {"settings": {name: _plain(value) for name, value in given.items()}, "joints": joints}
    document = {"format": FORMAT, "format_version": FORMAT_VERSION, "sha256": _checksum(content), "content": content}
    try:
        write_atomically(Path(path).expanduser(), json.dumps(document, indent=1).encode() + b"\n")
    except OSError as error:
        raise SettingsError(f"{path}: cannot be written: {error.strerror}") from None


def _plain(value: Any) -> Any:
    """JSON has no infinity, and settings take it as text."""
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, float) and math.isinf(value) else value


def _checksum(content: Any) -> str:
    """Of the values, so that it survives other line ends, indentation or order of keys."""
    return hashlib.sha256(json.dumps(content, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def load_state(path: str | os.PathLike[str]) -> SavedState:
    try:
        content = _checked_content(Path(path).expanduser())
        joints = {joint: _read_joint(**entry) for joint, entry in content["joints"].items()}
        return SavedState(Path(path), load_settings(dict(content["settings"])), joints)
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    except OSError as error:
        raise SettingsError(f"{path}: cannot be read: {error.strerror}") from None
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError):
        raise SettingsError(f"{path}: is damaged: its content is not that of a saved state") from None


def _checked_content(path: Path) -> Any:
    if path.stat().st_size > _MAX_BYTES:
        raise SettingsError(f"is over {_MAX_BYTES // 1_000_000} MB, too large for a saved state")
    text = decode(path.read_bytes())
    if not text.strip():
        raise SettingsError("is empty")
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        if FORMAT in text:
            raise SettingsError(f"is cut short or damaged at line {error.lineno}, column {error.colno}") from None
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise SettingsError("is not a saved state of repetitive_control")
    version = document.get("format_version")
    if type(version) is not int or version < 1:
        raise SettingsError(f"is damaged: its format_version is {version!r}")
    if version > FORMAT_VERSION:
        raise SettingsError(f"has format {version}, but this release reads up to {FORMAT_VERSION}; upgrade it")
    if document.get("sha256") != _checksum(document.get("content")):
        raise SettingsError("is damaged or was edited: its checksum does not match")
    return document["content"]


def _read_joint(angle: float | None, signals: Mapping[str, Any]) -> Learned:
    arrays = {name: np.array(values, float) for name, values in signals.items()}
    sound = all(values.ndim == 1 and values.size and np.isfinite(values).all() for values in arrays.values())
    if not sound or not (angle is None or math.isfinite(angle)):
        raise SettingsError("is damaged: a learned value is missing or not finite")
    return Learned(arrays, angle)


def restore(saved: SavedState, joint: str, design: Design, controller: Controller) -> str:
    """Load a joint's state into a fresh controller of `design`, if that is safe. Says what it did, or why not."""
    if reason := _obstacle(saved, joint, design, controller):
        return f"{joint} learns afresh instead of from {saved.path}, because {reason}."
    learned = saved.joints[joint]
    if _is_by_angle(controller):
        known = {f"{ORDER}{order}": amplitude for order, amplitude in whole_orders(learned).items()}
        controller._begin_with(np.array([known.get(name, 0) for name in _order_names(controller)], complex).view(float))
        return f"{joint} goes on from the correction in {saved.path}, by its angle."
    assert isinstance(controller, AngleController)
    assert learned.angle is not None
    controller.resume(ShaftState(learned.angle, {name: float(values[0]) for name, values in learned.signals.items()}))
    controller._restored = 1
    return f"{joint} goes on from the correction in {saved.path}, in phase with its shaft angle."


def _obstacle(saved: SavedState, joint: str, design: Design, controller: Controller) -> str:
    if joint not in saved.joints:
        return f"that file has no such joint, only {', '.join(saved.joints) or 'settings'}"
    if _is_by_angle(controller):
        before, now = saved.settings.of("joint", joint), design.settings.of("joint", joint)
        if changed := [name for name in before.differences(now) if name in _SAME_SHAFT]:
            return f"the design has changed in {', '.join(changed)}"
        return "" if whole_orders(saved.joints[joint]) else "the saved correction has no whole order"
    if not isinstance(controller, AngleController):
        return "it samples in time, so the phase of the saved correction is unknown"
    if saved.joints[joint].angle is None or whole_orders(saved.joints[joint]):
        return "the saved correction is tied to no shaft angle"
    if controller._started:
        return "its controller is running already"
    settings = design.settings.of("joint", joint)
    changed = [name for name in saved.settings.of("joint", joint).differences(settings) if name.startswith(_MUST_MATCH)]
    if changed:
        return f"the design has changed in {', '.join(changed)}"
    if settings["pole_placement.model"] == "harmonics" and any(harmonic % 1 for harmonic in settings["harmonics"]):
        return "a harmonic is not whole, so its phase depends on the count of turns"
    return ""
