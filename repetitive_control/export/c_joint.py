"""One joint's share of an exported C file: its state, its constant tables and its tick."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from ..kernel import Network, Runner, _binding
from ..kernel.plan import SOURCES, Outline, Plan, Protection, Row, numbers_of, table_of, traits_of
from ..kernel.simplifying import simplified
from .c_text import filled
from .program import Program
from .straight import Straight, comment, literal

# For each source of the phase: the files that it adds, its structure and its kind.
_FOLLOWERS: dict[str, tuple[tuple[str, ...], str, str]] = {
    "angle": (("rc_orders.c", "rc_shaft.c"), "rc_shaft", "rc_by_angle"),
    "frequency": (("rc_orders.c", "rc_shaft.c"), "rc_shaft", "rc_by_frequency"),
    "error": (("rc_orders.c", "rc_tones.c"), "rc_tones", "rc_by_error"),
    "trigger": (("rc_schedule.c", "rc_cycles.c"), "rc_cycles", "rc_by_cycle"),
    "reference": (("rc_schedule.c", "rc_cycles.c"), "rc_cycles", "rc_by_cycle"),
}

Member = tuple[str, str]  # of a structure: its declaration, and for a table its value


def runtime_of(program: Program) -> tuple[Plan, Protection]:
    """Exported C is never retuned, so it needs no memory for a fade. A program of version 1 is not protected."""
    bare = Outline(program.step_rate, 0.0, program.ticks_per_step, program.steps_per_sample, program.output)
    plan = program.plan or Plan(bare)
    protection = replace(program.protection or Protection(), setpoint=program.setpoint)
    return replace(plan, outline=replace(plan.outline, fade_steps=0)), protection


class Joint:
    """The names of its members end in its place. A `bare` one is the network alone."""

    def __init__(self, program: Program, place: int, real: str, bare: bool) -> None:
        program.sizes()
        self.program, self.place, self.real, self.bare = program, place, real, bare
        self.plan, self.protection = runtime_of(program)
        self.source = SOURCES[self.plan.phasing.source if self.plan.phasing else 0]
        self.files, self.follower, self.kind = _FOLLOWERS.get(self.source, ((), "", ""))
        watched, written = ({program.output}, set()) if bare else _used_by_runtime(self.plan)
        outside = set() if bare else {*written, *self._cleared_apart(), self.plan.outline.feedback or program.output}
        self.network: Network = simplified(program.network, watched, outside)
        self.straight = Straight(self.network, real, watched, written, None if bare else program.output)

    def _cleared_apart(self) -> Iterator[str]:
        """Forgetting clears the learners' signals and no others, so no copy may be folded across that border."""
        signals = self.program.network.signals
        learned = dict(zip(signals, traits_of(self.program.labels, signals)["learned"].tolist(), strict=True))
        for name, signal in signals.items():
            if len(signal.terms) == 1 and learned[name] != learned[signal.terms[0].source]:
                yield name

    def state(self) -> list[str]:
        at, signals = self.place, self.straight.signals
        members = [f"rc_real memory_{at}[{signals['length'].sum()}]", f"rc_cursor cursors_{at}[{len(signals)}]"]
        if self.bare:
            return members
        controller, axis, learned = self._storage()
        members += [f"rc_real storage_{at}[{controller}]", f"rc_real axis_storage_{at}[{axis}]"]
        members.append(f"rc_wave waves_{at}[{max(len(self.plan.parts), 1)}]")
        return members + [f"{self.follower} follower_{at}", f"rc_real learned_{at}[{learned}]"] * bool(self.follower)

    def _storage(self) -> tuple[int, int, int]:
        """The numbers of the controller, the axis and the follower."""
        runner = Runner(self.network, self.program.output, plan=self.plan)
        axis = _binding.Axis(runner, table_of(Protection, [self.protection], {}), None)
        return runner._storage(), axis._storage(), runner._follower()[1] if self.follower else 0

    def tables(self) -> Iterator[Member]:
        at, plan, index, signals = self.place, self.plan, self.straight.index, self.straight.signals

        def named(*names: str) -> list[str]:
            return [f"{name[0] * (name[0] == '&')}the_tables.{name.lstrip('&')}_{at}" for name in names]

        rows = [f"{self._row(row)}, {comment(name)}" for name, row in zip(index, signals.tolist(), strict=True)]
        yield f"rc_signal signals_{at}[{len(rows)}]", _block(rows)
        yield self._numbers("reals", self.straight.reals)
        sizes = len(signals), 0, len(self.straight.reals), len(self.network.inputs), int(signals["length"].sum())
        yield (
            f"rc_network network_{at}",
            self._row([*named("signals"), 0, *named("reals"), *sizes, self.network.period, 0]),
        )
        if self.bare:
            return
        # With no hand-over, it is enough to know which signals are a learner's.
        learned = traits_of(self.program.labels, index)["learned"].tolist()
        yield self._records("rc_trait", "traits", [(0, 0, each) for each in learned])
        yield f"rc_outline outline_{at}", self._row(numbers_of(plan.outline, index))
        yield f"rc_protection protection_{at}", self._row(numbers_of(self.protection, index))
        fields: list[str | float] = [*named("&network", "&outline", "traits")]
        for kind, name, records in (("rc_part", "parts", plan.parts), ("rc_line", "lines", plan.lines)):
            yield from [self._records(kind, name, [numbers_of(each, index) for each in records])] * bool(records)
            fields += named(name) if records else [0]
        fields += [len(plan.parts), len(plan.lines)]
        if plan.phasing:
            yield f"rc_phasing phasing_{at}", self._row(numbers_of(plan.phasing, index))
            yield self._numbers("gains", plan.numbers)
        fields += [*named("&phasing", "gains"), len(plan.numbers)] if plan.phasing else [0, 0, 0]
        yield f"rc_plan plan_{at}", self._row(fields)

    def functions(self) -> str:
        tags = {"bare" if self.bare else "protected", *["follows"] * bool(self.follower)}
        body = "\n".join(f"    {line}" for line in self.straight.lines)
        return filled("joint.c.in", tags, {"at": self.place, "tick": body, "kind": self.kind})

    def _row(self, values: Iterable[str | float | Row]) -> str:
        return "{" + ", ".join(map(self._value, values)) + "}"

    def _value(self, value: str | float | Row) -> str:
        if isinstance(value, tuple):
            return self._row(value if any(value) else [0])
        return literal(value, self.real) if isinstance(value, float) else str(value)

    def _records(self, kind: str, name: str, records: Sequence[Iterable[float | Row]]) -> Member:
        return f"{kind} {name}_{self.place}[{len(records)}]", _block(f"{self._row(each)}," for each in records)

    def _numbers(self, name: str, values: Sequence[float]) -> Member:
        """C has no empty array."""
        numbers = [float(each) for each in values] or [0.0]
        rows = (f"{self._row(numbers[at : at + 4])[1:-1]}," for at in range(0, len(numbers), 4))
        return f"rc_real {name}_{self.place}[{len(numbers)}]", _block(rows)


def _block(rows: Iterable[str]) -> str:
    return "".join(["{\n", *(f"        {row}\n" for row in rows), "    }"])


def _used_by_runtime(plan: Plan) -> tuple[set[str], set[str]]:
    """The signals that it reads, and those that it overwrites or latches."""
    outline, phasing = plan.outline, plan.phasing
    written = {name for part in plan.parts for name in (part.signal, part.silenced, part.offset)}
    written |= {name for line in plan.lines for name in (line.real, line.imag)} | {phasing.signal if phasing else None}
    read = {outline.output, outline.demand, outline.correction, outline.feedback, outline.target, outline.error}
    read |= {phasing.lesson, phasing.excess} if phasing else set()
    return {name for name in read | written if name}, {name for name in written if name}
