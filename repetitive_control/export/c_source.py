"""A controller as two C files: the runtime, constant tables and static memory."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from importlib import resources
from string import Template

import numpy as np

from ..kernel import Runner, _binding
from ..kernel.plan import SOURCES, Outline, Plan, Protection, numbers_of, table_of, traits_of
from ..kernel.runner import lay_out
from ..settings import SettingsError
from .program import Program

# Files or symbols with these names would hide those that the runtime uses.
_TAKEN = ("rc", "math", "stddef", "stdint", "string", "features")
_RUNTIME = ("kernel", "wave", "controller", "guard", "motion", "sensor", "axis", "loop")
# For each source of the phase: the files that it adds, its structure and its kind.
_FOLLOWERS = {
    "angle": (("orders", "shaft"), "rc_shaft", "rc_by_angle"),
    "frequency": (("orders", "shaft"), "rc_shaft", "rc_by_frequency"),
    "error": (("orders", "tones"), "rc_tones", "rc_by_error"),
    "trigger": (("schedule", "cycles"), "rc_cycles", "rc_by_cycle"),
    "reference": (("schedule", "cycles"), "rc_cycles", "rc_by_cycle"),
}
# Of the runtime's structures with 64-bit pointers: the numbers, and the other bytes.
_STATE, _WAVE = (82, 448), (8, 64)


def c_files(program: Program, name: str, real: str = "double") -> dict[str, str]:
    """The text of each file, by its name. For float, the program is one from `single_precision.rounded`."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) or name.lower() in _TAKEN or name.lower().startswith("rc_"):
        raise SettingsError(
            f"--name {name}: must be a letter and then letters, digits or _, "
            f"none of {', '.join(_TAKEN)}, and not start with rc_"
        )
    sizes, (plan, protection) = program.sizes(), _runtime_of(program)
    index, signals, terms, reals = lay_out(program.network)

    def row(values: Iterable[float]) -> str:
        return ", ".join(str(value) if isinstance(value, int) else _literal(value, real) for value in values)

    def rows(records: Sequence[Iterable[float]]) -> str:
        """C has no empty array."""
        return "\n".join(f"    {{{row(record)}}}," for record in records or [[0]])

    (controller_size, axis_size, follower_size, _), numbers = _storage(program), plan.numbers or (0,)
    source = SOURCES[plan.phasing.source if plan.phasing else 0]
    files, structure, kind = _FOLLOWERS.get(source, ((), "", ""))
    fields = {
        "name": name,
        "NAME": name.upper(),
        "real": real,
        "rate": repr(float(program.step_rate)),
        "steps": program.steps_per_sample,
        "runtime": _runtime_source(files),
        "SOURCE": source.upper(),
        "follower": structure or "void",
        "kind": kind or "nothing",
        "follower_storage": follower_size,
        "phasing": row(numbers_of(plan.phasing, index)) if plan.phasing else "0",
        "gains": "\n".join(f"    {row(numbers[at : at + 4])}," for at in range(0, len(numbers), 4)),
        "gain_count": len(plan.numbers),
        "signals": "\n".join(
            f"    {{{row(signal)}}}, /* {re.sub(r'[^A-Za-z0-9_./ +-]', '_', label)} */"
            for label, signal in zip(index, signals.tolist(), strict=True)
        ),
        "terms": rows(terms.tolist()),
        "reals": "\n".join(f"    {row(reals[at : at + 4].tolist())}," for at in range(0, reals.size, 4)),
        "sizes": row(int(sizes[key]) for key in ("signals", "terms", "numbers", "inputs", "memory", "period")),
        # With no hand-over, it is enough to know which signals are a learner's.
        "traits": rows([(0, 0, learned) for learned in traits_of(program.labels, index)["learned"].tolist()]),
        "parts": rows([numbers_of(part, index) for part in plan.parts]),
        "lines": rows([numbers_of(line, index) for line in plan.lines]),
        "counts": row([len(plan.parts), len(plan.lines)]),
        "outline": row(numbers_of(plan.outline, index)),
        "protection": row(numbers_of(protection, index)),
        "memory": sizes["memory"],
        "cursors": sizes["signals"],
        "waves": max(len(plan.parts), 1),
        "storage": controller_size + axis_size,
        "axis_storage": controller_size,
    }
    folder = resources.files("repetitive_control.export")
    return {
        f"{name}.{suffix}": Template((folder / f"controller.{suffix}.in").read_text("utf-8")).substitute(fields)
        for suffix in "hc"
    }


def without_rollback(program: Program) -> Program:
    """With no tables of a period. Lines take little memory, and stay."""
    plan, protection = _runtime_of(program)
    if not any(part.length for part in plan.parts):
        return program
    parts = tuple(replace(part, length=0) for part in plan.parts)
    return replace(
        program,
        plan=replace(plan, outline=replace(plan.outline, remembers=0), parts=parts),
        protection=replace(protection, rolls_back=0, freezable=0),
    )


def without_motion_record(program: Program) -> Program:
    plan, protection = _runtime_of(program)
    return replace(program, plan=plan, protection=replace(protection, period=0.0))


def footprint(program: Program, real: str) -> dict[str, int]:
    """The bytes that change, and those of the constant tables. A follower's structure counts as it is in double."""
    sizes, width = program.sizes(), np.dtype(np.float32 if real == "float" else np.float64).itemsize
    plan, _ = _runtime_of(program)
    waves = max(len(plan.parts), 1)
    *storage, follower_bytes = _storage(program)
    numbers = sizes["memory"] + sum(storage) + _STATE[0] + waves * _WAVE[0]
    constants = sizes["numbers"] + 7 * sizes["signals"] + 2 * len(plan.parts) + len(plan.lines)
    wholes = 12 * sizes["signals"] + 6 * sizes["terms"] + 8 * len(plan.parts) + 2 * len(plan.lines)
    return {
        "ram_bytes": numbers * width + sizes["signals"] * 8 + _STATE[1] + waves * _WAVE[1] + follower_bytes,
        "table_bytes": constants * width + wholes * 4,
    }


def _runtime_of(program: Program) -> tuple[Plan, Protection]:
    """Exported C is never retuned, so it needs no memory for a fade. A program of version 1 is not protected."""
    bare = Outline(program.step_rate, 0.0, program.ticks_per_step, program.steps_per_sample, program.output)
    plan = program.plan or Plan(bare)
    protection = replace(program.protection or Protection(), setpoint=program.setpoint)
    return replace(plan, outline=replace(plan.outline, fade_steps=0)), protection


def _storage(program: Program) -> tuple[int, int, int, int]:
    """The numbers of the controller, the axis and the follower, and the bytes of the last one's structure."""
    plan, protection = _runtime_of(program)
    runner = Runner(program.network, program.output, plan=plan)
    axis = _binding.Axis(runner, table_of(Protection, [protection], {}), None)
    return runner._storage(), axis._storage(), *(runner._follower()[1:3] if plan.phasing else (0, 0))


def _runtime_source(more: Sequence[str]) -> str:
    """In one piece, with every function static, so that several exports link together."""
    folder, seen = resources.files("repetitive_control.kernel"), set()

    def text(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        own = (folder / name).read_text("utf-8")
        own = re.sub(r'#ifdef __cplusplus\n(extern "C" \{|\})\n#endif\n', "", own)
        own = re.sub(r"^extern const .*\n", "", own, flags=re.MULTILINE)
        own = re.sub(r"^(?=const rc_follower_kind rc_by)", "static ", own, flags=re.MULTILINE)
        own = re.sub(r"^(?!static|typedef)(?=\w[\w ]*[ *]rc_\w+\()", "static ", own, flags=re.MULTILINE)
        return re.sub(r'#include "(.*)"\n', lambda match: text(match[1]), own)

    return "\n".join(text(f"rc_{name}.c") for name in (*_RUNTIME, *more))


def _literal(value: float, real: str) -> str:
    """Hexadecimal, because C leaves it to the compiler how a decimal constant is rounded."""
    if not math.isfinite(value):
        return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
    if real == "float":
        return re.sub(r"\.?0*p", "p", float(np.float32(value)).hex()) + "f"
    return re.sub(r"\.?0*p", "p", float(value).hex())
