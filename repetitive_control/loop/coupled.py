"""What the methods start from where the joints are coupled."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..lti import MeasuredPlant, Plant
from ..lti.measured_matrix import MeasuredMatrix, balance
from ..settings import Settings, SettingsError
from .block_mode import lead_samples
from .coupled_plants import CoupledPlant, read_coupled_plants
from .plants import FORMS
from .problem import Problem, read_baseline, read_limits
from .standing import standing_commands

_OTHER_UNIT = 30  # measurements whose responses differ by more are taken to be in different units
_OF_A_JOINT = ("plant.static_gain", "plant.stable_under_baseline")


@dataclass(frozen=True, eq=False)
class JointProblem(Problem):
    """One of coupled joints. Its `plant` is its own entry of the matrix."""

    standing: tuple[float, ...] = ()  # its command for each unit of each joint's position, while they stand
    place: int = 0

    @property
    def across(self) -> tuple[float, ...]:
        """The same without its own position; empty where it stands by itself."""
        others = tuple(0.0 if place == self.place else each for place, each in enumerate(self.standing))
        return others if any(others) else ()

    @property
    def feedforward_gain(self) -> float:
        return self.standing[self.place] if self.standing and self.baseline is None else 0.0


@dataclass(frozen=True, eq=False)
class CoupledProblem:
    """Its responses are scaled: a measurement is divided by its entry of `outputs`, and a command multiplied by its
    entry of `inputs`. So the size of a matrix does not depend on the joints' units.
    """

    settings: Settings
    joints: tuple[JointProblem, ...]
    plants: tuple[CoupledPlant, ...]
    outputs: np.ndarray
    inputs: np.ndarray
    places: tuple[int, ...]  # of the joints that learn together
    worked_out: dict[str, Any] = field(default_factory=dict)  # what does not depend on the learning, for its copies too

    @classmethod
    def from_settings(cls, settings: Settings) -> CoupledProblem:
        rate = settings.require("sample_rate")
        plants = tuple(read_coupled_plants(settings, lead_samples(settings) / rate))
        views = [settings.for_joint(joint) for joint in settings["joints"]]
        for joint in settings["joints"]:
            _check_own_plant(settings, joint)
        standing = standing_commands(plants, [view["plant.static_gain"] for view in views])
        joints = tuple(_joint(view, plants, place, standing[place]) for place, view in enumerate(views))
        return cls(settings, joints, plants, *_scales(plants, joints), tuple(range(len(joints))))

    @property
    def sample_rate(self) -> float:
        return self.joints[0].sample_rate

    @property
    def names(self) -> tuple[str, ...]:
        return self.settings["joints"]

    @property
    def shared(self) -> JointProblem:
        """For the settings that those who learn together have in common."""
        return self.joints[self.places[0]]

    @property
    def measured(self) -> list[MeasuredMatrix]:
        return [plant for plant in self.plants if isinstance(plant, MeasuredMatrix)]

    @property
    def lines(self) -> np.ndarray:
        """Of all joints."""
        return np.unique(np.concatenate([joint.lines for joint in self.joints]))

    @property
    def held(self) -> bool:
        """Whether a measured plant is known to be stable under the baselines."""
        known = [joint.settings["plant.stable_under_baseline"] for joint in self.joints if joint.baseline]
        return bool(known) and all(known)

    @property
    def stays_by_itself(self) -> bool:
        """Whether the plant is stable with no baseline, as far as that is known."""
        return all(
            plant.static_gain is not None
            and not (plant.looks_unstable if isinstance(plant, MeasuredMatrix) else np.abs(plant.poles).max() >= 1)
            for plant in self.plants
        )

    def changed(self, changes: dict[str, object]) -> CoupledProblem:
        """For the joints that learn together."""
        joints = (
            replace(joint, settings=joint.settings.changed(changes)) if joint.place in self.places else joint
            for joint in self.joints
        )
        return replace(self, joints=tuple(joints))

    def scaled(self, responses: np.ndarray) -> np.ndarray:
        return responses / np.outer(self.outputs, self.inputs)

    def baselines(self, z: np.ndarray) -> np.ndarray:
        """A column for each joint."""
        each = [joint.baseline.at(z) if joint.baseline else np.zeros(z.size, complex) for joint in self.joints]
        return np.transpose(each) * self.inputs * self.outputs

    def seen(self, plant: CoupledPlant, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The plant of those who learn together, with the others under their baselines; and their own baselines."""
        # Just off the unit circle, where an integrator is large instead of infinite.
        z = (1 + 1e-11) * np.exp(2j * np.pi * frequencies / self.sample_rate)
        response, baselines, own = self.scaled(plant.at(z)), self.baselines(z), list(self.places)
        if len(own) < len(self.joints):
            others = baselines.copy()
            others[:, own] = 0
            response = np.linalg.solve(np.eye(len(self.joints)) + response * others[:, None, :], response)
        return response[:, own][:, :, own], baselines[:, own]


def under_baselines(plant: np.ndarray, baselines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The response from the corrections to the measurements, and the sensitivity."""
    identity = np.broadcast_to(np.eye(plant.shape[1]), plant.shape)
    if not baselines.any():
        return plant, identity
    both = np.linalg.solve(identity + plant * baselines[:, None, :], np.concatenate([plant, identity], 2))
    return both[:, :, : plant.shape[1]], both[:, :, plant.shape[1] :]


def own_settings(settings: Settings, joint: str) -> list[str]:
    prefix = f"joint.{joint}."
    return [name.removeprefix(prefix) for name in settings.given if name.startswith(prefix)]


def has_own_plant(settings: Settings, joint: str) -> bool:
    defining = {name for form in FORMS for name in form}
    parts = (name.split(".") for name in own_settings(settings, joint))
    return any(name[0] == "plant" and name[-1] in defining for name in parts)


def _check_own_plant(settings: Settings, joint: str) -> None:
    for name in () if has_own_plant(settings, joint) else own_settings(settings, joint):
        if name.startswith("plant.") and name not in _OF_A_JOINT:
            raise SettingsError(f"joint.{joint}.{name}: a coupled plant has one for all its joints; set {name}")


def _joint(view: Settings, plants: tuple[CoupledPlant, ...], place: int, standing: np.ndarray) -> JointProblem:
    rate, entries = view["sample_rate"], [plant.entry(place, place) for plant in plants]
    measured = [entry for entry in entries if isinstance(entry, MeasuredPlant)]
    plant: Plant = measured[0] if measured else entries[0]
    try:
        if view["reference.exact_feedforward"]:
            raise SettingsError("reference.exact_feedforward: is not for coupled joints; the learning does its work")
        baseline, limits = read_baseline(view, rate), read_limits(view)
    except SettingsError as error:
        raise SettingsError(f"joint {view['joints'][0]}: {error}") from None
    each = tuple(entries) if len(entries) > 1 else ()
    joint = JointProblem(view, rate, plant, baseline, limits, 1, each, tuple(standing.tolist()), place)
    if view["method"] != "none":
        joint.check_time_scales()
    return joint


def _scales(plants: tuple[CoupledPlant, ...], joints: tuple[JointProblem, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Measurements keep their units, in which the user wants the margins, unless those are far apart."""
    plant, rate = plants[0], joints[0].sample_rate
    frequencies = np.concatenate([joint.lines for joint in joints])
    frequencies = frequencies if frequencies.size else np.geomspace(1e-3, 0.1, 9) * rate
    if isinstance(plant, MeasuredMatrix):
        frequencies = np.clip(frequencies, *plant.frequencies[[0, -1]])
    sizes = np.median(np.abs(plant.at(1.000001 * np.exp(2j * np.pi * np.unique(frequencies) / rate))), 0)
    for joint in joints:
        if joint.settings["method"] == "none" and not (sizes[joint.place].any() or sizes[:, joint.place].any()):
            sizes[joint.place, joint.place] = sizes.max()  # it takes no part, so any scale will do
    for axis, what in enumerate(("command of {} reaches no measurement", "measurement of {} follows no command")):
        if not sizes.any(axis).all():
            raise SettingsError("plant: the " + what.format(joints[sizes.any(axis).argmin()].settings["joints"][0]))
    sizes_of_commands = np.linalg.norm(sizes, axis=0)
    lengths = np.linalg.norm(sizes / sizes_of_commands, axis=1)
    if lengths.max() < _OTHER_UNIT * lengths.min():
        return np.ones(len(sizes)), sizes_of_commands
    rows = lengths * balance(sizes / np.outer(lengths, sizes_of_commands))[0]
    outputs = 10.0 ** np.round(np.log10(rows / rows[0]))
    return outputs, np.linalg.norm(sizes / outputs[:, None], axis=0)
