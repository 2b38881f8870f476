"""write a certified design for ros2_control, as C for a microcontroller, or as JSON"""

from __future__ import annotations

import argparse
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..designing.coupled import in_single_precision
from ..designing.designer import Design, design
from ..designing.joints import design_joints
from ..export.c_layout import TARGETS
from ..export.c_source import CSource, without_motion_record, without_rollback
from ..export.controller_manager import controllers_yaml, network_name
from ..export.program import Program
from ..export.program_json import json_text
from ..export.single_precision import Rounding, check_rounding, rounded
from ..loop.coupled_plants import is_coupled
from ..loop.problem import has_plant
from ..recordings.writing import write_atomically
from ..settings import Settings, SettingsError
from .common import add_settings, chosen_settings, percent, print_json, table

_C_FLAGS = ("real", "name", "no-rollback", "no-motion-record", "bare", "together")


@dataclass
class _Export:
    files: dict[str, str] = field(default_factory=dict)
    figures: dict[str, dict[str, Any]] = field(default_factory=dict)  # for each joint
    notes: list[str] = field(default_factory=list)
    loop: dict[str, Any] = field(default_factory=dict)  # the figures of C with all joints in it

    def add(self, name: str, text: str) -> None:
        if name.lower() in map(str.lower, self.files):
            raise SettingsError(f"joints: two files would be named {name}; rename a joint")
        self.files[name] = text


def add_slowdown(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--slowdown", type=float, default=1.0, metavar="F", help="divide the rate by F, for a slowed simulation"
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_settings(parser)
    parser.add_argument("--to", required=True, choices=("ros2_control", "c", "json"), help="the form")
    parser.add_argument("-o", "--output", required=True, type=Path, metavar="DIR", help="the folder; made if absent")
    parser.add_argument("--real", choices=("double", "float"), help="for c: the type of the numbers (default: double)")
    parser.add_argument("--name", help="for c: the prefix of the files and functions (default: repetitive)")
    parser.add_argument(
        "--no-rollback",
        action="store_true",
        help="for c: keep no second copy of a period's correction, so the guard can only withdraw it",
    )
    parser.add_argument(
        "--no-motion-record",
        action="store_true",
        help="for c: keep no period of the reference, so the correction plays whatever the reference does",
    )
    parser.add_argument("--bare", action="store_true", help="for c: the network and its limits, with no protection")
    parser.add_argument("--together", action="store_true", help="for c: all joints as one loop, in one pair of files")
    add_slowdown(parser)


def joint_programs(
    settings: Settings, slowdown: float, untuned: bool = False
) -> tuple[dict[str, Design], dict[str, Program]]:
    """Both are keyed by joint. Settings that name none give one, named "controller". `untuned` needs no plant."""
    joints, designs, programs = settings["joints"], {}, {}
    if joints and (untuned or is_coupled(settings)):
        designs = dict(zip(joints, design_joints(settings), strict=True))
    for joint in joints or ("controller",):
        try:
            if joint not in designs:
                designs[joint] = design(settings, joint=joint if joints else None)
            programs[joint] = Program.of_design(designs[joint], slowdown, untuned)
        except SettingsError as error:
            raise SettingsError(f"joint {joint}: {error}" if settings.members("joint") else str(error)) from None
    return designs, programs


def left_behind(designs: Mapping[str, Design]) -> list[str]:
    """What these settings ask of the node, and a network does not do."""
    notes = {
        "camera.measure": "The camera is not exported: the measurement has to arrive as a number.",
        "state_file": "`state_file` is not exported: the network starts with nothing learned.",
    }
    found = [note for name, note in notes.items() if any(each.settings[name] for each in designs.values())]
    if not all(has_plant(each.settings) for each in designs.values()):
        found.append("With no plant nothing is learned or certified. The verb autotune tunes the running plugin.")
    return found


def execute(arguments: argparse.Namespace) -> int:
    given = [f"--{flag}" for flag in _C_FLAGS if getattr(arguments, flag.replace("-", "_"))]
    if given and arguments.to != "c":
        raise SettingsError(f"{', '.join(given)}: applies only to --to c")
    folder, settings = arguments.output.expanduser().absolute(), chosen_settings(arguments)
    if folder.exists() and not folder.is_dir():
        raise SettingsError(f"-o {arguments.output}: is a file, not a folder")
    if arguments.to == "ros2_control":
        settings.require("joints")
    designs, programs = joint_programs(settings, arguments.slowdown, untuned=arguments.to == "ros2_control")
    export = _Export(notes=left_behind(designs))
    for joint, program in programs.items():
        export.figures[joint] = {"method": designs[joint].method, "step_rate": program.step_rate}
        export.figures[joint] |= {} if designs[joint].certificate.stable else {"certified": False}
    if arguments.to == "c":
        for asked, leaner in (
            (arguments.no_rollback, without_rollback),
            (arguments.no_motion_record, without_motion_record),
        ):
            programs = {joint: leaner(program) if asked else program for joint, program in programs.items()}
        _add_c(export, designs, programs, arguments)
    else:
        suffix, text = (".json", json_text) if arguments.to == "json" else (".network", Program.text)
        for joint, program in programs.items():
            export.add(network_name(joint, suffix), text(program))
        if arguments.to == "ros2_control":
            paths = [folder / name for name in export.files]
            export.add("controllers.yaml", controllers_yaml(designs, paths, arguments.slowdown))
        try:
            commands = max(program.steps_per_sample for program in programs.values())
            plant = text(Program.of_machine(settings, arguments.slowdown, commands))
        except SettingsError as error:
            export.notes.append(f"The simulated machine is not exported: {error}")
        else:
            export.add("plant" + suffix, plant)

    # Only now, so that a refusal leaves an earlier export as it is.
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in export.files.items():
        write_atomically(folder / name, content.encode())
    written = [str(folder / name) for name in export.files]
    if arguments.json:
        print_json({"files": written, "joints": export.figures, **export.loop, "notes": export.notes})
    else:
        parts = [_described(joint, figures) for joint, figures in export.figures.items()]
        parts += [f"  All joints together:{_memory(export.loop)}"] if export.loop else []
        print("\n".join([*parts, *(f"  {note}" for note in export.notes), *(f"  Wrote {path}" for path in written)]))
    return 0


def _add_c(
    export: _Export, designs: dict[str, Design], exact: dict[str, Program], arguments: argparse.Namespace
) -> None:
    name, real = arguments.name or "repetitive", arguments.real or "double"
    programs = {joint: rounded(program) if real == "float" else program for joint, program in exact.items()}
    if arguments.together or any(program.plan and program.plan.outline.coupling for program in programs.values()):
        sources = [(export.loop, CSource(programs, name, real, arguments.bare))]
    else:
        prefixes = [f"{name}_{re.sub(r'[^A-Za-z0-9]', '_', joint)}" for joint in programs]
        sources = [
            (export.figures[joint], CSource(program, prefix if len(programs) > 1 else name, real, arguments.bare))
            for prefix, (joint, program) in zip(prefixes, programs.items(), strict=True)
        ]
    for figures, source in sources:
        figures |= source.footprint()
        for file, text in source.files.items():
            export.add(file, text)
    coupled = next(iter(designs.values())).coupled
    if coupled and real == "float":
        if not in_single_precision(coupled).stable:
            raise SettingsError(
                "--real float: with its numbers rounded, the design is not certified stable. Use --real double"
            )
        export.notes.append("With its numbers rounded it is certified too. The float build itself was not run.")
    for joint, program in programs.items() if real == "float" and not coupled else ():
        export.figures[joint]["rounding"] = _as_dict(check_rounding(designs[joint], program))
    if arguments.bare:
        export.notes.append(
            "With --bare there is no guard, no check of the sensor, no gentle start and no safe command."
        )


def _memory(figures: Mapping[str, Any]) -> str:
    return "".join(
        f"\n    On {TARGETS[key].title}: {sizes['ram_bytes']} bytes of RAM"
        + (", with its tables" if TARGETS[key].tables_in_ram else f" and {sizes['table_bytes']} of tables")
        for key, sizes in figures.get("targets", {}).items()
    )


def _as_dict(rounding: Rounding) -> dict[str, Any]:
    lines = [{"frequency": at, "double": pair[0], "float": pair[1]} for at, pair in rounding.lines.items()]
    run = rounding.run and {"duration": rounding.duration, "double": rounding.run[0], "float": rounding.run[1]}
    return {"lines": lines, "run": run, "duration": rounding.duration}


def _described(joint: str, figures: Mapping[str, Any]) -> str:
    verdict = "certified stable" if figures.get("certified", True) else "not certified"
    text = f"  {joint}: {figures['method']}, {verdict}, {figures['step_rate']:g} steps a second"
    text += _memory(figures)
    if "rounding" not in figures or not figures["rounding"]["duration"]:
        return text
    lines, run = figures["rounding"]["lines"], figures["rounding"]["run"]
    worst = sorted(lines, key=lambda line: line["double"] - line["float"])[:1]
    rows = [(f"predicted at {line['frequency']:g} Hz, where rounding costs most", line) for line in worst]
    rows += [(f"after a simulated run of {run['duration']:.3g} s", run)] if run else []
    cells = [[title, percent(pair["double"]), percent(pair["float"])] for title, pair in rows]
    text += "\n\n" + table([["error left", "double", "float"], *cells]) + "\n"
    return text if run else text + "\n  The float build was not run, because there is no C compiler named cc."
