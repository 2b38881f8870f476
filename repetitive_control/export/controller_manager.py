"""The parameter file that puts exported networks into ros2_control's controller manager."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..designing.designer import Design
from ..designing.protections import command_interface
from ..loop.problem import has_plant
from ..settings import Settings, SettingsError

CONTROLLER, PLUGIN = "repetitive_controller", "repetitive_control_plugins/RepetitiveController"


def shared_setting(designs: Mapping[str, Design], name: str) -> str:
    settings = [design.settings for design in designs.values()]
    values = {command_interface(each) if name == "command_interface" else each[name] for each in settings}
    if len(values) > 1:
        raise SettingsError(f"{name}: one plugin has one for all its joints. Take one joint at a time, with --joint")
    return values.pop()


def update_rate(designs: Mapping[str, Design], slowdown: float) -> int:
    rates = sorted({design.command_rate / slowdown for design in designs.values()})
    if len(rates) > 1:
        listed = " and ".join(f"{rate:g}" for rate in rates)
        raise SettingsError(f"the joints have command rates of {listed} Hz. Take one joint at a time, with --joint")
    if not math.isclose(rates[0], round(rates[0]), rel_tol=1e-12):
        raise SettingsError(
            f"sample_rate: the command rate is {rates[0]:.12g} Hz, "
            "but the controller manager's update_rate is a whole number of Hz"
        )
    return round(rates[0])


def angle_joints(designs: Mapping[str, Design]) -> list[str]:
    """Those whose position gives a phase, or may turn out to when a joint with no plant is tuned."""

    def needs_one(settings: Settings) -> bool:
        may_turn = settings["phase.joint"] or settings["state_interface"] == "velocity"
        return settings["phase.source"] == "angle" or bool(may_turn and not has_plant(settings))

    needed = (each.settings["phase.joint"] or joint for joint, each in designs.items() if needs_one(each.settings))
    return list(dict.fromkeys(needed))


def network_name(joint: str, suffix: str = ".network") -> str:
    return re.sub(r"[^\w-]", "_", joint) + suffix


def controllers_yaml(
    designs: Mapping[str, Design],
    files: list[Path],
    slowdown: float,
    node: str = CONTROLLER,
    angles: Sequence[str] = (),
) -> str:
    """`designs` are keyed by joint, and there is a file for each. `angles` are read besides those that they need."""
    if len({str(file).lower() for file in files}) < len(files):
        raise SettingsError("joints: two files would have one name; rename a joint")
    for design in designs.values():
        # A baseline on a speed may give a speed or a torque, and the wrong one would be obeyed.
        measured = design.settings["state_interface"]
        if design.problem.baseline and measured != "position" and not design.settings["command_interface"]:
            raise SettingsError(
                f"command_interface: is required, because it is not known what the baseline makes of a {measured}. "
                "Name the interface that the plant's input is"
            )
    parameters = {
        "joints": list(designs),
        "state_interface": shared_setting(designs, "state_interface"),
        "command_interface": shared_setting(designs, "command_interface"),
        "angle_joints": list(dict.fromkeys([*angles, *angle_joints(designs)])),
        "network_files": [str(file.absolute()) for file in files],
    }
    if not parameters["angle_joints"]:  # ROS cannot tell the type of an empty list
        del parameters["angle_joints"]
    # Quoted as in JSON, because ROS reads a joint named y or on as a flag.
    lines = "".join(f"    {name}: {json.dumps(value, ensure_ascii=False)}\n" for name, value in parameters.items())
    namespace, slash, name = node.strip("/").rpartition("/")
    place = f"/{namespace}/" if slash else ""
    return (
        f"{place}controller_manager:\n  ros__parameters:\n    update_rate: {update_rate(designs, slowdown)}\n"
        f"    {name}:\n      type: {PLUGIN}\n\n{place}{name}:\n  ros__parameters:\n{lines}"
    )
