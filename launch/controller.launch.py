"""The controller alone, for your own hardware."""

from pathlib import Path
from typing import Any

from launch.actions import OpaqueFunction

from launch import LaunchContext, LaunchDescription
from repetitive_control.ros.launching import arguments, controller, how_to_watch

TOPICS = ("joint_states", "image", "commands", "joint_trajectory")
OWN_TOPICS = ("reference", "cycle_start", "frequency")


def nodes(context: LaunchContext) -> list[Any]:
    given = context.launch_configurations
    parameters = {name: given[name] for name in ("method", "autostart", "use_sim_time") if given[name]}
    parameters["settings_file"] = str(Path(given["settings"]).expanduser().absolute())
    if "use_sim_time" in parameters:
        parameters["use_sim_time"] = parameters["use_sim_time"].lower() == "true"
    remappings = [(topic, given[topic]) for topic in TOPICS] + [(f"~/{topic}", given[topic]) for topic in OWN_TOPICS]
    place = given["namespace"], given["name"]
    return [how_to_watch(*place), controller(parameters, *place, remappings=remappings)]


def generate_launch_description() -> LaunchDescription:
    declared = arguments(
        settings=(None, "The settings file."),
        method=("", "The control method, if not the file's."),
        autostart=("", "true or false: configure and activate at once, if not as the file says."),
        namespace=("", "The node's namespace."),
        name=("repetitive_controller", "The node's name."),
        use_sim_time=("", "true to follow /clock."),
        **{topic: (f"~/{topic}", f"The topic of the {topic.replace('_', ' ')}.") for topic in OWN_TOPICS},
        **{topic: (topic, f"The topic to use for {topic}.") for topic in TOPICS},
    )
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
