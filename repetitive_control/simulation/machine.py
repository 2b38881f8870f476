"""What the simulated machines have in common."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..kernel import Network, Term, tap
from ..loop.sections import add_rotor
from ..lti import DiscretePlant, MeasuredPlant, Plant, PlantInS, Sampled
from ..lti.coupled import CoupledModel
from ..lti.measured_matrix import MeasuredMatrix
from ..settings import Settings, SettingsError
from .cues import Cues

_TICKS_TO_SEE_BETWEEN_SAMPLES = 16

AnyPlant = TypeVar("AnyPlant", PlantInS, DiscretePlant, MeasuredPlant, CoupledModel, MeasuredMatrix)


class Physics(Protocol):
    """What moves a machine that is no network. `value` and `run` are those of a `Runner`."""

    def value(self, name: str) -> float: ...

    def run(self, inputs: ArrayLike, watch: Sequence[str]) -> np.ndarray: ...

    def go_on_from(self, old: Physics) -> None: ...


@dataclass(frozen=True, eq=False)
class Machine:
    """A network with one input for each commanded joint, in the order of the commands.

    `joints` names each joint's signal for each field of a JointState. Those signals look one tick ahead.
    A machine that is seen by a camera has a `scene`: each pixel's brightness, from each commanded joint's value.
    """

    network: Network
    ticks_per_sample: int
    joints: dict[str, dict[str, str]]
    scene: Callable[[Mapping[str, float]], np.ndarray] | None = None
    cues: Callable[[int], Cues] | None = None  # by the sample's number
    cycles: bool = False  # whether those have the starts of cycles
    frequency: str | None = None  # the signal that has the fundamental, in Hz
    rest: tuple[float, ...] | None = None  # the commands until the first one comes, if not zero
    physics: Physics | None = None  # in place of the network, which then has only its inputs

    @property
    def has_cues(self) -> bool:
        return bool(self.cues or self.frequency)

    def measured(self, settings: Settings) -> list[str]:
        """The signals that the controller measures."""
        field = settings["state_interface"]
        for joint in self.network.inputs:
            if field not in self.joints[joint]:
                raise SettingsError(f"state_interface: {joint} reports {' and '.join(self.joints[joint])}, not {field}")
        return [self.joints[joint][field] for joint in self.network.inputs]


def commanded_joints(settings: Settings, *available: str) -> tuple[str, ...]:
    """A machine with a single joint takes any name for it."""
    joints = settings["joints"] or available[:1]
    if len(set(joints)) < len(joints) or (len(joints) > 1 if len(available) == 1 else not set(joints) <= {*available}):
        raise SettingsError(f"joints: the {settings['simulation.hardware']} has {' and '.join(available)}")
    return joints


def fine_ticks(commands_per_sample: int) -> int:
    """Ticks a sample that fit the commands and show what a continuous plant does between them."""
    return commands_per_sample * max(math.ceil(_TICKS_TO_SEE_BETWEEN_SAMPLES / commands_per_sample), 4)


def true_plant(plant: AnyPlant, settings: Settings) -> AnyPlant:
    """The plant with the deliberate model error."""
    if plant.delay + settings["simulation.extra_delay"] < plant.shortest_delay - 1e-12:
        raise SettingsError("simulation.extra_delay: takes away more delay than the plant has")
    return plant.perturbed(settings["simulation.gain_factor"], settings["simulation.extra_delay"])


def sampled_true_plant(plant: Plant, settings: Settings, ticks: int) -> Sampled:
    rate = settings["sample_rate"] * ticks
    if isinstance(plant, PlantInS):
        return true_plant(plant, settings).sampled(rate)
    if not math.isclose(plant.rate, rate):
        raise SettingsError(f"sample_rate: the simulated plant is a model in z at {plant.rate:g} Hz, not {rate:g} Hz")
    if isinstance(plant, MeasuredPlant):
        return true_plant(plant, settings)
    return true_plant(plant, settings).sampled(rate)


def add_sines(
    network: Network,
    name: str,
    frequencies: Iterable[float],
    amplitudes: Iterable[float],
    rate: float,
    *,
    ahead: int = 0,
) -> list[Term]:
    """Terms whose sum is Σ amplitude · sin(2π · frequency · t), `ahead` ticks after the present one."""
    terms = []
    for position, (frequency, amplitude) in enumerate(zip(frequencies, amplitudes, strict=True)):
        angle = 2 * math.pi * frequency / rate
        _, sine = add_rotor(network, f"{name} {position}", angle, start=cmath.exp(1j * angle * (ahead - 1)))
        terms.append(tap(sine, amplitude))
    return terms
