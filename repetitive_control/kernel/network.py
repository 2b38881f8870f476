"""A block diagram as data: named signals, each a sum of runs of taps over the past of other signals."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False)
class Term:
    """Σ taps[k] · source[now − lag − k], on the ticks where tick % period == phase.

    Lags count the source's own updates, so a slow signal stores only its own samples.
    """

    source: str
    taps: np.ndarray
    lag: int = 0
    period: int = 1
    phase: int = 0
    measured: Any = None  # a response that these taps only approximate; the analysis uses z · measured.at(z)


def tap(source: str, taps: ArrayLike = 1.0, lag: int = 0, *, period: int = 1, phase: int = 0) -> Term:
    """A term without the zeros at either end of `taps`, which would cost arithmetic."""
    if isinstance(taps, (int, float)) and taps:  # most are, and a simulated machine has hundreds
        return Term(source, np.array([taps], float), lag, period, phase)
    weights = np.atleast_1d(np.asarray(taps, dtype=float))
    used = weights.nonzero()[0]
    first, last = (int(used[0]), int(used[-1])) if used.size else (0, -1)
    return Term(source, weights[first : last + 1], lag + first, period, phase)


def _embedded(term: Term, source: str, stretch: int) -> Term:
    period = term.period * stretch if term.period > 1 else 1
    return Term(source, term.taps, term.lag, period, term.phase * stretch, term.measured)


@dataclass(frozen=True, eq=False)
class Signal:
    """`bias` plus the terms; then wrapped, looked up in the table, rounded and clamped.

    A sum that is not finite is never stored. The signal holds its value instead: always,
    or for `patience` updates, after which it is zero.
    """

    terms: tuple[Term, ...] = ()
    every: int = 1  # ticks between updates
    bias: float = 0.0
    initial: float = 0.0
    wrap: float = 0.0
    table: np.ndarray | None = None  # evenly spaced over [0, wrap)
    quantum: float = 0.0
    limits: tuple[float, float] = (-math.inf, math.inf)
    patience: int = -1
    latch: bool = False  # keeps its first finite value


class Network:
    """Signals in any order. Those named in `inputs` come from outside."""

    def __init__(self, *inputs: str) -> None:
        self.inputs: list[str] = []
        self.signals: dict[str, Signal] = {}
        for name in inputs:
            self.add_input(name)

    def add_input(self, name: str, every: int = 1) -> str:
        self.inputs.append(self.add(name, every=every))
        return name

    def add(self, name: str, *terms: Term, **options: Any) -> str:
        """Define a signal, with the fields of `Signal` as options, and return its name."""
        return self._define(name, Signal(tuple(term for term in terms if term.taps.size), **options))

    def _define(self, name: str, signal: Signal) -> str:
        if name in self.signals:
            raise ValueError(f"the network already has a signal '{name}'")
        self.signals[name] = signal
        return name

    def embed(self, part: Network, prefix: str, wiring: Mapping[str, str], stretch: int = 1) -> None:
        """Copy `part` in, its inputs fed by the signals in `wiring` and each of its ticks lasting `stretch`.

        An input that is not wired is zero.
        """
        names = {name: prefix + name for name in part.signals} | dict(wiring)
        for name, signal in part.signals.items():
            if name in wiring:
                continue
            if stretch > 1 or any(names[term.source] != term.source for term in signal.terms):
                terms = tuple(_embedded(term, names[term.source], stretch) for term in signal.terms)
                signal = replace(signal, terms=terms, every=signal.every * stretch)
            self._define(names[name], signal)

    def copy(self) -> Network:
        twin = Network()
        twin.inputs, twin.signals = list(self.inputs), dict(self.signals)
        return twin

    def linear(self) -> Network:
        """As the certificate sees it: with no clamps, and with zero for constants and free-running waves."""
        driven, count = set(self.inputs), 0
        while count < len(driven) and any(signal.wrap for signal in self.signals.values()):
            count = len(driven)
            driven |= {name for name, signal in self.signals.items() if any(t.source in driven for t in signal.terms)}
        twin = self.copy()
        for name, signal in self.signals.items():
            given = signal.latch or (signal.wrap and name not in driven)
            twin.signals[name] = Signal(every=signal.every) if given else replace(signal, bias=0, limits=Signal.limits)
        return twin

    def terms(self) -> Iterable[Term]:
        return (term for signal in self.signals.values() for term in signal.terms)

    @property
    def period(self) -> int:
        """Ticks after which the schedule of updates and phases repeats."""
        return math.lcm(*(signal.every for signal in self.signals.values()), *(term.period for term in self.terms()))

    def history(self) -> dict[str, int]:
        """How many values each signal has to store."""
        lengths = dict.fromkeys(self.signals, 1)
        for term in self.terms():
            if term.source not in lengths:
                raise ValueError(f"the network has no signal '{term.source}'")
            if term.lag < 0:
                raise ValueError(f"the network reads the future of '{term.source}'")
            lengths[term.source] = max(lengths[term.source], term.lag + term.taps.size)
        return lengths

    def order(self) -> list[str]:
        """The signals, each after those whose present value it reads, and right after its first source if it can be.

        The kernel then has that value at hand.
        """
        needs = {name: [t.source for t in signal.terms if t.lag == 0] for name, signal in self.signals.items()}
        sorter = TopologicalSorter(needs)
        try:
            sorter.prepare()
        except CycleError as cycle:
            raise ValueError(f"the network has a loop without delay: {' -> '.join(cycle.args[1])}") from None
        ready: list[str] = []
        order: list[str] = []
        while sorter.is_active():
            ready += sorted(sorter.get_ready(), key=lambda name: needs.get(name, [])[:1] != order[-1:])[::-1]
            order.append(ready.pop())
            sorter.done(order[-1])
        return order
