"""Linear systems as signals of a network."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..kernel import Network, Term, tap
from ..lti import DiscreteStateSpace, MeasuredPlant, Rational, Sampled


def recursion(name: str, source: str, system: Rational) -> tuple[Term, Term]:
    """The terms that make the signal `name` the output of `system`."""
    return tap(source, system.b, system.lag), tap(name, -system.a[1:], 1)


def add_cascade(network: Network, name: str, source: str, sections: Sequence[Rational], every: int = 1) -> str:
    """Filter `source` by one section after the other; the last is `name`."""
    for position, section in enumerate(sections, 1):
        stage = name if position == len(sections) else f"{name}/{position}"
        source = network.add(stage, *recursion(stage, source, section), every=every)
    return source


def add_plant(network: Network, name: str, source: str, plant: Sampled, **options: Any) -> str:
    """Add a sampled plant that looks one update ahead: `name` is the output that the *next* sample will see."""
    if isinstance(plant, MeasuredPlant):
        return network.add(name, Term(source, plant.impulse_response, measured=plant), **options)
    if isinstance(plant, Rational):
        return network.add(name, *recursion(name, source, replace(plant, lag=plant.lag - 1)), **options)
    if isinstance(plant, DiscreteStateSpace):
        system, lag = plant.system, plant.lag - 1
        transition, c, direct = system.a, system.c, tap(source, system.d * plant.b, lag)
        drives = [tap(source, weight * plant.b, lag + 1) for weight in system.b]
    else:
        transition, c, direct = plant.transition, plant.c, tap(source, plant.d, plant.lag)
        drives = [tap(source, weights, plant.lag) for weights in zip(plant.late, plant.early, strict=True)]
    states = [f"{name}/x{position}" for position in range(c.size)]
    for state, row, drive in zip(states, transition, drives, strict=True):
        coupling = (tap(states[other], row[other], 1) for other in np.flatnonzero(row))
        network.add(state, *coupling, drive, every=options.get("every", 1))
    outputs = (tap(state, weight) for state, weight in zip(states, c, strict=True))
    return network.add(name, *outputs, direct, **options)


def add_rotor(
    network: Network,
    name: str,
    angle: float,
    drive: tuple[Sequence[Term], Sequence[Term]] = ((), ()),
    start: complex = 0,
    radius: float = 1.0,
) -> tuple[str, str]:
    """A complex state that turns by `angle` each tick, as its real and its imaginary part.

    Unlike a second-order difference equation, it keeps its frequency at thousands of samples a period.
    `drive` is added to the two parts, and `start` is the value before the first tick. A `radius` under 1 forgets.
    """
    real, imag = f"{name}/real", f"{name}/imag"
    cos, sin = radius * math.cos(angle), radius * math.sin(angle)
    network.add(real, tap(real, cos, 1), tap(imag, -sin, 1), *drive[0], initial=start.real)
    network.add(imag, tap(real, sin, 1), tap(imag, cos, 1), *drive[1], initial=start.imag)
    return real, imag
