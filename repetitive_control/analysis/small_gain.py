"""The papers' own tests: small gain round the memory, and the aliased parts of a multirate controller."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..kernel import Network
from ..loop.assembly import Assembly
from ..lti import Plant
from .lifting import Lifted
from .loop import Loop, by_frequency, largest_gains
from .stability import on_contour, sweep


def scaled_gains(mixed: np.ndarray) -> np.ndarray:
    """The largest singular values after the diagonal scaling W of Theorem 5 (Aarnoudse and others 2024).

    The matrices are `by_frequency`, where whatever is time-invariant is diagonal and commutes with W.
    The Perron vectors give the best W for a matrix of rank one, which is what a downsampler makes.
    """
    if mixed.shape[1] == 1:
        return largest_gains(mixed)
    sizes = np.abs(mixed) + 1e-12 * np.abs(mixed).max((1, 2), keepdims=True) + 1e-100
    right = left = np.ones((*sizes.shape[:2], 1))
    for _ in range(12):
        right, left = sizes @ right, sizes.transpose(0, 2, 1) @ left
        right, left = right / right.max(1, keepdims=True), left / left.max(1, keepdims=True)
    scale = np.sqrt(left / right)
    return largest_gains(scale * mixed / scale.transpose(0, 2, 1))


@dataclass(frozen=True, eq=False)
class Criterion:
    """The gain once round the memory. Below 1, the loop is stable whatever the memory's length.

    For `classic` it is |Q (1 − α T L)| of Lemma 2. It is only sufficient: a stable loop can fail it.
    """

    frequencies: np.ndarray
    unscaled: np.ndarray  # Theorem 4
    scaled: np.ndarray  # Theorem 5


def memory_criterion(loop: Loop) -> Criterion | None:
    """None unless there is just one memory, and the rest of the loop is stable without it."""
    memories = loop.controller.probes.get("memory", ())
    if len(memories) != 1:
        return None
    network = loop.network.copy()
    network.add_input("cut", network.signals[memories[0]].every)
    for name, signal in loop.network.signals.items():
        terms = tuple(replace(term, source="cut") if term.source == memories[0] else term for term in signal.terms)
        network.signals[name] = replace(signal, terms=terms)
    system = Lifted(network, "cut", memories)
    rest = sweep(system)
    if not rest.stable:
        return None
    angles = np.union1d(rest.angles[:: 1 + rest.angles.size // 4000], np.linspace(0, np.pi, 2001))
    gains = on_contour(system, angles)[1]
    return Criterion(
        angles / (2 * np.pi * loop.period), largest_gains(gains), scaled_gains(by_frequency(angles, gains))
    )


def open_response(controller: Assembly, signal: str, frequencies: np.ndarray) -> np.ndarray:
    """A controller's signal for a unit phasor of error, with the loop open: a column for each update of a sample."""
    network = Network()
    network.embed(controller.network, "", {})
    system = Lifted(network, "measurement", [signal])
    samples, period = (
        system.updates("measurement"),
        system.period / controller.ticks_per_sample / controller.sample_rate,
    )
    turns = 2j * np.pi * frequencies
    error = np.exp(turns[:, None] * np.arange(samples) / controller.sample_rate)
    response = -np.einsum("fij,fj->fi", system.at(turns * period + 1e-9)[1], error)
    updates = response.shape[1]
    phasors = response * np.exp(-turns[:, None] * period * np.arange(updates) / updates)
    return phasors.reshape(frequencies.size, samples, -1).mean(1)


def aliased_components(controller: Assembly, plant: Plant, frequencies: np.ndarray) -> np.ndarray | None:
    """G_k = 1 + P(f) · C(f − k·rate), a column for each k (Wang and Chen 2018, section 4.2).

    C is the controller at its fast rate. The sensitivity is one over their mean, so a dip in one of them
    shows from which fast frequency a spike comes. None unless the controller is one such fast filter.
    """
    fast = controller.probes.get("fast command", ())
    if len(fast) != 1:
        return None
    phases = open_response(controller, fast[0], frequencies)
    response = plant.sampled(controller.sample_rate).at(np.exp(2j * np.pi * frequencies / controller.sample_rate))
    return 1 + response[:, None] * np.fft.ifft(phases, axis=1) * phases.shape[1]
