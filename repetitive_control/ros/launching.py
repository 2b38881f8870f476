"""What the launch files share."""

from __future__ import annotations

from typing import Any

from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown
from launch_ros.actions import LifecycleNode, Node

from launch import LaunchContext, LaunchDescription

from ..designing.examples import example
from ..designing.settings_files import DEFAULT_NODE, load_settings

PACKAGE = "repetitive_control"
# A fake machine's time and faults are not those of a real robot in the same domain.
_KEPT_INSIDE = [("/clock", "clock"), ("/diagnostics", "diagnostics")]


def arguments(**declared: tuple[str | None, str]) -> list[DeclareLaunchArgument]:
    """Each keyword is an argument's name, with its default (None if it is required) and description."""
    return [
        DeclareLaunchArgument(name, default_value=value, description=text) for name, (value, text) in declared.items()
    ]


def _end_if_refused(event: Any, context: LaunchContext) -> Shutdown | None:
    """The node has said why. Any other end of it leaves the rest of a cell running."""
    return Shutdown() if event.returncode == 2 and not context.is_shutdown else None


def how_to_watch(namespace: str, name: str = DEFAULT_NODE) -> LogInfo:
    node = "/".join(filter(None, (namespace.strip("/"), name)))
    return LogInfo(msg=f"To watch it: repetitive-control watch --controller /{node}")


def controller(parameters: dict[str, Any], namespace: str, name: str = DEFAULT_NODE, **options: Any) -> LifecycleNode:
    return LifecycleNode(
        package=PACKAGE,
        executable="controller",
        name=name,
        namespace=namespace,
        parameters=[parameters],
        output="screen",
        **{"on_exit": _end_if_refused, **options},
    )


def fake_machine(
    hardware: str, default_method: str, *, lockstep: bool, settings: str = "", **changes: Any
) -> LaunchDescription:
    """The controller on the fake hardware, with the example `settings`, or else those for the chosen method."""

    def nodes(context: LaunchContext) -> list[Any]:
        given = context.launch_configurations
        path = example(settings or f"{hardware}_{given['method']}")
        parameters = {
            "settings_file": str(path if path.is_file() else example(f"{hardware}_{default_method}")),
            "method": given["method"],
            "autostart": given["autostart"],
            "simulation.hardware": hardware,
            "simulation.lockstep": given["lockstep"],
            **changes,
        }
        loaded = load_settings(parameters["settings_file"], {**parameters, "settings_file": None})
        if loaded["simulation.lockstep"]:  # a slow step of the simulation is no fault of the sensor
            parameters["sensor_timeout"] = 10.0
        machine = Node(
            package=PACKAGE,
            executable="fake_hardware",
            namespace=given["namespace"],
            parameters=[parameters],
            output="screen",
            remappings=_KEPT_INSIDE,
            on_exit=lambda _, context: None if context.is_shutdown else Shutdown(),
        )
        node = controller(parameters, given["namespace"], remappings=_KEPT_INSIDE)
        return [how_to_watch(given["namespace"]), machine, node]

    declared = arguments(
        method=(default_method, "The control method."),
        namespace=("", "The namespace of both nodes."),
        autostart=("true", "Configure and activate the controller."),
        lockstep=(str(lockstep).lower(), "The hardware waits for each command, instead of following the wall clock."),
    )
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
