"""simulate the loop without ROS, under the baseline alone and with the method"""

from __future__ import annotations

import argparse

import numpy as np

from ..designing.designer import Design, design
from ..loop.phase import CYCLES, speed_range
from ..simulation.runner import Run, simulate
from . import comparison
from .common import add_settings, designed, image_file, output_file, print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_settings(parser)
    parser.add_argument("--duration", type=float, metavar="SECONDS", help="instead of simulation.duration")
    parser.add_argument("--plot", type=image_file, metavar="FILE", help="draw the error and its spectrum")
    parser.add_argument("--csv", type=output_file, metavar="FILE", help="write the run, a row for each sample")


def compare(chosen: Design, duration: float | None = None) -> tuple[Run, list[comparison.Stretch]]:
    """The design's run, and its error after that of the baseline alone. The last fifth is the steady state."""
    run = simulate(chosen, duration)
    runs = {"none": run}
    if chosen.method != "none":
        baseline = design(chosen.settings, {"method": "none"})
        runs = {"none": simulate(baseline, run.time.size / run.sample_rate), chosen.method: run}
    return run, [
        comparison.Stretch(method, 0.0, each.output_rate, each.true_error, max(each.output.size // 5, 1))
        for method, each in runs.items()
    ]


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
    run, stretches = compare(chosen, arguments.duration)
    hardware, duration = chosen.settings["simulation.hardware"], run.time.size / run.sample_rate
    if arguments.plot:
        comparison.plot(stretches, arguments.plot, f"Simulated {hardware}", "", highest_of_interest(chosen))
    if arguments.csv:
        columns = (run.time, run.reference, run.measurement, run.command[:: chosen.assembly.commands_per_sample])
        header = "time,reference,measurement,command"
        np.savetxt(arguments.csv, np.column_stack(columns), "%.17g", ",", header=header, comments="")
    certificate = chosen.certificate
    if arguments.json:
        baseline, *_, result = comparison.figures([stretches[0], stretches[-1]])
        facts = {"hardware": hardware, "duration": duration, "stable": certificate.stable, "found": run.found}
        print_json({**result, **facts, "baseline": baseline, "notes": chosen.notes})
    else:
        print(f"  Simulated {hardware}, {duration:g} s. The true output over the last fifth:\n")
        print(comparison.describe(stretches))
        for name, value in run.found.items():
            print(f"\n  Found: {name} {value:.6g}")
        for note in chosen.notes if certificate.stable else (f"NOT CERTIFIED: {certificate.reason}.",):
            print(f"\n  Note: {note}")
    return 0 if certificate.stable else 1
