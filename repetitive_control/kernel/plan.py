"""What the runtime has to know about a controller besides its network.

Each record mirrors the structure of its name in rc_plan.h, which explains the fields. Here a signal is given by name.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

MARGIN = 16  # RC_MARGIN
SOURCES = ("clock", "angle", "trigger", "reference", "frequency", "error")  # rc_source
MOST_COUPLED = 12  # RC_MOST_COUPLED
LONGEST_WAIT = 1 << 30
_TRAIT = np.dtype([("frequency", "f8"), ("role", "u4"), ("learned", "i4")], align=True)

Row = tuple[float, ...]  # a number for each coupled joint, or none


@dataclass(frozen=True)
class Line:
    angle: float
    real: str
    imag: str | None


@dataclass(frozen=True)
class Part:
    fundamental: float
    period: float
    signal: str
    silenced: str | None = None
    offset: str | None = None
    lead: int = 0
    length: int = 0
    first_line: int = 0
    line_count: int = 0
    warm_up: int = 0


@dataclass(frozen=True)
class Outline:
    step_rate: float
    feedforward: float
    ticks_per_step: int
    steps_per_sample: int
    output: str
    demand: str | None = None
    correction: str | None = None
    feedback: str | None = None
    target: str | None = None
    error: str | None = None
    integrates: int = 0
    stands_alone: int = 1
    remembers: int = 0
    mean_steps: int = 1
    blend_steps: int = 1
    fade_steps: int = 0
    wave: int = 0
    coupling: int = 0
    place: int = 0
    joints: int = 0
    across: Row = ()


@dataclass(frozen=True)
class Protection:
    """The defaults protect from nothing."""

    setpoint: float = math.nan
    safe_command: float = 0.0
    hold_gain: float = 0.0
    max_jump: float = math.inf
    response: float = 0.0
    least_gain: float = 0.0
    most_gain: float = 0.0
    peak_gain: float = 0.0
    residual: float = 0.0
    period: float = 0.0
    timeout: int = LONGEST_WAIT
    dead_time: int = 0
    span: int = 100
    spans: int = 1
    guarded: int = 0
    rolls_back: int = 0
    freezable: int = 0
    continuous: int = 0
    angular: int = 0
    may_stall: int = 0


@dataclass(frozen=True)
class Phasing:
    travel: float = 1.0
    travel_rest: float = 0.0
    lowest: float = 0.0
    highest: float = 0.0
    nominal: float = 0.0
    lead: float = 0.0
    turning: float = 0.0
    source: int = 0  # its place in SOURCES
    joint: int = 0
    signal: str = "correction"
    lesson: str = "lesson"
    excess: str = "excess"
    delay: int = 0
    timeout: int = 0
    count: int = 1
    length: int = 1
    bins: int = 0
    carries: int = 0
    order_count: int = 0
    knot_count: int = 0
    pace_count: int = 0


@dataclass(frozen=True)
class Plan:
    outline: Outline
    parts: tuple[Part, ...] = ()
    lines: tuple[Line, ...] = ()
    phasing: Phasing | None = None
    numbers: tuple[float, ...] = ()  # of the phasing


def numbers_of(record: Any, index: Mapping[str, int]) -> tuple[float | int | Row, ...]:
    """A record's fields as C has them: a signal by its place in `index`, and -1 for none."""

    def in_c(kind: object, value: Any) -> float | int | Row:
        if kind == "Row":
            return (*map(float, value), *[0.0] * (MOST_COUPLED - len(value)))
        if kind in ("float", "int"):
            return float(value) if kind == "float" else int(value)
        return -1 if value is None else index[value]

    return tuple(in_c(field.type, getattr(record, field.name)) for field in fields(record))


def table_of(kind: type, records: Sequence[Any], index: Mapping[str, int]) -> np.ndarray:
    codes: dict[object, str] = {"float": "f8", "Row": f"({MOST_COUPLED},)f8"}
    layout = np.dtype([(field.name, codes.get(field.type, "i4")) for field in fields(kind)], align=True)
    return np.array([numbers_of(record, index) for record in records], layout)


def traits_of(labels: Mapping[str, tuple[str, float]], index: Iterable[str]) -> np.ndarray:
    """From each signal's role and frequency. A signal that all designs share has its own name for a role."""
    roles = ((name, *labels.get(name, ("", 0.0))) for name in index)
    return np.array([(hz, zlib.crc32(role.encode()), role not in ("", name)) for name, role, hz in roles], _TRAIT)
