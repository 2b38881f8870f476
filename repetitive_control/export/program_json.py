"""An exported network as JSON, for programs in other languages."""

from __future__ import annotations

import json
import math
import os
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..kernel import Network, Signal, Term, _binding
from ..kernel.plan import MOST_COUPLED, Line, Outline, Part, Phasing, Plan, Protection, table_of
from ..recordings.text import decode
from ..settings import SettingsError
from .program import FORMAT, IN_HEADER, VERSION, Program

_CONSTANTS = ("bias", "initial", "wrap", "quantum")
_MOST_BYTES = 1 << 29


def json_text(program: Program) -> str:
    """JSON has no NaN and no infinity, so null stands for no setpoint, no safe command and no limit."""
    program.sizes()
    content: dict[str, Any] = {
        "format": FORMAT,
        "version": program.version,
        "kind": program.kind,
        "inputs": program.network.inputs,
        "output": program.output,
        "ticks_per_step": program.ticks_per_step,
        "steps_per_sample": program.steps_per_sample,
        "step_rate": program.step_rate,
        "setpoint": _or_null(program.setpoint),
        "safe_offset": program.safe_offset,
        "safe_gain": program.safe_gain,
        "ports": [dict(zip(("joint", "field", "signal"), port, strict=True)) for port in program.ports],
        "signals": [_written(program, name) for name in program.network.order()],
    }
    if program.plan:
        content |= {"outline": _entry(program.plan.outline), "protection": _entry(program.protection)}
        content |= {"parts": list(map(_entry, program.plan.parts)), "lines": list(map(_entry, program.plan.lines))}
    if program.plan and program.plan.phasing:
        content |= {"phasing": _entry(program.plan.phasing), "gains": program.plan.numbers}
    return json.dumps(content, indent=1, allow_nan=False) + "\n"


def _or_null(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _entry(record: Any) -> dict[str, Any]:
    own = {name: value for name, value in asdict(record).items() if name not in IN_HEADER and np.size(value)}
    return {name: _or_null(value) if isinstance(value, float) else value for name, value in own.items()}


def _written(program: Program, name: str) -> dict[str, Any]:
    signal, (role, frequency) = program.network.signals[name], program.labels.get(name, ("", 0.0))
    return {
        "name": name,
        "role": role,
        "frequency": frequency,
        "every": int(signal.every),
        "patience": int(signal.patience),
        "latch": bool(signal.latch),
        **{key: float(getattr(signal, key)) for key in _CONSTANTS},
        "low": _or_null(signal.limits[0]),
        "high": _or_null(signal.limits[1]),
        "table": [] if signal.table is None else signal.table.tolist(),
        "terms": [
            {
                "source": term.source,
                **{key: int(getattr(term, key)) for key in ("lag", "period", "phase")},
                "taps": term.taps.tolist(),
            }
            for term in signal.terms
        ],
    }


def read_json(path: str | os.PathLike[str]) -> Program:
    """Raises SettingsError unless the file holds a network that `Program.runner` can run."""
    try:
        if Path(path).stat().st_size > _MOST_BYTES:
            raise ValueError("it is too large for a network")
        program = _program(json.loads(decode(Path(path).read_bytes()), object_pairs_hook=_without_twins))
        program.sizes()
        runner = program.runner()  # the kernel's own checks
        if program.protection:
            _binding.Axis(runner, table_of(Protection, [program.protection], {}), None)
    except json.JSONDecodeError as error:
        raise SettingsError(f"{path}: is not valid JSON: {error}") from None
    except (ValueError, OverflowError, RecursionError, SettingsError) as error:
        raise SettingsError(f"{path}: {error}") from None
    return program


def _without_twins(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise ValueError(f"{key}: is given twice")
        content[key] = value
    return content


def _field(owner: Any, key: str, kind: type) -> Any:
    if not isinstance(owner, dict) or key not in owner:
        raise ValueError(f"{key}: is missing")
    if not isinstance(owner[key], kind):
        raise ValueError(f"{key}: must be a {kind.__name__}, not {owner[key]!r:.40}")
    return owner[key]


def _finite(value: Any, key: str) -> float:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{key}: must be a finite number, not {value!r:.40}")
    return float(value)


def _real(owner: Any, key: str, null: float | None = None) -> float:
    value = _field(owner, key, object)
    return null if value is None and null is not None else _finite(value, key)


def _reals(owner: Any, key: str) -> np.ndarray:
    return np.array([_finite(value, key) for value in _field(owner, key, list)])


def _whole(owner: Any, key: str, least: int) -> int:
    value = _real(owner, key)
    if not (value.is_integer() and least <= value < 1 << 31):
        raise ValueError(f"{key}: must be a whole number from {least} to 2^31 - 1, not {value:g}")
    return int(value)


def _signal(entry: Any) -> Signal:
    terms = tuple(
        Term(
            _field(term, "source", str),
            _reals(term, "taps"),
            _whole(term, "lag", 0),
            _whole(term, "period", 1),
            _whole(term, "phase", 0),
        )
        for term in _field(entry, "terms", list)
    )
    bias, initial, wrap, quantum = (_real(entry, key) for key in _CONSTANTS)
    table, limits = _reals(entry, "table"), (_real(entry, "low", -math.inf), _real(entry, "high", math.inf))
    every, patience, latch = _whole(entry, "every", 1), _whole(entry, "patience", -1), _field(entry, "latch", bool)
    return Signal(terms, every, bias, initial, wrap, table if table.size else None, quantum, limits, patience, latch)


def _record(kind: type, entry: Any, program: Program) -> Any:
    values: dict[str, Any] = {}
    for field in fields(kind):
        if field.name in IN_HEADER:
            values[field.name] = getattr(program, field.name)
        elif field.type == "float":
            values[field.name] = _real(entry, field.name, math.inf if field.name == "max_jump" else math.nan)
        elif field.type == "Row":
            values[field.name] = tuple(_reals(entry, field.name).tolist()) if field.name in entry else ()
            if len(values[field.name]) > MOST_COUPLED:
                raise ValueError(f"{field.name}: has more than {MOST_COUPLED} numbers")
        elif field.type == "int":
            values[field.name] = _whole(entry, field.name, 0)
        else:
            name = values[field.name] = _field(entry, field.name, object)
            if name is not None and not (isinstance(name, str) and name in program.network.signals):
                raise ValueError(f"{field.name}: the network has no signal {name!r:.40}")
    return kind(**values)


def _with_plan(program: Program, content: dict[str, Any]) -> Program:
    plan = Plan(
        _record(Outline, _field(content, "outline", dict), program),
        tuple(_record(Part, entry, program) for entry in _field(content, "parts", list)),
        tuple(_record(Line, entry, program) for entry in _field(content, "lines", list)),
    )
    if "phasing" in content:
        phasing = _record(Phasing, _field(content, "phasing", dict), program)
        plan = replace(plan, phasing=phasing, numbers=tuple(_reals(content, "gains").tolist()))
    return replace(program, plan=plan, protection=_record(Protection, _field(content, "protection", dict), program))


def _program(content: Any) -> Program:
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError(f"is not an exported network: its format is not {FORMAT}")
    if (version := _real(content, "version")) not in range(1, VERSION + 1):
        raise ValueError(f"unknown format version {version:g}: this release reads versions up to {VERSION}")
    network, labels = Network(), {}
    for entry in _field(content, "signals", list):
        if (name := _field(entry, "name", str)) in network.signals:
            raise ValueError(f"the signal '{name}' is given twice")
        try:
            network.signals[name] = _signal(entry)
            if role := _field(entry, "role", str):
                labels[name] = role, _real(entry, "frequency")
        except ValueError as error:
            raise ValueError(f"signal '{name}': {error}") from None
    network.inputs = _field(content, "inputs", list)
    program = Program(
        _field(content, "kind", str),
        network,
        _field(content, "output", str),
        _whole(content, "ticks_per_step", 1),
        _whole(content, "steps_per_sample", 1),
        _real(content, "step_rate"),
        labels,
        tuple(
            (_field(port, "joint", str), _field(port, "field", str), _field(port, "signal", str))
            for port in _field(content, "ports", list)
        ),
        _real(content, "setpoint", math.nan),
        _real(content, "safe_offset"),
        _real(content, "safe_gain"),
    )
    _check_interface(program)
    program = _with_plan(program, content) if version > 1 else program
    if program.kind == "controller" and network.inputs[2:] and not (program.plan and program.plan.outline.coupling):
        raise ValueError("inputs: those of a controller are measurement and reference")
    return program


def _check_interface(program: Program) -> None:
    network = program.network
    for name in (*network.inputs, program.output, *(signal for _, _, signal in program.ports)):
        if not isinstance(name, str) or name not in network.signals:
            raise ValueError(f"the network has no signal {name!r:.40}")
    if program.step_rate <= 0:
        raise ValueError("step_rate: must be above 0")
    if program.kind == "plant":
        if not (program.ports and 0 < len(network.inputs) == len(set(network.inputs))):
            raise ValueError("a plant has ports, and an input for each commanded joint")
    elif program.kind != "controller":
        raise ValueError("kind: is neither controller nor plant")
    elif network.inputs[:2] != ["measurement", "reference"]:
        raise ValueError("inputs: those of a controller are measurement and reference")
    elif program.output in network.inputs or network.signals[program.output].every != program.ticks_per_step:
        raise ValueError("output: the command is not computed once a step")
    elif network.period % (program.ticks_per_step * program.steps_per_sample):
        raise ValueError("steps_per_sample: a sample does not fit the network's period")
