"""A fake machine with the Python node, between joint_state_broadcaster and forward_command_controller."""

from typing import Any

from launch import LaunchDescription
from repetitive_control.ros.launching import controller
from repetitive_control.ros.launching_control import Bench, bench_launch


def start(bench: Bench) -> list[Any]:
    if bench.slowdown != 1 and bench.settings["plant.domain"] == "s":
        raise ValueError("slowdown: the node can only run a plant in z slowly")
    parameters = {
        "settings_file": str(bench.path),
        "method": bench.given["method"],
        "autostart": True,
        "sample_rate": bench.rate,
        "fundamental": bench.settings["fundamental"] / bench.slowdown,
        # A command that comes by a topic is written in the next cycle.
        "plant.delay": bench.settings["plant.delay"] * bench.slowdown + 1 / bench.rate,
    }
    if bench.machine == "galvo":  # with that delay, the paper's unit gain has a peak sensitivity of 8
        parameters["baseline.num"] = [0.5]
    forward = {"joints": bench.joints, "interface_name": bench.command_interface}
    remappings = [("commands", "forward_command_controller/commands"), *bench.remappings]
    return [
        *bench.actions(
            {"forward_command_controller": ("forward_command_controller/ForwardCommandController", forward)}
        ),
        controller(parameters, bench.given["namespace"], remappings=remappings),
    ]


def generate_launch_description() -> LaunchDescription:
    return bench_launch(start, galvo_slowdown=320)  # each answer must come within a cycle
