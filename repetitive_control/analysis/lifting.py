"""The frequency response and the characteristic function of any network, at one rate or several.

Over one period of its schedule a network is time-invariant. Each update of a signal in that period is one
unknown of x = A(w) x + B(w) u, where w advances time by the whole period. Every pole of the network, hidden
or not, is a root of det(I − A(w)). A long delay is one entry of A, so it adds no unknowns.
"""

from __future__ import annotations

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ..kernel import Network
from ..lti.rational import power_series

Rows = dict[int, dict[int, Any]]  # row -> column -> a constant, or one value for each frequency

_BATCH = 4096  # frequencies at a time, which keeps the work in the cache
_SMALL_PIVOT = 1e-7
_MOST_DENSE, _DENSE_BATCH = 100, 64  # unknowns, and points at a time


class Lifted:
    """A network from one input, or from several, to some of its signals."""

    def __init__(self, network: Network, source: str | Sequence[str], outputs: Sequence[str]) -> None:
        sources = [source] if isinstance(source, str) else source
        self.period = network.period
        self._network = network.linear()
        self._first: dict[str, int] = {}
        self._size = 0
        for name in [*(name for name in network.signals if name not in sources), *sources]:
            self._first[name] = self._size
            self._size += self.updates(name)
        self._unknowns = self._first[sources[0]]
        self._outputs = [self._first[name] + k for name in outputs for k in range(self.updates(name))]
        self._entries = list(self._lift())
        signals = self._network.signals.items()
        self._measured = [(name, term) for name, signal in signals for term in signal.terms if term.measured]
        # Where a measured response has its points, and how many unstable poles it has that they do not show.
        turns = [term.measured.angles * self.updates(name) for name, term in self._measured]
        self.knots = np.abs(np.angle(np.exp(1j * np.concatenate([[0], *turns]))))
        self.hidden_poles = sum(term.measured.unstable_poles for _, term in self._measured)
        reach: dict[int, int] = defaultdict(int)
        for _, column, delay, taps in self._entries:
            reach[column] = max(reach[column], delay + taps.size - 1)
        self.degree = sum(reach.values())  # no fewer than there are poles
        self._order = self._choose_order()

    def updates(self, name: str) -> int:
        """How often a signal updates in one period."""
        return self.period // self._network.signals[name].every

    def _lift(self) -> Iterator[tuple[int, int, int, np.ndarray]]:
        """Row, column, delay in periods, and taps one period apart."""
        for name, signal in self._network.signals.items():
            if signal.wrap or signal.quantum:
                raise ValueError(f"the signal '{name}' is not linear")
            for term in (term for term in signal.terms if not term.measured):
                every, count = self._network.signals[term.source].every, self.updates(term.source)
                for tick in range(0, self.period, signal.every):
                    if tick % term.period != term.phase:
                        continue
                    for k in range(min(count, term.taps.size)):
                        periods, update = divmod(tick // every - term.lag - k, count)
                        row, column = self._first[name] + tick // signal.every, self._first[term.source] + update
                        yield row, column, -periods, term.taps[k::count]

    def _rows(self, log_w: np.ndarray) -> Rows:
        """A and B at these points, and a row for each output after them."""
        powers: dict[int, Any] = {0: 1.0, 1: np.exp(-log_w)}
        rows: Rows = {row: {} for row in range(self._unknowns)}
        for row, column, delay, taps in self._entries:
            if delay not in powers:
                powers[delay] = np.exp(-delay * log_w)
            value = (float(taps[0]) if taps.size == 1 else power_series(taps, powers[1])) * powers[delay]
            rows[row][column] = rows[row][column] + value if column in rows[row] else value
        for name, term in self._measured:
            count = self.updates(name)
            z = np.exp((log_w + 2j * np.pi * np.arange(count)[:, None]) / count)
            response = z * term.measured.at(z)
            for row, column in np.ndindex(count, count):
                rows[self._first[name] + row][self._first[term.source] + column] = (
                    response * z ** (row - column)
                ).mean(0)
        return rows | {self._size + k: {output: 1.0} for k, output in enumerate(self._outputs)}

    def _choose_order(self) -> list[int]:
        """Always the unknown whose elimination creates the fewest entries."""
        graph = _Graph(self._rows(np.array([0.1 + 1j])))
        queue = [(graph.cost(unknown), unknown) for unknown in range(self._unknowns)]
        heapq.heapify(queue)
        order = []
        while queue:
            cost, unknown = heapq.heappop(queue)
            if unknown in graph.rows and cost == graph.cost(unknown):
                touched = graph.readers[unknown] | graph.rows[unknown].keys()
                graph.eliminate(unknown)
                order.append(unknown)
                for other in touched - {unknown}:
                    if other < self._unknowns:
                        heapq.heappush(queue, (graph.cost(other), other))
            elif unknown in graph.rows:
                heapq.heappush(queue, (graph.cost(unknown), unknown))
        return order

    def at(self, log_w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log det(I − A), and the response matrices indexed by point, output update and input update."""
        log_det = np.zeros(log_w.size, complex)
        response = np.zeros((log_w.size, len(self._outputs), self._size - self._unknowns), complex)
        doubtful = np.zeros(log_w.size, bool)
        with np.errstate(all="ignore"):
            for start in range(0, log_w.size, _BATCH):
                batch = slice(start, start + _BATCH)
                graph = _Graph(self._rows(log_w[batch]))
                for unknown in self._order:
                    pivot = graph.eliminate(unknown)
                    if pivot is not None:
                        size = np.abs(pivot)
                        log_det[batch] += np.log(size) + 1j * np.angle(pivot)
                        doubtful[batch] |= ~(size > _SMALL_PIVOT)
                for row, entries in graph.rows.items():
                    for column, value in entries.items():
                        response[batch, row - self._size, column - self._unknowns] = value
            if doubtful.any():
                log_det[doubtful], response[doubtful] = zip(*self._with_pivoting(log_w[doubtful]), strict=True)
        return log_det, response

    def _with_pivoting(self, log_w: np.ndarray) -> Iterator[tuple[complex, np.ndarray]]:
        """The slow way, for points next to a pole of some inner loop, where a fixed order loses digits."""
        count = self._unknowns
        rows = self._rows(log_w)
        places = [(row, column) for row in range(count) for column in rows[row]]
        values = np.array([np.broadcast_to(rows[row][column], log_w.shape) for row, column in places], complex)
        if count <= _MOST_DENSE:
            for batch in np.array_split(values.T, 1 + log_w.size // _DENSE_BATCH):
                yield from self._dense(places, batch)
            return
        for point in values.T:
            both = sparse.csc_matrix((point, tuple(zip(*places, strict=True))), shape=(count, self._size))
            try:
                factors = splu(sparse.identity(count, format="csc") - both[:, :count])
            except RuntimeError:  # singular, or not finite
                yield complex(np.nan), np.full((len(self._outputs), self._size - count), np.nan)
                continue
            swaps = _swaps(factors.perm_r) + _swaps(factors.perm_c)
            log_det = np.log(factors.U.diagonal()).sum() + 1j * np.pi * swaps
            yield log_det, factors.solve(both[:, count:].toarray())[self._outputs]

    def _dense(self, places: list[tuple[int, int]], values: np.ndarray) -> Iterator[tuple[complex, np.ndarray]]:
        """The same for many points at once. A small sparse matrix takes far longer to set up than to solve."""
        count, identity = self._unknowns, np.eye(self._unknowns)
        both = np.zeros((len(values), count, self._size), complex)
        rows, columns = np.transpose(places)
        both[:, rows, columns] = values
        difference = identity - both[:, :, :count]
        signs, sizes = np.linalg.slogdet(difference)
        failed = ~np.isfinite(sizes)
        difference[failed] = identity
        responses = np.linalg.solve(difference, both[:, :, count:])[:, self._outputs]
        sizes[failed], responses[failed] = np.nan, np.nan
        return zip(sizes + 1j * np.angle(signs), responses, strict=True)


def _swaps(permutation: np.ndarray) -> int:
    size = permutation.size
    cycles, _ = connected_components(sparse.csr_matrix((np.ones(size), permutation, np.arange(size + 1))))
    return size - cycles


class _Graph:
    """A signal-flow graph, reduced node by node for all frequencies at once."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        self.readers: dict[int, set[int]] = defaultdict(set)
        for row, entries in rows.items():
            for column in entries:
                self.readers[column].add(row)

    def cost(self, node: int) -> tuple[int, bool]:
        loops = node in self.rows[node]
        return (len(self.rows[node]) - loops) * (len(self.readers[node]) - loops), loops

    def eliminate(self, node: int) -> np.ndarray | None:
        """Returns the pivot, or None where it is 1."""
        entries = self.rows.pop(node)
        pivot = 1 - entries.pop(node) if node in entries else None
        for column in entries:
            self.readers[column].discard(node)
        for reader in self.readers.pop(node, set()) - {node}:
            row = self.rows[reader]
            weight = row.pop(node) if pivot is None else row.pop(node) / pivot
            for column, value in entries.items():
                total = row[column] + weight * value if column in row else weight * value
                if isinstance(total, float) and total == 0:  # such as the excess over a clamp that is open
                    row.pop(column, None)
                    self.readers[column].discard(reader)
                else:
                    row[column] = total
                    self.readers[column].add(reader)
        return pivot
