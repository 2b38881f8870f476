"""simulate the loop without ROS, under the baseline alone and with the method"""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np

from ..designing.designer import Design, design
from ..loop.phase import CYCLES, speed_range
from ..simulation.runner import Run, simulate_joints
from . import comparison
from .common import add_settings, designed, image_file, output_file, print_json
from .summary import notes_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_settings(parser)
    parser.add_argument("--duration", type=float, metavar="SECONDS", help="instead of simulation.duration")
    parser.add_argument("--plot", type=image_file, metavar="FILE", help="draw the error and its spectrum")
    parser.add_argument("--csv", type=output_file, metavar="FILE", help="write the run, a row for each sample")


def compare(chosen: Design, duration: float | None = None) -> tuple[Run, list[comparison.Stretch]]:
    """The design's run, and its error after that of the baseline alone. The last fifth is the steady state."""
    return _compare_joints(chosen, duration)[chosen.joint]


def _compare_joints(chosen: Design, duration: float | None) -> dict[str, tuple[Run, list[comparison.Stretch]]]:
    """The same for each of coupled joints."""
    runs, learns = simulate_joints(chosen, duration), any(joint.method != "none" for joint in chosen.joints)
    before = simulate_joints(_baseline_of(chosen), runs[0].time.size / chosen.sample_rate) if learns else runs

    def stretch(method: str, run: Run) -> comparison.Stretch:
        return comparison.Stretch(method, 0.0, run.output_rate, run.true_error, max(run.output.size // 5, 1))

    return {
        joint.joint: (run, [stretch("none", plain), *[stretch(joint.method, run)] * learns])
        for joint, run, plain in zip(chosen.joints, runs, before, strict=True)
    }


def _baseline_of(chosen: Design) -> Design:
    if not chosen.coupled:
        return design(chosen.settings, {"method": "none"})
    return design(chosen.coupled.problem.settings, {f"joint.{each.joint}.method": "none" for each in chosen.joints})


def _figures(stretches: list[comparison.Stretch]) -> dict[str, Any]:
    baseline, result = comparison.figures([stretches[0], stretches[-1]])
    return {**result, "baseline": baseline}


def highest_of_interest(chosen: Design) -> float:
    lines, nyquist = chosen.problem.lines, chosen.sample_rate / 2
    if chosen.assembly.phasing:  # the lines move, and need not be listed
        settings, listed = chosen.settings, "harmonics" in chosen.settings.given
        if settings["phase.source"] in CYCLES:
            return min(max(2 * lines.max(), 30 * chosen.problem.fundamental), nyquist)
        order = (
            max(settings["harmonics"]) if listed or settings["phase.source"] != "angle" else settings["phase.orders"]
        )
        return min(1.3 * order * speed_range(settings)[1], nyquist)
    return max(1.3 * lines.max(), min(2 * lines.max(), nyquist)) if lines.size else nyquist


def execute(arguments: argparse.Namespace) -> int:
    chosen = designed(arguments)
    joints = _compare_joints(chosen, arguments.duration)
    run, stretches = joints[chosen.joint]
    hardware, duration = chosen.settings["simulation.hardware"], run.time.size / run.sample_rate
    if arguments.plot:
        comparison.plot(stretches, arguments.plot, f"Simulated {hardware}", "", highest_of_interest(chosen))
    if arguments.csv:
        columns = (run.time, run.reference, run.measurement, run.command[:: chosen.assembly.commands_per_sample])
        header = "time,reference,measurement,command"
        np.savetxt(arguments.csv, np.column_stack(columns), "%.17g", ",", header=header, comments="")
    certificate, notes = chosen.certificate, list(notes_of(chosen))
    if arguments.json:
        facts = {"hardware": hardware, "duration": duration, "stable": certificate.stable, "found": run.found}
        each = {"joints": {name: _figures(own) for name, (_, own) in joints.items()}} if chosen.coupled else {}
        print_json({**_figures(stretches), **facts, **each, "notes": notes})
    else:
        print(f"  Simulated {hardware}, {duration:g} s. The true output over the last fifth:")
        for name, (_, own) in joints.items():
            print(f"\n  Joint {name}" * bool(chosen.coupled), comparison.describe(own), sep="\n")
        for name, value in run.found.items():
            print(f"\n  Found: {name} {value:.6g}")
        for note in notes if certificate.stable else (f"NOT CERTIFIED: {certificate.reason}.",):
            print(f"\n  Note: {note}")
    return 0 if certificate.stable else 1
