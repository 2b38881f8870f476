"""A smaller network that gives the same values for the signals that are looked at."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .network import Network, Signal, Term


def simplified(network: Network, watched: Iterable[str], written: Iterable[str] = (), *, exact: bool = True) -> Network:
    """Without what is always zero, what only copies another signal, and what reaches nothing that is `watched`.

    The inputs stay, and so do the signals that are `written` from outside. No digit changes unless a sum overflows.
    If that need not be `exact`, gains go into the taps that read them.
    """
    fixed = {*network.inputs, *written}
    kept, signals = {*watched, *fixed}, dict(network.signals)
    _drop_zeros(signals, fixed)
    _fold_copies(signals, fixed, network, exact)
    needed, waiting = set(), list(kept)
    while waiting:
        if (name := waiting.pop()) not in needed:
            needed.add(name)
            waiting += (term.source for term in signals[name].terms)
    small = network.copy()
    small.signals = {name: signal for name, signal in signals.items() if name in needed}
    return small


def is_plain(signal: Signal) -> bool:
    """Whether it stores each finite sum as it is."""
    return not (signal.wrap or signal.quantum or signal.latch) and signal.limits == Signal.limits


def _is_linear(signal: Signal) -> bool:
    return is_plain(signal) and not signal.bias


def _drop_zeros(signals: dict[str, Signal], fixed: set[str]) -> None:
    """A signal is zero for ever if nothing but such signals drives it."""
    readers: dict[str, list[str]] = {name: [] for name in signals}
    for name, signal in signals.items():
        for term in signal.terms:
            readers[term.source].append(name)
    driven: set[str] = set()
    waiting = [name for name, signal in signals.items() if name in fixed or signal.initial or not _is_linear(signal)]
    while waiting:
        if (name := waiting.pop()) not in driven:
            driven.add(name)
            waiting += readers[name]
    for name, signal in signals.items():
        if any(term.source not in driven for term in signal.terms):
            signals[name] = replace(signal, terms=tuple(term for term in signal.terms if term.source in driven))


def _fold_copies(signals: dict[str, Signal], fixed: set[str], network: Network, exact: bool) -> None:
    copies: dict[str, tuple[str, float]] = {}
    for name in network.order():
        signal = signals[name]
        if name in fixed or len(signal.terms) != 1 or not _is_linear(signal):
            continue
        (term,) = signal.terms
        source, gain = copies.get(term.source, (term.source, 1.0))
        if term.lag or term.period > 1 or term.taps.size > 1 or (exact and abs(term.taps[0]) != 1):
            continue
        gain *= float(term.taps[0])
        # The copy of an input holds its value over a lost sample. Whatever writes a signal may change its past too.
        alike = signals[source].every == signal.every and gain * signals[source].initial == signal.initial
        if alike and source not in fixed:
            copies[name] = source, gain

    def folded(term: Term) -> Term:
        if term.source not in copies:
            return term
        source, gain = copies[term.source]
        return replace(term, source=source, taps=np.multiply(term.taps, gain))

    for name, signal in signals.items():
        if any(term.source in copies for term in signal.terms):
            signals[name] = replace(signal, terms=tuple(map(folded, signal.terms)))
