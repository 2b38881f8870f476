"""A controller, or all those of a loop, as two C files: the runtime, straight code, and static memory."""

from __future__ import annotations

import re
import zlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..settings import SettingsError
from .c_constants import constants_of
from .c_joint import Joint, runtime_of
from .c_layout import TARGETS, Layout
from .c_text import NAME, filled, named, runtime_text
from .program import Program
from .straight import comment, literal

# Files or symbols with these names would hide those that the runtime uses.
_TAKEN = ("rc", "math", "stddef", "stdint", "string", "features", "float")
_RUNTIME = tuple(f"rc_{name}.c" for name in ("wave", "controller", "guard", "motion", "sensor", "axis", "loop"))


class CSource:
    """`programs` is one controller, or a mapping from the joints of a loop to theirs; the functions then take arrays.

    For float, each program is one from `single_precision.rounded`. `bare` leaves out all protections.
    """

    def __init__(
        self, programs: Program | Mapping[str, Program], name: str, real: str = "double", bare: bool = False
    ) -> None:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) or name.lower() in _TAKEN:
            raise SettingsError(
                f"--name {name}: must be a letter and then letters, digits or _, and none of {', '.join(_TAKEN)}"
            )
        self._real, self._bare, self._together = real, bare, not isinstance(programs, Program)
        by_joint = {"": programs} if isinstance(programs, Program) else programs
        _check(list(by_joint.values()), self._together, bare)
        self._joints = {joint: Joint(each, at, real, bare) for at, (joint, each) in enumerate(by_joint.items())}
        tags = {"together" if self._together else "single", "bare" if bare else "protected", real}
        tags |= {"one" if len(by_joint) == 1 else "several", *(each.source for each in self._joints.values())}
        fields = self._fields()
        self._texts = {suffix: filled(f"controller.{suffix}.in", tags, fields) for suffix in "hc"}
        self.files = named(self._texts, name)

    def _fields(self) -> dict[str, Any]:
        joints, upper = list(self._joints.values()), NAME.upper()
        first, tables = joints[0].program, [member for joint in joints for member in joint.tables()]
        files = ["rc_signal.h", *(() if self._bare else _RUNTIME), *(file for joint in joints for file in joint.files)]
        declarations, runtime = runtime_text(files, constants_of(joints))
        return {
            "name": NAME,
            "NAME": upper,
            "real": self._real,
            "rate": repr(float(first.step_rate)),
            "steps": first.steps_per_sample,
            "count": len(joints),
            "order": "\n".join(comment(f"{at} {joint}") for at, joint in enumerate(self._joints)),
            "sources": "\n".join(dict.fromkeys(f"#define {upper}_BY_{joint.source.upper()}" for joint in joints)),
            "declarations": declarations,
            "runtime": runtime,
            "state": "\n".join(f"    {member};" for joint in joints for member in joint.state()),
            "tables": "\n".join(f"    {declaration};" for declaration, _ in tables),
            "values": "\n".join(f"    {value}," for _, value in tables),
            "joints": "\n".join(joint.functions() for joint in joints),
            "axes": ", ".join(f"&the.axes[{joint.place}]" for joint in joints),
            "kinds": "\n".join(dict.fromkeys(f"static const rc_follower_kind {j.kind};" for j in joints if j.kind)),
            "set_up": "\n".join(f"    set_up_{joint.place}();" for joint in joints),
            "ticks": "\n".join(
                f"    case {joint.place}: tick_{joint.place}(state, inputs); break;" for joint in joints
            ),
            "angles": "\n".join(
                f"    the.follower_{joint.place}.follower.angle = angles[{self._angle_of(joint)}];"
                for joint in joints
                if joint.source == "angle"
            ),
            "setpoint": literal(first.setpoint, self._real),
            "ticks_per_step": first.ticks_per_step,
            "output": joints[0].straight.index[first.output],
        }

    def _angle_of(self, joint: Joint) -> int:
        """The place of the joint that it follows. Its own stands for any that is not in this loop."""
        assert joint.plan.phasing is not None
        places = {zlib.crc32(name.encode()) >> 1: each.place for name, each in self._joints.items() if name}
        return places.get(joint.plan.phasing.joint, joint.place)

    def footprint(self) -> dict[str, Any]:
        """The bytes of static RAM and of constant tables on each of `TARGETS`; by themselves, on a 64-bit computer."""
        kinds, targets = len({joint.kind for joint in self._joints.values() if joint.kind}), {}
        for key, target in TARGETS.items():
            if self._real == "float" or target.double == 8:
                layout = Layout(self._texts["c"], self._real, target)
                tables = layout.size("the_tables") + (kinds and kinds * layout.size("rc_follower_kind"))
                tables += 0 if self._bare else len(self._joints) * target.pointer  # the_axes
                targets[key] = {"ram_bytes": layout.size("the") + tables * target.tables_in_ram, "table_bytes": tables}
        return {**targets["64-bit"], "targets": targets}


def _check(programs: list[Program], together: bool, bare: bool) -> None:
    outlines = [runtime_of(program)[0].outline for program in programs]
    for place, outline in enumerate(outlines):
        is_whole = together and (outline.joints, outline.place) == (len(outlines), place)
        if outline.coupling != outlines[0].coupling or (outline.coupling and not is_whole):
            raise SettingsError("joints: coupled joints were certified together, so they are exported as one loop only")
    if len({(program.step_rate, program.steps_per_sample) for program in programs}) > 1:
        raise SettingsError("--together: the joints differ in their rates, so they cannot take their steps together")
    if bare and (together or any(program.plan and program.plan.phasing for program in programs)):
        raise SettingsError("--bare: is for one joint to a file, which is not coupled and has the clock for its phase")


def c_files(program: Program, name: str, real: str = "double") -> dict[str, str]:
    """The text of each file, by its name."""
    return CSource(program, name, real).files


def footprint(program: Program, real: str) -> dict[str, int]:
    """The bytes that change, and those of the constant tables, on a 64-bit computer."""
    return CSource(program, "any", real).footprint()["targets"]["64-bit"]


def without_rollback(program: Program) -> Program:
    """With no tables of a period. Lines take little memory, and stay."""
    plan, protection = runtime_of(program)
    if not any(part.length for part in plan.parts):
        return program
    parts = tuple(replace(part, length=0) for part in plan.parts)
    return replace(
        program,
        plan=replace(plan, outline=replace(plan.outline, remembers=0), parts=parts),
        protection=replace(protection, rolls_back=0, freezable=0),
    )


def without_motion_record(program: Program) -> Program:
    plan, protection = runtime_of(program)
    return replace(program, plan=plan, protection=replace(protection, period=0.0))
