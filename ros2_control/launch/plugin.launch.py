"""A fake machine with the controller plugin in the controller manager's loop."""

from typing import Any

from launch import LaunchDescription
from repetitive_control import design
from repetitive_control.export.program import controller_program
from repetitive_control.ros.launching_control import PLUGINS, Bench, bench_launch


def start(bench: Bench) -> list[Any]:
    own = {
        "joints": bench.joints,
        "state_interface": bench.settings["state_interface"],
        "command_interface": bench.command_interface,
        "network_files": [
            bench.write("controller.network", controller_program(design(bench.settings), bench.slowdown))
        ],
    }
    controllers = {"repetitive_controller": (f"{PLUGINS}/RepetitiveController", own)}
    if bench.given["trajectory"].lower() == "true":
        if bench.machine != "galvo":
            raise ValueError("trajectory: needs a machine that follows positions, which is the galvo")
        chained = {
            "joints": list(bench.joints),
            "command_joints": [f"repetitive_controller/{joint}" for joint in bench.joints],
            "command_interfaces": ["position"],
            "state_interfaces": ["position"],
        }
        controllers["joint_trajectory_controller"] = ("joint_trajectory_controller/JointTrajectoryController", chained)
    return bench.actions(controllers)


def generate_launch_description() -> LaunchDescription:
    return bench_launch(
        start, galvo_slowdown=80, trajectory=("false", "Feed the plugin from a joint_trajectory_controller.")
    )
