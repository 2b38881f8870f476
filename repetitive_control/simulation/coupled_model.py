"""The coupled plant of the settings, with the same sines on the input or the output of each joint."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..kernel import Network, Term, tap
from ..loop.coupled_plants import read_coupled_plants
from ..lti.coupled import CoupledModel
from ..lti.measured_matrix import MeasuredMatrix
from ..settings import Settings
from .machine import Machine, add_sines, fine_ticks, true_plant


def coupled_machine(settings: Settings, lines: tuple[np.ndarray, np.ndarray]) -> Machine:
    """Of several plants it has the first. `lines` are frequencies and amplitudes."""
    plant, joints = read_coupled_plants(settings)[0], settings["joints"]
    ticks = fine_ticks(1) if isinstance(plant, CoupledModel) and plant.in_s else 1
    rate, at_output = settings["sample_rate"] * ticks, settings["simulation.disturbance_at"] == "output"
    network = Network(*joints)
    sines = add_sines(network, "line", *lines, rate, ahead=at_output)
    inputs = [network.add(f"{joint}/input", tap(joint), *(() if at_output else sines)) for joint in joints]
    if isinstance(plant, MeasuredMatrix):
        rows = [_weighted(inputs, own) for own in true_plant(plant, settings).impulse_response.transpose(1, 2, 0)]
    else:
        rows = _add_states(network, inputs, replace(true_plant(plant, settings), rate=rate))
    for joint, row in zip(joints, rows, strict=True):
        network.add(f"{joint}/output", *row, *(sines if at_output else ()))
    return Machine(network, ticks, {joint: {settings["state_interface"]: f"{joint}/output"} for joint in joints})


def _weighted(sources: Sequence[str], taps: np.ndarray, lag: int = 0) -> list[Term]:
    return [tap(source, own, lag) for source, own in zip(sources, taps, strict=True) if own.any()]


def _add_states(network: Network, inputs: Sequence[str], plant: CoupledModel) -> list[list[Term]]:
    """Returns the terms of each output. States and outputs look one tick ahead."""
    transition, late, early, delay = plant.sampled
    arrived = [network.add(f"{name} arrived", tap(name, delay.b, delay.lag)) for name in inputs]
    states = [f"plant/x{position}" for position in range(len(transition))]
    for state, row, drive in zip(states, transition, np.stack([late, early], 2), strict=True):
        network.add(state, *_weighted(states, row, 1), *_weighted(arrived, drive))
    lag = delay.lag - (not plant.in_s)
    return [
        [*_weighted(states, row), *_weighted(inputs, np.outer(direct, delay.b), lag)]
        for row, direct in zip(plant.c, plant.d, strict=True)
    ]
