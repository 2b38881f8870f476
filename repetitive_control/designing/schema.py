"""Every setting there is. Each part declares its own, but for those that import this one."""

from __future__ import annotations

from dataclasses import replace

from ..loop import block_mode, phase, problem, reference
from ..methods import METHODS
from ..settings import Setting
from ..vision import settings as vision
from . import simulation_settings as simulation
from . import tuning_settings as tuning

FORMAT_VERSION = 1

GENERAL = (
    Setting("method", "text", "auto", "How to reject the periodic error.", choices=("auto", *METHODS)),
    *problem.SETTINGS,
    Setting("allow_uncertified", "flag", False, "Run a design that is not certified stable. It may run away."),
    Setting("format_version", "integer", FORMAT_VERSION, "Of this file.", at_least=1),
)

NODE = (
    Setting("joints", "texts", None, "The joints to control, in the order of the commands.", live=False),
    Setting(
        "state_interface",
        "text",
        "position",
        "The measured field of the JointState.",
        choices=("position", "velocity", "effort"),
        live=False,
        scopes=("joint",),
    ),
    Setting("sensor_timeout", "number", 0.5, "Time with no new measurement after which the loop stops.", "s", above=0),
    Setting(
        "safe_command",
        "number",
        None,
        "The last command when a loop with a baseline stops. If unset, a position drive holds, and others get 0.",
        scopes=("joint",),
    ),
    Setting("continuous", "flag", False, "The measurement is an angle in radians that wraps.", scopes=("joint",)),
    Setting(
        "max_jump",
        "number",
        None,
        "A larger change between two samples is not believed until it lasts. If unset, ten times what has been usual.",
        above=0,
        infinite=True,
        scopes=("joint",),
    ),
    Setting("guard", "flag", True, "Stop the learning if it makes the error grow.", scopes=("joint",)),
    Setting(
        "command_output",
        "text",
        "paced",
        "A sample's commands go to `commands` one by one, or to `joint_trajectory` together.",
        choices=("paced", "trajectory"),
    ),
    Setting(
        "trajectory_start",
        "text",
        None,
        "When a trajectory begins: on `arrival`, as `joint_trajectory_controller` needs it, or at the stamp of its "
        "`sample`, for hardware that buffers. If unset, `sample` for several commands a sample, and else `arrival`.",
        choices=("arrival", "sample"),
    ),
    Setting(
        "command_interface",
        "text",
        None,
        "The field of a trajectory point, and the interface that the plugin claims. If unset, `state_interface`.",
        choices=("position", "velocity", "effort"),
    ),
    Setting(
        "output_folder", "path", None, "Where the node writes; if unset, `repetitive_control/<node>` in ROS's home."
    ),
    Setting("state_file", "path", None, "Where `~/save` writes, and what configure restores if it exists."),
    Setting("autostart", "flag", False, "Configure and activate without a lifecycle manager."),
)

# What most users set. All others have defaults that seldom need a change.
ESSENTIAL = (
    *("sample_rate", "joints", "state_interface", "fundamental", "harmonics", "plant.response_files"),
    *("phase.source", "baseline.kp", "baseline.ki", "command_limits", "method", "autostart"),
)

GROUPS = {
    "The loop": GENERAL,
    "The phase": phase.SETTINGS,
    "The reference": reference.SETTINGS,
    "The node": NODE,
    "Block mode": block_mode.SETTINGS,
    "Cameras": vision.SETTINGS,
    "Autotune": tuning.SETTINGS,
    **{f"Method `{name}`": method.settings for name, method in METHODS.items() if method.settings},
    "Simulation and fake hardware": simulation.SETTINGS,
}

_OF_A_FAMILY = {
    "method",
    *problem.OWN_LINES,
    "wander",
    *(s.name for method in METHODS.values() for s in method.settings),
}

_OF_THE_NODE = {
    "sample_rate",
    "format_version",
    *(s.name for s in (*NODE, *block_mode.SETTINGS, *tuning.SETTINGS, *simulation.SETTINGS)),
}


def _scopes(setting: Setting) -> tuple[str, ...]:
    of_a_joint = setting.name not in _OF_THE_NODE or "joint" in setting.scopes
    return ("joint",) * of_a_joint + ("family",) * (setting.name in _OF_A_FAMILY)


DECLARATIONS = {
    setting.name: replace(setting, scopes=_scopes(setting)) for group in GROUPS.values() for setting in group
}
_BESIDE_THE_DESIGN = {
    "setpoint",
    "allow_uncertified",
    *(setting.name for setting in (*NODE, *vision.SETTINGS, *tuning.SETTINGS, *simulation.SETTINGS)),
}


def shapes_controller(name: str) -> bool:
    """Whether a change of this setting calls for a new design."""
    return name not in _BESIDE_THE_DESIGN
