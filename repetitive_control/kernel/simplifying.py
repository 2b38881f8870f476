"""A smaller network that gives the same values for the signals that are looked at."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

from .network import Network, Signal, Term


def simplified(network: Network, watched: Iterable[str], written: Iterable[str] = (), *, exact: bool = True) -> Network:
    """Without what is always zero, what only copies another signal, and what reaches nothing that is `watched`.

    The inputs stay, and so do the signals that are `written` from outside. No digit changes unless a sum overflows.
    If that need not be `exact`, gains go into the taps that read them, and a sum into its only reader.
    """
    fixed = {*network.inputs, *written}
    kept, folded = {*watched, *fixed}, network.copy()
    _drop_zeros(folded.signals, fixed)
    _fold_copies(folded.signals, fixed, exact)
    small = pruned(folded, kept)
    if not exact:
        _fold_sums(small.signals, kept, fixed)
    return small


def pruned(network: Network, watched: Iterable[str]) -> Network:
    """With only the inputs, and what reaches a signal that is `watched`."""
    needed, waiting = set(), [*watched, *network.inputs]
    while waiting:
        if (name := waiting.pop()) not in needed:
            needed.add(name)
            waiting += (term.source for term in network.signals[name].terms)
    small = network.copy()
    small.signals = {name: signal for name, signal in network.signals.items() if name in needed}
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


def _is_gain(term: Term) -> bool:
    return not term.lag and term.period == term.taps.size == 1


def _fold_copies(signals: dict[str, Signal], fixed: set[str], exact: bool) -> None:
    copies: dict[str, tuple[str, float]] = {}
    for name, signal in signals.items():
        if name in fixed or len(signal.terms) != 1 or not _is_linear(signal) or not _is_gain(term := signal.terms[0]):
            continue
        source, gain = signals[term.source], float(term.taps[0])
        alike = source.every == signal.every and gain * source.initial == signal.initial
        # The copy of an input holds its value over a lost sample. Whatever writes a signal may change its past too.
        if alike and term.source not in fixed and (abs(gain) == 1 or not exact):
            copies[name] = term.source, gain

    def folded(term: Term) -> Term:
        source, taps = term.source, term.taps
        for _ in copies:  # a loop without delay is refused later, so it must end here
            if source not in copies:
                break
            source, taps = copies[source][0], taps * copies[source][1]
        return term if source == term.source else replace(term, source=source, taps=taps)

    for name, signal in signals.items():
        if any(term.source in copies for term in signal.terms):
            signals[name] = replace(signal, terms=tuple(map(folded, signal.terms)))


def _fold_sums(signals: dict[str, Signal], kept: set[str], fixed: set[str]) -> None:
    """Only through a gain. Multiplying two filters out would move their zeros."""
    readings = Counter(term.source for signal in signals.values() for term in signal.terms)

    def spread(term: Term, reader: Signal) -> Iterator[Term]:
        source = signals[term.source]
        is_own = readings[term.source] == 1 and term.source not in kept and source.every == reader.every
        if is_own and _is_gain(term) and _is_linear(source) and all(each.source not in fixed for each in source.terms):
            del signals[term.source]
            for each in source.terms:
                yield from spread(replace(each, taps=each.taps * term.taps[0]), reader)
        else:
            yield term

    for name in list(signals):
        if signal := signals.get(name):
            terms = tuple(each for term in signal.terms for each in spread(term, signal))
            signals[name] = signal if terms == signal.terms else replace(signal, terms=terms)
