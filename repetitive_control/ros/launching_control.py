"""What the launch files of the ros2_control plugins share."""

from __future__ import annotations

import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_package_share_path
from launch.actions import OpaqueFunction, RegisterEventHandler
from launch.event_handlers import OnShutdown
from launch.substitutions import Command
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription

from ..designing.examples import example
from ..designing.protections import command_interface
from ..designing.settings_files import load_settings
from ..export.program import plant_program
from ..settings import SettingsError
from .launching import arguments, how_to_watch

PLUGINS = "repetitive_control_plugins"
# A fake machine's time, faults and frames are not those of a real robot in the same domain.
_GLOBAL_TOPICS = ("clock", "diagnostics", "tf", "tf_static")


class Bench:
    """A fake machine under the controller manager, as the launch arguments describe it."""

    def __init__(self, context: LaunchContext, slowdowns: dict[str, int]) -> None:
        self.given = given = context.launch_configurations
        self.machine = given["machine"]
        if self.machine not in slowdowns:
            raise SettingsError(f"machine: must be {' or '.join(slowdowns)}, not '{self.machine}'")
        path = example(f"{self.machine}_{given['method']}")
        self.path = path if path.is_file() else example(f"{self.machine}_harmonic")
        self.settings = load_settings(self.path, {"method": given["method"], "simulation.hardware": self.machine})
        self.slowdown = float(given["slowdown"] or slowdowns[self.machine])
        self.rate = self.settings["sample_rate"] / self.slowdown
        if self.rate < 1 or self.rate % 1:
            raise SettingsError(f"slowdown: must leave a whole number of cycles a second, not {self.rate:g}")
        self.joints, self.command_interface = list(self.settings["joints"]), command_interface(self.settings)
        self.remappings = [(f"/{topic}", topic) for topic in _GLOBAL_TOPICS if given["namespace"].strip("/")]
        self.folder = Path(tempfile.mkdtemp(prefix="repetitive_control_"))

    def write(self, name: str, text: str) -> str:
        (self.folder / name).write_text(text)
        return str(self.folder / name)

    def actions(self, controllers: dict[str, tuple[str, dict[str, Any]]]) -> list[Any]:
        """Starts the manager, a joint_state_broadcaster and these controllers, each with its type and parameters."""
        controllers = {"joint_state_broadcaster": ("joint_state_broadcaster/JointStateBroadcaster", {}), **controllers}
        manager = {"update_rate": int(self.rate), **{name: {"type": kind} for name, (kind, _) in controllers.items()}}
        sections = {"controller_manager": manager, **{name: own for name, (_, own) in controllers.items() if own}}
        file = self.write(
            "controllers.yaml", yaml.safe_dump({f"/**/{n}": {"ros__parameters": own} for n, own in sections.items()})
        )
        network = self.write("plant.network", plant_program(self.settings, self.slowdown))
        urdf = get_package_share_path(PLUGINS) / "description" / f"{self.machine}.urdf.xacro"
        description = ParameterValue(Command(f"xacro '{urdf}' network_file:='{network}'"), value_type=str)
        common = {"namespace": self.given["namespace"], "remappings": self.remappings, "output": "screen"}
        # That the manager passes its own on to the controllers is deprecated.
        rules = " ".join(f"--remap {old}:={new}" for old, new in self.remappings)
        return [
            how_to_watch(self.given["namespace"]),
            Node(
                package="robot_state_publisher",
                executable="robot_state_publisher",
                parameters=[{"robot_description": description}],
                **common,
            ),
            Node(package="controller_manager", executable="ros2_control_node", parameters=[file], **common),
            Node(
                package="controller_manager",
                executable="spawner",
                arguments=[*controllers, "--param-file", file, *[f"--controller-ros-args={rules}"] * bool(rules)],
                **common,
            ),
            RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: shutil.rmtree(self.folder, ignore_errors=True))),
        ]


def bench_launch(
    start: Callable[[Bench], list[Any]], galvo_slowdown: int, **more: tuple[str, str]
) -> LaunchDescription:
    """The galvo is slowed, because few computers run the controller manager at 16 kHz."""
    slowdowns = {"galvo": galvo_slowdown, "pump": 1}
    declared = arguments(
        machine=("pump", "galvo or pump."),
        method=("harmonic", "The control method."),
        slowdown=("", f"How many times slower than real time to run; by default {galvo_slowdown} for the galvo."),
        namespace=("", "The namespace of all nodes."),
        **more,
    )
    return LaunchDescription([*declared, OpaqueFunction(function=lambda context: start(Bench(context, slowdowns)))])
