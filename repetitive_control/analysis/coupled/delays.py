"""How much dead time all coupled joints may gain or lose, by the small-gain theorem."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ...lti.coupled import CoupledModel
from ..stability import LOG_RADIUS
from .loop import CoupledLoop
from .unknown import gains

_SAFE = 0.95  # on the points of the sweep; between them the gain is a few percent more
_TRIED = np.geomspace(1e-5, 1e6, 500)  # samples
_MOST_FRACTIONS = 64


def delay_range(loop: CoupledLoop, complements: np.ndarray) -> tuple[float, float]:
    """In seconds from the modelled delay. `complements` are the gains of T at the points of the sweep."""
    rate, room = loop.problem.sample_rate, float(max(loop.plant.delay - loop.plant.shortest_delay, 0.0))
    turns = 2 * np.pi * np.abs(loop.frequencies(loop.sweep.angles)).max(1) / rate

    def limit(way: int) -> float:
        fractions, ripples = _ripples(loop, way)
        reached = 0.0
        for samples in _TRIED:
            ripple = ripples[min(np.searchsorted(fractions, samples), fractions.size - 1)]
            change = 2 * np.sin(np.minimum(turns * samples, np.pi) / 2) * complements + ripple
            if not (change < _SAFE * (1 - loop.risks)).all():
                return reached / rate
            reached = float(samples)
        return math.inf

    return 0.0 - (min(limit(-1), room) if room else 0.0), limit(1)


def _ripples(loop: CoupledLoop, way: int) -> tuple[np.ndarray, np.ndarray]:
    """To a sampled plant a dead time is more than a phase. The rest repeats after each sample.

    Returns fractions of a sample, and the most gain that the rest has round the loop up to each.
    """
    plant, log_w = loop.plant, LOG_RADIUS + 1j * loop.sweep.angles
    if not isinstance(plant, CoupledModel):
        return np.ones(1), np.zeros((1, log_w.size))
    _, nominal, controllers = loop.open(log_w)
    commands, fractions = controllers @ loop.sweep.response, _telling_fractions(plant, way)
    ripples = []
    for fraction in fractions:
        moved = plant.perturbed(delay=way * fraction / plant.rate)
        change = loop.response(partial(_unturned, moved, (moved.delay - plant.delay) * plant.rate), log_w) - nominal
        # Only where the cheaper bound is not small anyway.
        sizes = np.linalg.norm(product := change @ commands, axis=(1, 2))
        sizes[sizes > 0.1] = gains(product[sizes > 0.1])
        ripples.append(sizes)
    return fractions, np.maximum.accumulate(ripples)


def _telling_fractions(plant: CoupledModel, way: int) -> np.ndarray:
    own = plant.delay * plant.rate % 1
    ringing = np.abs(np.linalg.eigvals(plant.a).imag).max() / plant.rate if plant.in_s else 0.0
    count = int(np.clip(3 * ringing, 4, _MOST_FRACTIONS))
    # A direct term or a fast pole acts only where the command arrives just before or after the sample.
    edge = (1 - own) if way > 0 else own
    fractions = np.r_[np.arange(1, count + 1) / count, 0.25 ** np.arange(1, 4) / count, edge - 1e-6, edge + 1e-6]
    return np.unique(fractions[(fractions > 0) & (fractions <= 1)])


def _unturned(plant: CoupledModel, samples: float, z: np.ndarray) -> np.ndarray:
    """Without the phase of so many samples of its dead time."""
    return plant.at(z) * np.exp(1j * np.angle(z) * samples)[:, None, None]
