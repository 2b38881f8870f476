"""A cell of three fake machines, each with its controller in a namespace of its own.

With autostart:=false, a lifecycle manager of yours starts them.
"""

from pathlib import Path

from launch.actions import GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription
from repetitive_control.ros.launching import arguments

METHODS = {"galvo": "harmonic", "pump": "harmonic", "belt": "classic"}


def machine(name: str) -> GroupAction:
    given = {"namespace": [LaunchConfiguration("namespace"), f"/{name}"], "method": METHODS[name]}
    source = PythonLaunchDescriptionSource(str(Path(__file__).with_name(f"{name}.launch.py")))
    return GroupAction([IncludeLaunchDescription(source, launch_arguments=given.items())])


def generate_launch_description() -> LaunchDescription:
    declared = arguments(
        namespace=("", "The namespace above those of the machines."),
        autostart=("true", "Configure and activate the controllers."),
    )
    return LaunchDescription([*declared, *map(machine, METHODS)])
