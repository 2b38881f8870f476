"""The networks of all joints as one matrix, from the errors to the commands."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...kernel import Network
from ...loop.assembly import Assembly
from ..lifting import Lifted


def lifted(response: Callable[[np.ndarray], np.ndarray], log_w: np.ndarray, samples: int) -> np.ndarray:
    """Matrices in z, as matrices between the samples of a period. Those of one joint follow each other."""
    if samples == 1:
        return response(np.exp(log_w))
    z = np.exp((log_w[:, None] + 2j * np.pi * np.arange(samples)) / samples)
    values, steps = response(z.ravel()), np.subtract.outer(np.arange(samples), np.arange(samples))
    count = values.shape[1]
    whole = np.einsum("fkij,fkrc->firjc", values.reshape(*z.shape, count, count), z[:, :, None, None] ** steps)
    return whole.reshape(log_w.size, count * samples, count * samples) / samples


def samples_in_schedule(assemblies: Sequence[Assembly]) -> int:
    return math.lcm(*(each.network.period // each.ticks_per_sample for each in assemblies))


class Controllers:
    """With the loop open. Each has one command a sample."""

    def __init__(self, assemblies: Sequence[Assembly]) -> None:
        self.assemblies, self.samples = tuple(assemblies), samples_in_schedule(assemblies)
        self._rows = [Lifted(self._network(each), _sources(each), ["command"]) for each in assemblies]
        self.degree = sum(map(_poles, assemblies)) // self.samples
        self._known: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None

    def _network(self, assembly: Assembly) -> Network:
        network = assembly.network.copy()
        network.add("schedule", every=self.samples * assembly.ticks_per_sample)
        return network

    def at(self, log_w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log of their characteristic function, and their matrices."""
        if self._known and np.array_equal(self._known[0], log_w):  # each plant's sweep begins with the same points
            return self._known[1:]
        size = len(self._rows) * self.samples
        log_det, matrices = np.zeros(log_w.size, complex), np.zeros((log_w.size, size, size), complex)
        late = lifted(lambda z: 1 / z[:, None, None], log_w, self.samples)
        for place, row in enumerate(self._rows):
            own_det, response = row.at(log_w)
            log_det += own_det
            own = slice(place * self.samples, (place + 1) * self.samples)
            matrices[:, own] = _by_error(response, late, place, len(self._rows))
        if not self._known or log_w.size > self._known[0].size:
            self._known = log_w, log_det, matrices
        return log_det, matrices

    def round_memories(self, log_w: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """With the memories cut open: the matrices from the errors, and the gains from a joint's own cut.

        Both have the commands first along their second axis, and then the memories. None unless each joint that
        learns has one memory, and nothing else.
        """
        count, late = len(self.assemblies), np.exp(-log_w)[:, None, None]
        by_error, by_cut = np.zeros((log_w.size, 2, count, count), complex), np.zeros((log_w.size, 2, count), complex)
        memories = [each.probes.get("memory", []) for each in self.assemblies]
        if self.samples > 1 or not any(memories):
            return None
        for place, (assembly, own) in enumerate(zip(self.assemblies, memories, strict=True)):
            if len(own) > 1 or (assembly.learns and not own) or assembly.ticks_per_sample > 1:
                return None
            network = assembly.network.copy()
            network.add_input("cut")
            for name, signal in assembly.network.signals.items():
                terms = tuple(replace(term, source="cut") if term.source in own else term for term in signal.terms)
                network.signals[name] = replace(signal, terms=terms)
            response = Lifted(network, [*_sources(assembly), "cut"], ["command", *own]).at(log_w)[1]
            by_error[:, : 1 + len(own), place] = _by_error(response[:, :, :-1], late, place, count)
            by_cut[:, : 1 + len(own), place] = response[:, :, -1]
        return by_error, by_cut


def _sources(assembly: Assembly) -> list[str]:
    return ["measurement", *assembly.network.inputs[2:]]


def _by_error(response: np.ndarray, late: np.ndarray, place: int, count: int) -> np.ndarray:
    """From a joint's response to its own measurement, and to the errors that it hears."""
    samples = late.shape[1]
    rows = np.zeros((*response.shape[:2], count, samples), complex)
    if response.shape[2] > samples:
        heard = response[:, :, samples:].reshape(rows.shape)
        rows += heard * late[:, None] if samples == 1 else heard @ late[:, None]
    rows[:, :, place] -= response[:, :, :samples]
    return rows.reshape(*response.shape[:2], -1)


def _poles(assembly: Assembly) -> int:
    """About how many it has: the past that its signals keep, where all that it hears counts as one."""
    network, depths = assembly.network, {}
    for name, signal in network.signals.items():
        reaches = [(term.lag + term.taps.size - 1) * network.signals[term.source].every for term in signal.terms]
        depths[name] = max(reaches, default=0)
    return sum(depths.values()) // assembly.ticks_per_sample
