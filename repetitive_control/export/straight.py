"""One tick of a network as straight C, with the digits of the interpreter.

Only some signals are checked for a sum that is not finite: those that read an input, those that the caller reads, and
one in each loop. Any other can only overflow, and what it then passes on stops at the next that is checked.
"""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Collection, Iterator
from itertools import groupby

import numpy as np

from ..kernel import Network, Term
from ..kernel.runner import lay_out
from ..kernel.simplifying import is_plain

_SHORT_PAST, _LONG_RUN = 8, 9  # RC_SHORT_PAST and RC_LONG_RUN


def literal(value: float, real: str) -> str:
    """Hexadecimal, because C leaves it to the compiler how a decimal constant is rounded."""
    if not math.isfinite(value):
        return "NAN" if math.isnan(value) else "INFINITY" if value > 0 else "-INFINITY"
    if real == "float":
        return re.sub(r"\.?0*p", "p", float(np.float32(value)).hex()) + "f"
    return re.sub(r"\.?0*p", "p", float(value).hex())


def comment(text: str) -> str:
    return f"/* {re.sub(r'[^A-Za-z0-9_./ +-]', '_', text)} */"


class Straight:
    """`lines` are the body of a function with `state`, `inputs`, `memory`, `cursors`, `signals` and `reals` at hand."""

    def __init__(
        self, network: Network, real: str, watched: Collection[str], written: Collection[str], shifted: str | None
    ) -> None:
        """The limits of the signal `shifted` are lower by the state's `shift`."""
        self._network, self._real, self._written, self._shifted = network, real, written, shifted
        self.index, self.signals, _, _ = lay_out(network)
        self.reals: list[float] = []  # tables and long runs; other taps are in the code
        for name, place in self.index.items():
            table = network.signals[name].table
            self.signals[place]["first_entry"] = self._numbers(np.zeros(0) if table is None else table)
        self.signals["first_term"] = self.signals["term_count"] = 0
        self._checked = self._to_check(watched)
        self._stored = {*self._checked, *watched, *written}  # others need memory only for a past, or between updates
        self.lines = list(self._tick())

    def _to_check(self, watched: Collection[str]) -> set[str]:
        checked = set()
        for name, place in self.index.items():
            signal = self._network.signals[name]
            checked |= {term.source for term in signal.terms if self.index[term.source] >= place}
            if not is_plain(signal) or any(term.source in self._network.inputs for term in signal.terms):
                checked.add(name)
        finite: set[str] = set()
        for name in self.index:
            terms = self._network.signals[name].terms
            taps = np.concatenate([[], *(term.taps for term in terms)])
            is_copy = taps.size <= 1 and (np.abs(taps) <= 1).all() and not self._network.signals[name].bias
            if is_copy and all(term.source in finite for term in terms):
                finite.add(name)
            elif name in watched:
                checked.add(name)
            finite |= {name} & checked
        return checked

    def _numbers(self, values: np.ndarray) -> int:
        self.reals += values.tolist()
        return len(self.reals) - values.size

    def _tick(self) -> Iterator[str]:
        at_hand: set[str] = set()
        for every, names in groupby(self.index, lambda name: self._network.signals[name].every):
            within = set(at_hand) if every > 1 else at_hand
            lines: list[str] = []
            for name in names:
                lines += self._signal(name, within)
                within.add(name)
            yield from _when(every, 0, lines)
        if self._network.period > 1:
            yield f"state->tick = state->tick + 1 < {self._network.period} ? state->tick + 1 : 0;"

    def _signal(self, name: str, at_hand: Collection[str]) -> Iterator[str]:
        place = self.index[name]
        value, row = f"s{place}", self.signals[place]
        past = f"memory + {row['offset']}, {row['length']}, &cursors[{place}]"
        yield comment(name)
        if name in self._network.inputs:
            yield f"const rc_real {value} = inputs[{row['input']}];"
        else:
            yield from self._sum(name, at_hand)
            if name in self._written:
                yield f"if (cursors[{place}].misses == RC_OVERWRITTEN)"
                yield f"    {value} = rc_overwritten({past});"
            if name in self._checked:
                yield from self._check(name, "else " * (name in self._written))
        is_passing = row["length"] == row["every"] == 1 and name not in self._stored
        if self._keeps_oldest_at_hand(name):
            yield f"const rc_real oldest{place} = memory[{row['offset'] + row['length'] - 2}];"
            yield f"rc_shift(memory + {row['offset']}, {row['length'] - 1}, {value});"
            yield f"(void)oldest{place};"
        else:
            yield f"(void){value};" if is_passing else f"rc_push({past}, {value});"

    def _keeps_oldest_at_hand(self, name: str) -> bool:
        """The oldest value of a short past is read in this tick or never, so it need not be stored."""
        row = self.signals[self.index[name]]
        return row["every"] == 1 and 1 < row["length"] <= _SHORT_PAST

    def _check(self, name: str, opening: str) -> Iterator[str]:
        signal, place = self._network.signals[name], self.index[name]
        value, shift = f"s{place}", "state->shift" if name == self._shifted else "0"
        is_limited = signal.limits != (-math.inf, math.inf)
        usual = [] if is_limited and self._copies_a_checked_sum(name) else [f"rc_is_storable({value})"]
        if signal.patience > 0:
            usual.append(f"!cursors[{place}].misses")
        if is_limited:
            usual.append(f"rc_is_within(&signals[{place}], {shift}, {value})")
        settle = f"rc_settle(&signals[{place}], reals, memory + {self.signals[place]['offset']}, &cursors[{place}]"
        if signal.latch:
            yield f"{opening}if (cursors[{place}].misses == RC_LATCHED)"
            yield f"    {value} = rc_value_at(&signals[{place}], memory, &cursors[{place}]);"
            yield "else"
        elif signal.wrap or signal.quantum:
            yield from ["else"] * bool(opening)
        else:
            yield from _wrapped(f"{opening}if (!RC_USUALLY({' && '.join(usual)}))")
        indent = "" if (signal.wrap or signal.quantum) and not (signal.latch or opening) else "    "
        yield from _wrapped(f"{indent}{value} = {settle}, {value}, {shift});")

    def _copies_a_checked_sum(self, name: str) -> bool:
        signal = self._network.signals[name]
        if signal.bias or len(signal.terms) != 1 or signal.terms[0].taps.tolist() != [1]:
            return False
        source = signal.terms[0].source
        return source in self._checked - {*self._written, *self._network.inputs} and is_plain(
            self._network.signals[source]
        )

    def _sum(self, name: str, at_hand: Collection[str]) -> Iterator[str]:
        """The first terms that always count and need no window are one statement, and each other is its own."""
        signal, value = self._network.signals[name], f"s{self.index[name]}"
        first, later = [f"+ {literal(signal.bias, self._real)}"] * bool(signal.bias), []
        for term in signal.terms:
            window, products = self._products(name, term, at_hand)
            lines = [*window, *_wrapped(f"{value} = {value} {' '.join(products)};")]
            if term.period > 1:
                later += _when(term.period, term.phase, lines)
            elif window or later:
                later += ["{", *_indented(lines), "}"] if window else lines
            else:
                first += products
        yield from _wrapped(f"rc_real {value} = {' '.join(first).removeprefix('+ ') or 0};")
        yield from later

    def _products(self, reader: str, term: Term, at_hand: Collection[str]) -> tuple[list[str], list[str]]:
        """Statements that must come first, and what is added, each with its sign."""
        place, count = self.index[term.source], term.taps.size
        offset, length, every = (int(self.signals[place][field]) for field in ("offset", "length", "every"))
        # A source makes room in its past only when it stores.
        is_later = place >= self.index[reader]
        varies = is_later and self._network.signals[reader].every % every != 0
        lag = term.lag - (is_later and not varies)
        start = (
            f"cursors[{place}].head + " * (length > _SHORT_PAST)
            + f"{lag}"
            + f" - (state->tick % {every} == 0)" * varies
        )
        ring, first = f"memory + {offset}, {length}, {start}", []
        if count >= _LONG_RUN:
            return [], [f"+ rc_long_run(reals + {self._numbers(term.taps)}, {count}, {ring})"]
        if length <= _SHORT_PAST and not varies:
            values = [f"memory[{offset + lag + k}]" for k in range(count)]
            if lag + count == length and self._keeps_oldest_at_hand(term.source):
                values[-1] = f"oldest{place}"
        elif count == 1:
            values = [f"memory[{offset} + rc_round_the_ring({start}, {length})]"]
        else:
            first = [f"rc_real spare[{count}];", *_wrapped(f"const rc_real *past = rc_window({ring}, {count}, spare);")]
            values = [f"past[{k}]" for k in range(count)]
        if term.lag == 0 and term.source in at_hand:
            values[0] = f"s{place}"
        return first, [
            f"{'-' if tap < 0 else '+'} {'' if abs(tap) == 1 else literal(abs(tap), self._real) + ' * '}{each}"
            for tap, each in zip(term.taps.tolist(), values, strict=True)
        ]


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _when(period: int, phase: int, lines: list[str]) -> list[str]:
    return lines if period == 1 else [f"if (state->tick % {period} == {phase}) {{", *_indented(lines), "}"]


def _wrapped(line: str) -> list[str]:
    return textwrap.wrap(line, 104, subsequent_indent=" " * 8, break_on_hyphens=False, break_long_words=False)
