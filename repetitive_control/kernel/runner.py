"""Lays a network out in the kernel's arrays and holds its state."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._binding import Kernel
from .network import Network
from .plan import Line, Outline, Part, Phasing, Plan, table_of, traits_of

# These mirror rc_signal and rc_term in rc_kernel.h.
_REALS = ("bias", "initial", "wrap", "quantum", "low", "high")
_INTEGERS = (
    *("first_term", "term_count", "every", "offset", "length"),
    *("first_entry", "entry_count", "patience", "latch", "input"),
)
SIGNAL = np.dtype([(name, "f8") for name in _REALS] + [(name, "i4") for name in _INTEGERS], align=True)
TERM = np.dtype([(name, "i4") for name in ("source", "lag", "first_tap", "tap_count", "period", "phase")])


def lay_out(network: Network) -> tuple[dict[str, int], np.ndarray, np.ndarray, np.ndarray]:
    """The index of each signal, and the kernel's tables of signals, terms and numbers."""
    lengths = network.history()
    index = {name: position for position, name in enumerate(network.order())}
    signals: list[tuple[float, ...]] = []
    terms: list[tuple[int, ...]] = []
    reals: list[float] = []
    offset = 0
    for name in index:
        signal = network.signals[name]
        table = [] if signal.table is None else signal.table.tolist()
        signals.append(
            (signal.bias, signal.initial, signal.wrap, signal.quantum, *signal.limits)
            + (len(terms), len(signal.terms), signal.every, offset, lengths[name])
            + (len(reals), len(table), signal.patience, signal.latch)
            + (network.inputs.index(name) if name in network.inputs else -1,)
        )
        offset += lengths[name]
        reals += table
        for term in signal.terms:
            terms.append((index[term.source], term.lag, len(reals), term.taps.size, term.period, term.phase))
            reals += term.taps.tolist()
    return index, np.array(signals, SIGNAL), np.array(terms, TERM), np.array(reals, float)


class Runner(Kernel):
    """A network that runs. One step is `ticks_per_step` ticks with the same inputs."""

    def __init__(
        self,
        network: Network,
        output: str,
        ticks_per_step: int = 1,
        *,
        plan: Plan | None = None,
        labels: Mapping[str, tuple[str, float]] | None = None,
    ) -> None:
        """A controller has a `plan`, and `labels` with the role and frequency of the signals that are inherited."""
        self.network, plan = network, plan or Plan(Outline(1.0, 0.0, ticks_per_step, 1, output))
        self._index, signals, terms, reals = lay_out(network)
        self._signals, self._terms, self._reals = signals, terms, reals
        self._memory = np.zeros(int(signals["length"].sum()))
        self._cursors = np.zeros((len(signals), 2), np.int32)
        self._rings = np.split(self._memory, signals["offset"][1:])
        # `value` runs several times a sample, and indexing these is many times quicker than indexing arrays.
        self._memory_view: Any = self._memory.data
        self._cursor_view = self._cursors.reshape(-1).data
        self._places_of = {name: (int(signals["offset"][place]), 2 * place) for name, place in self._index.items()}
        # The runtime reads these in place, so a supervisor can change a rate or a period.
        self._outline = table_of(Outline, [plan.outline], self._index)
        self._parts, self._lines = table_of(Part, plan.parts, self._index), table_of(Line, plan.lines, self._index)
        phasing = table_of(Phasing, [plan.phasing] if plan.phasing else [], self._index), np.array(plan.numbers, float)
        tables = self._outline, traits_of(labels or {}, self._index), self._parts, self._lines, *phasing
        super().__init__(
            signals, terms, reals, self._memory, self._cursors, *tables, len(network.inputs), network.period
        )

    def run(self, inputs: ArrayLike, watch: Sequence[str]) -> np.ndarray:
        """One step for each row of `inputs`. Returns a row for each step and a column for each watched signal."""
        rows = np.asarray(inputs, dtype=float)
        record = np.empty((len(rows), len(watch)))
        given = np.ascontiguousarray(rows if rows.strides[0] else rows[:1])  # a broadcast row is not written out
        self._run(len(rows), given, np.array([self._index[name] for name in watch], np.int32), record)
        return record

    def value(self, name: str) -> float:
        """The newest value of a signal."""
        offset, cursor = self._places_of[name]
        return self._memory_view[offset + self._cursor_view[cursor]]

    def past(self, name: str) -> np.ndarray:
        """What a signal stores, newest first."""
        position = self._index[name]
        return np.roll(self._rings[position], -self._cursors[position, 0])

    def set_past(self, name: str, values: ArrayLike) -> None:
        """Overwrite what a signal stores, newest first. The last value fills what is left."""
        position = self._index[name]
        ring, given = self._rings[position], np.atleast_1d(values)
        ring[: given.size] = given[: ring.size]
        ring[given.size :] = given[-1]
        self._cursors[position, 0] = 0

    def cut(self, name: str) -> None:
        """Keep a signal at zero until `reconnect` or `reset`."""
        self.set_past(name, 0.0)
        self._cursors[self._index[name], 1] = -1  # as a latch that has closed

    def reconnect(self, name: str) -> None:
        self._cursors[self._index[name], 1] = 0

    def taps(self, name: str, term: int = 0) -> np.ndarray:
        """The taps that the kernel uses for one of a signal's terms. Writing to them takes effect at once."""
        row = self._terms[
            self._signals[self._index[name]]["first_term"] + range(len(self.network.signals[name].terms))[term]
        ]
        return self._reals[row["first_tap"] : row["first_tap"] + row["tap_count"]]

    def copy_past(self, other: Runner, sources: Mapping[str, str]) -> None:
        """Give each signal the past of its source in another network, where both exist."""
        for name, source in sources.items():
            if name in self._index and source in other._index:
                self.set_past(name, other.past(source))
                self._cursors[self._index[name], 1] = other._cursors[other._index[source], 1]

    @contextmanager
    def trial(self) -> Iterator[None]:
        """Whatever happens in this block is undone at its end."""
        memory, cursors, tick = self._memory.copy(), self._cursors.copy(), self._tick
        try:
            yield
        finally:
            self._memory[:], self._cursors[:], self._tick = memory, cursors, tick
