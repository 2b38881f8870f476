"""The parameter file that puts exported networks into ros2_control's controller manager."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from pathlib import Path

from ..designing.designer import Design
from ..designing.protections import command_interface
from ..settings import SettingsError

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
    """Those whose position gives a phase."""
    needed = (
        design.settings["phase.joint"] or joint
        for joint, design in designs.items()
        if design.settings["phase.source"] == "angle"
    )
    return list(dict.fromkeys(needed))


def controllers_yaml(designs: Mapping[str, Design], files: list[Path], slowdown: float) -> str:
    """`designs` are keyed by joint, and there is a file for each."""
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
        "angle_joints": angle_joints(designs),
        "network_files": [str(file.absolute()) for file in files],
    }
    if not parameters["angle_joints"]:  # ROS cannot tell the type of an empty list
        del parameters["angle_joints"]
    # Quoted as in JSON, because ROS reads a joint named y or on as a flag.
    lines = "".join(f"    {name}: {json.dumps(value, ensure_ascii=False)}\n" for name, value in parameters.items())
    return (
        f"controller_manager:\n  ros__parameters:\n    update_rate: {update_rate(designs, slowdown)}\n"
        f"    {CONTROLLER}:\n      type: {PLUGIN}\n\n{CONTROLLER}:\n  ros__parameters:\n{lines}"
    )
