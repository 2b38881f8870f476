"""redesign, and send the result to the running ros2_control plugin"""

from __future__ import annotations

import argparse

from ..export.controller_manager import CONTROLLER, shared_setting, update_rate
from .common import add_settings, chosen_settings, print_json
from .export import add_slowdown, joint_programs, left_behind
from .live import chosen_timeout


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_settings(parser)
    parser.add_argument("--controller", default=f"/{CONTROLLER}", help="the plugin's node (default: %(default)s)")
    parser.add_argument("--timeout", type=float, default=10.0, metavar="S", help="seconds to wait (default: 10)")
    add_slowdown(parser)


def execute(arguments: argparse.Namespace) -> int:
    timeout, settings = chosen_timeout(arguments), chosen_settings(arguments)
    settings.require("joints")
    designs, programs = joint_programs(settings, arguments.slowdown, untuned=True)
    rate = update_rate(designs, arguments.slowdown)
    interfaces = shared_setting(designs, "state_interface"), shared_setting(designs, "command_interface")
    from ..ros.sending import send_networks

    texts = {joint: program.text() for joint, program in programs.items()}
    send_networks(arguments.controller, texts, interfaces, timeout)
    methods, notes = {joint: design.method for joint, design in designs.items()}, left_behind(designs)
    if arguments.json:
        print_json({"controller": arguments.controller, "methods": methods, "step_rate": rate, "notes": notes})
    else:
        taken = [
            f"{arguments.controller} took {method} for {joint}, at {rate} Hz." for joint, method in methods.items()
        ]
        print("\n".join(f"  {line}" for line in (*taken, *notes)))
    return 0
