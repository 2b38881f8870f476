"""run the controller and the fake hardware as two ROS nodes, switch methods, and compare them"""

from __future__ import annotations

import argparse
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..designing.examples import example
from ..designing.settings_files import load_settings
from ..settings import Settings
from ..simulation.machine import Machine
from ..simulation.settings import build_any_machine
from . import comparison
from .common import add_json, image_file, print_json


@dataclass(frozen=True)
class Demo:
    title: str
    example: str
    unit: str
    highest: float  # Hz, in the spectrum
    methods: dict[str, int]  # in order, with the samples for each
    steady: int  # samples that hold a whole number of periods, where the period is steady
    changes: dict[str, Any] = field(default_factory=dict)
    remark: str = ""


DEMOS = {
    "galvo": Demo(
        "Fake galvo at 16 kHz: cross-talk from Y on X",
        "galvo_multirate",
        "V",
        8000,
        {"none": 1200, "multirate": 5200, "harmonic": 2000},
        400,
        remark="What harmonic leaves is the scan's own 600 Hz, which is not among its lines.",
    ),
    "pump": Demo(
        "Fake pump at half a turn a second: speed ripple",
        "pump_harmonic",
        "rad/s",
        10,
        {"none": 600, "plug_in": 1600, "harmonic": 2000},
        200,
    ),
    "stage": Demo(
        "Fake stage: a vibration at 1.8 times the Nyquist frequency, seen between the samples too",
        "stage_mr_fmdob",
        "",
        9000,
        {"none": 300, "harmonic": 600, "mr_fmdob": 700},
        200,
        {"command_output": "trajectory"},
        "harmonic cancels the alias: the samples read zero while the stage shakes more.",
    ),
    "motor": Demo(
        "Fake motor with cogging, through a ramp and a reversal: speed error",
        "motor_angle",
        "rad/s",
        160,
        {"none": 3200, "harmonic": 4800},
        3200,
        remark="The correction is learned by the shaft's angle.",
    ),
    "inverter": Demo(
        "Fake inverter on a grid that wanders round 50 Hz: current error",
        "inverter_frequency",
        "A",
        800,
        {"none": 1200, "harmonic": 2400},
        800,
        remark="The correction follows the frequency that the inverter publishes.",
    ),
    "arm": Demo(
        "Fake arm in MuJoCo, picking and placing with uneven pauses: error of the shoulder",
        "arm_trigger",
        "rad",
        10,
        {"none": 870, "classic": 2100},
        870,
        remark="All three joints learn. Each cycle starts at a trigger.",
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("hardware", nargs="?", choices=DEMOS, default="galvo")
    parser.add_argument("-o", "--plot", type=image_file, metavar="FILE", help="default: <hardware>_demo.png")
    add_json(parser)


def _references(machine: Machine, settings: Settings, times: np.ndarray) -> np.ndarray:
    """The first joint's."""
    if machine.cues is None:
        return np.full(times.size, settings["setpoint"])
    given = (machine.cues(round(time * settings["sample_rate"])).references for time in times)
    return np.array([each[0] if each else settings["setpoint"] for each in given])


def execute(arguments: argparse.Namespace) -> int:
    from ..ros.lockstep import lockstep_rig

    demo, path = DEMOS[arguments.hardware], arguments.plot or Path(f"{arguments.hardware}_demo.png")
    settings = load_settings(example(demo.example))
    rate = settings["sample_rate"]
    changes = {"method": "none", "simulation.hardware": arguments.hardware, **demo.changes}
    machine = build_any_machine(settings.changed(changes))  # says what is missing before any node starts
    stretches = []
    print("Starting the controller and the fake hardware, on localhost in a ROS domain of their own.", file=sys.stderr)
    with lockstep_rig(example(demo.example), changes) as rig:
        for method, samples in demo.methods.items():
            print(f"  method := {method}, for {samples} samples", file=sys.stderr)
            rig.set({"method": method})
            record = rig.run(samples, rate)
            ticks = record.shape[1] // 2 - 1
            error = (_references(machine, settings, record[:, 0])[:, None] - record[:, -ticks:]).ravel()
            stretches.append(comparison.Stretch(method, record[0, 0], rate * ticks, error, demo.steady * ticks))

    if not arguments.json:
        print(f"\n{demo.title} (simulated)\n\n{comparison.describe(stretches)}\n")
    comparison.plot(stretches, path, demo.title, demo.unit, demo.highest)
    if arguments.json:
        print_json({"hardware": arguments.hardware, "methods": comparison.figures(stretches), "plot": str(path)})
    else:
        print(f"{demo.remark}\nThe plot is in {path}.".lstrip())
    return 0
