"""Holds the fake galvo at 16 kHz by the wall clock, in block mode, and reports the error and the late blocks."""

from __future__ import annotations

import argparse
import os
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import rclpy
from sensor_msgs.msg import JointState
from std_msgs.msg import Int64MultiArray

from repetitive_control import design, simulate
from repetitive_control.ros.isolation import child, isolate

from .measuring import BenchmarkError, example

_SETTINGS = example("galvo_harmonic_blocks")
_LEARNING = 4.0  # s, which count for the late blocks but not for the error


def _cpu_seconds(process: int) -> float:
    user, system = Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.streaming", description=__doc__)
    parser.add_argument("--seconds", type=float, default=60.0, help="how long to hold it once it has learned")
    seconds = parser.parse_args().seconds
    alone = design(_SETTINGS, {"method": "none"})
    uncorrected = simulate(alone, 1.0).error[-8000:].std()
    per_second = alone.sample_rate / alone.settings["block.size"]
    learning, held = round(_LEARNING * per_second), round(seconds * per_second)

    isolate()
    rclpy.init()
    node = rclpy.create_node("listener")
    errors: list[float] = []
    counts = [0, 0]

    def on_counts(message: Int64MultiArray) -> None:
        counts[:] = message.data

    node.create_subscription(Int64MultiArray, "fake_hardware/blocks", on_counts, 1)
    node.create_subscription(JointState, "measurement_blocks", lambda block: errors.append(np.var(block.position)), 500)
    with ExitStack() as stack:
        stack.callback(rclpy.try_shutdown)
        ros = ["--ros-args", "-p", f"settings_file:={_SETTINGS}", "-p", "autostart:=true", "--log-level", "warn"]
        controller, _ = (
            stack.enter_context(child([sys.executable, "-m", f"repetitive_control.ros.{name}_node", *ros]))
            for name in ("controller", "fake_hardware")
        )

        def until_played(blocks: int) -> None:
            deadline = time.monotonic() + 60 + blocks / per_second
            while counts[0] < blocks:
                if time.monotonic() > deadline:
                    raise BenchmarkError(f"only {counts[0]} of {blocks} blocks were played")
                rclpy.spin_once(node, timeout_sec=0.1)

        until_played(learning)
        errors.clear()
        start, used = time.monotonic(), _cpu_seconds(controller.pid)
        until_played(learning + held)
        elapsed, used = time.monotonic() - start, _cpu_seconds(controller.pid) - used
    print(
        f"{len(errors) / per_second * alone.sample_rate / elapsed:.0f} samples a second for {elapsed:.1f} s, at load "
        f"{os.getloadavg()[0]:.1f}. {1 - np.sqrt(np.mean(errors)) / uncorrected:.2%} of the periodic error is removed. "
        f"{counts[1]} of {counts[0]} blocks were late. The controller took {used / elapsed:.0%} of a core."
    )


if __name__ == "__main__":
    main()
