"""start the controller node, where there is no ros2 command"""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path

from ..designing.settings_files import DEFAULT_NODE, load_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("settings", help="a settings file")
    parser.add_argument("--ros-args", nargs=argparse.REMAINDER, default=[], help="passed on to ROS")


def execute(arguments: argparse.Namespace) -> int:
    path = Path(arguments.settings).expanduser().absolute()
    name = next((word.split(":=")[1] for word in arguments.ros_args if word.startswith(("__node:=", "__name:="))), None)
    namespace = next((word.split(":=")[1] for word in arguments.ros_args if word.startswith("__ns:=")), "")
    load_settings(path, node=f"{namespace.rstrip('/')}/{name or DEFAULT_NODE}")  # a bad file ends the command here
    from ..ros.controller_node import main

    file = f"settings_file:={json.dumps(str(path), ensure_ascii=False)}"
    return main([sys.argv[0], "--ros-args", "-p", file, *arguments.ros_args])
