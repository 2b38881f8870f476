"""Networks with the same signals as rows of one table, so that a running one can turn into any blend of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...kernel import Network, Runner, Term


class TapTable:
    """Each signal gets one term for each source, long enough for every network. What a network lacks is zero.

    The first network must have every signal, and no term may depend on the tick's phase.
    """

    def __init__(self, networks: Sequence[Network]) -> None:
        self._template = networks[0]
        self._lags: dict[str, dict[str, range]] = {name: {} for name in self._template.signals}
        for network in networks:
            for name, signal in network.signals.items():
                for term in signal.terms:
                    first, end = term.lag, term.lag + term.taps.size
                    known = self._lags[name].get(term.source, range(first, end))
                    self._lags[name][term.source] = range(min(known.start, first), max(known.stop, end))
        self.columns: dict[tuple[str, str], slice] = {}  # by signal and source
        width = 0
        for name, sources in self._lags.items():
            for source, lags in sources.items():
                self.columns[name, source] = slice(width, width + len(lags))
                width += len(lags)
        self.rows = np.zeros((len(networks), width))
        for row, network in zip(self.rows, networks, strict=True):
            for name, signal in network.signals.items():
                for term in signal.terms:
                    start = self.columns[name, term.source].start + term.lag - self._lags[name][term.source].start
                    row[start : start + term.taps.size] += term.taps

    def network(self, row: np.ndarray) -> Network:
        """With these taps. Zeros are not trimmed, because another row needs their place."""
        network = self._template.copy()
        for name, sources in self._lags.items():
            terms = tuple(Term(source, row[self.columns[name, source]], lags.start) for source, lags in sources.items())
            network.signals[name] = replace(network.signals[name], terms=terms)
        return network

    def places(self, runner: Runner) -> list[tuple[np.ndarray, slice]]:
        """The taps of a runner of `network` that differ between rows, and their columns."""
        varies = np.ptp(self.rows, axis=0) > 0
        return [
            (runner.taps(name, position), self.columns[name, source])
            for name, sources in self._lags.items()
            for position, source in enumerate(sources)
            if varies[self.columns[name, source]].any()
        ]
