"""A network with all that is needed to run it elsewhere, and its text for `kernel/rc_program.c`."""

from __future__ import annotations

import math
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from ..designing.protections import protection_of, stands_alone
from ..kernel import Network, Runner
from ..kernel.plan import Plan, Protection, numbers_of
from ..kernel.runner import lay_out
from ..loop.planning import planned
from ..loop.problem import has_plant
from ..settings import Settings, SettingsError
from ..simulation.settings import build_machine

if TYPE_CHECKING:
    from ..designing.designer import Design

FORMAT, VERSION = "repetitive_control_network", 2
# The fields of an outline and a protection that are those of the program.
IN_HEADER = ("step_rate", "ticks_per_step", "steps_per_sample", "output", "setpoint")
# The bounds of rc_program.c.
MOST = {
    "signals": 1 << 16,
    "terms": 1 << 20,
    "numbers": 1 << 24,
    "memory": 1 << 24,
    "ports": 256,
    "names": 1 << 24,
    "parts": 1 << 16,
    "lines": 1 << 16,
    "inputs": 16,
    "period": (1 << 31) - 1,
    "ticks_per_step": 1 << 16,
    "steps_per_sample": 1 << 16,
}
_NUMBERS_A_LINE = 4


@dataclass(frozen=True, eq=False)
class Program:
    """As `rc_program` in rc_program.h, which explains the fields."""

    kind: str
    network: Network
    output: str
    ticks_per_step: int
    steps_per_sample: int
    step_rate: float
    labels: Mapping[str, tuple[str, float]]  # role and Hz of the signals whose past a new design inherits
    ports: tuple[tuple[str, str, str], ...] = ()  # joint, field and signal
    setpoint: float = math.nan
    safe_offset: float = 0.0
    safe_gain: float = 0.0
    plan: Plan | None = None  # a plant has neither of these, nor has a controller of version 1
    protection: Protection | None = None

    @classmethod
    def of_design(cls, design: Design, slowdown: float = 1.0, untuned: bool = False) -> Program:
        """With `untuned` it may have no plant, and is then only the user's own loop, as in the node."""
        _check_slowdown(slowdown)
        problem, assembly, setpoint = design.problem, design.assembly, design.settings["setpoint"]
        if design.supervision:
            raise SettingsError(
                f"method: as set up here {design.method} is no network, because Python code adapts or schedules it "
                "while it runs. It cannot be exported; run it in the node"
            )
        if design.settings["block.size"]:
            raise SettingsError(
                "block.size: this design is certified with a lead, and an exported network plays its commands at once. "
                "Unset block.size and block.lead"
            )
        # Not even with allow_uncertified: nobody may be watching where an export runs.
        if not design.certificate.stable and not (untuned and not has_plant(design.settings)):
            raise SettingsError(f"method: {design.method} is not certified stable: {design.certificate.reason}")
        made, rate = planned(assembly), assembly.command_rate / slowdown
        outline = replace(made.plan.outline, step_rate=rate, stands_alone=int(stands_alone(design)))
        parts = tuple(replace(part, fundamental=part.fundamental / slowdown) for part in made.plan.parts)
        return cls(
            "controller",
            made.network,
            "command",
            assembly.ticks_per_sample // assembly.commands_per_sample,
            assembly.commands_per_sample,
            rate,
            {name: (role, frequency / slowdown) for name, (role, frequency) in made.labels.items()},
            setpoint=math.nan if setpoint is None else setpoint,
            safe_offset=(design.settings["safe_command"] or 0.0) if problem.baseline else 0.0,
            safe_gain=0.0 if problem.baseline else float(problem.feedforward_gain),
            plan=replace(made.plan, outline=outline, parts=parts),
            protection=protection_of(design),
        )

    @classmethod
    def of_machine(cls, settings: Settings, slowdown: float = 1.0, commands_per_sample: int = 1) -> Program:
        _check_slowdown(slowdown)
        machine = build_machine(settings, commands_per_sample)
        ticks, spare = divmod(machine.ticks_per_sample, commands_per_sample)
        if spare:
            raise SettingsError(f"simulation.hardware: the machine cannot take {commands_per_sample} commands a sample")
        ports = tuple((joint, *port) for joint, own in machine.joints.items() for port in own.items())
        rate = settings["sample_rate"] * commands_per_sample / slowdown
        return cls("plant", machine.network, machine.measured(settings)[0], ticks, commands_per_sample, rate, {}, ports)

    @property
    def version(self) -> int:
        """The oldest that can hold it."""
        return VERSION if self.plan else 1

    def records(self) -> Iterator[tuple[str, Any]]:
        """What version 2 adds, each with its keyword."""
        if self.plan:
            yield from (("outline", self.plan.outline), ("protection", self.protection))
            yield from (("part", part) for part in self.plan.parts)
            yield from (("line", line) for line in self.plan.lines)
            yield from [("phasing", self.plan.phasing)] if self.plan.phasing else []

    def runner(self) -> Runner:
        """For a controller, its `step` is that of `Controller`."""
        runner = Runner(self.network, self.output, self.ticks_per_step, plan=self.plan, labels=self.labels)
        runner.setpoint = self.setpoint
        return runner

    def sizes(self) -> dict[str, int]:
        """Raises SettingsError for a network that the loader would refuse as too large."""
        signals = self.network.signals
        names = [*signals, *(self.labels.get(name, ("",))[0] for name in signals)]
        names += [name for port in self.ports for name in port[:2]]
        sizes = {
            "signals": len(signals),
            "terms": sum(len(signal.terms) for signal in signals.values()),
            "numbers": sum(term.taps.size for term in self.network.terms())
            + sum(signal.table.size for signal in signals.values() if signal.table is not None)
            + len(self.plan.numbers if self.plan else ()),
            "memory": sum(self.network.history().values()),
            "ports": len(self.ports),
            "names": sum(len(name.encode()) + 1 for name in names),
            **({"parts": len(self.plan.parts), "lines": len(self.plan.lines)} if self.plan else {}),
            "inputs": len(self.network.inputs),
            "period": self.network.period,
            "ticks_per_step": self.ticks_per_step,
            "steps_per_sample": self.steps_per_sample,
        }
        for name, size in sizes.items():
            if size > MOST[name]:
                raise SettingsError(f"the network is too large: {name} is {size}, and the most is {MOST[name]}")
        return sizes

    def text(self) -> str:
        return sealed("\n".join(self._lines()))

    def _lines(self) -> Iterator[str]:
        sizes = [f"{name} {size}" for name, size in self.sizes().items()]
        index, rows, _, _ = lay_out(self.network)
        yield f"{FORMAT} {self.version}"
        yield " ".join(sizes[:-4])
        yield " ".join([f"kind {self.kind}", *sizes[-4:], f"output {index[self.output]}"])
        for name in ("step_rate", "setpoint", "safe_offset", "safe_gain"):
            yield f"{name} {_number(getattr(self, name))}"
        for name, row in zip(index, rows, strict=True):
            signal, (role, frequency) = self.network.signals[name], self.labels.get(name, ("", 0.0))
            words = ["signal", _name(name), _name(role), _number(frequency)]
            words += [str(row[field]) for field in ("every", "length", "input", "patience", "latch")]
            words += [_number(row[field]) for field in ("bias", "initial", "wrap", "quantum", "low", "high")]
            yield " ".join([*words, str(len(signal.terms)), _numbers(() if signal.table is None else signal.table)])
            for term in signal.terms:
                yield f" term {index[term.source]} {term.lag} {term.period} {term.phase} {_numbers(term.taps)}"
        for joint, field, name in self.ports:
            yield f"port {_name(joint)} {_name(field)} {index[name]}"
        for keyword, record in self.records():
            pairs = zip(fields(record), numbers_of(record, index), strict=True)
            values = {field.name: _number(value) if isinstance(value, float) else value for field, value in pairs}
            words = [f"{name} {value}" for name, value in values.items() if name not in (*IN_HEADER, "across")]
            words += [f"across {_numbers(record.across)}"] if getattr(record, "across", ()) else []
            yield " ".join([keyword, *words])
        if self.plan and self.plan.phasing:
            yield f"gains {_numbers(self.plan.numbers)}"


def controller_program(design: Design, slowdown: float = 1.0) -> str:
    """The text of a certified design. `slowdown` divides its rate and its frequencies, and changes no tap."""
    return Program.of_design(design, slowdown).text()


def plant_program(settings: Settings, slowdown: float = 1.0, commands_per_sample: int = 1) -> str:
    """The text of the machine of `simulation.hardware`, one step a command, without noise or encoder steps."""
    return Program.of_machine(settings, slowdown, commands_per_sample).text()


def sealed(body: str) -> str:
    """With the checksum, which white space does not change."""
    return f"{body}\nchecksum {zlib.crc32(' '.join([*body.split(), '']).encode()):08x}\n"


def _check_slowdown(slowdown: float) -> None:
    if not 1e-6 <= slowdown <= 1e6:
        raise SettingsError(f"slowdown: must be between 1e-6 and 1e6, not {slowdown:g}")


def _number(value: float) -> str:
    """Hexadecimal, which C reads back exactly without strtod and its locale."""
    short = re.sub(r"\.?0*p", "p", float(value).hex())
    return "0" if short == "0x0p+0" else short


def _numbers(values: Iterable[float]) -> str:
    words = [_number(value) for value in values]
    lines = [" ".join(words[at : at + _NUMBERS_A_LINE]) for at in range(0, len(words), _NUMBERS_A_LINE)]
    return f"{len(words)} " + "\n  ".join(lines) if words else "0"


def _name(text: str) -> str:
    """Only characters that YAML, XML and a shell's quotes leave alone stay as they are."""
    plain = re.sub(rb"[^A-Za-z0-9_./+-]", lambda match: b"%%%02x" % match[0][0], text.encode())
    return f"({plain.decode()})"
