"""A linear plant with sines on its input or output: the one in the settings, or the stage of Chen and Xiao."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..kernel import Network, tap
from ..loop.coupled_plants import is_coupled
from ..loop.problem import lines_of, read_plant
from ..loop.sections import add_plant
from ..lti import ContinuousPlant, Plant, PlantInS
from ..settings import Settings, SettingsError
from .coupled_model import coupled_machine
from .machine import Machine, add_sines, commanded_joints, fine_ticks, sampled_true_plant
from .steady_phase import steady_cues, with_fundamental

# The paper prints a delay of 0.01 s, with which its own PID loop is unstable.
STAGE = ContinuousPlant(np.array([3.74488e9]), np.array([1.0, 565.5, 319775.2]), 1e-5)


def build_model(settings: Settings, commands_per_sample: int) -> Machine:
    if is_coupled(settings):
        settings = with_fundamental(settings)
        lines = np.unique(np.concatenate([lines_of(settings.for_joint(joint)) for joint in settings["joints"]]))
        return _with_cues(coupled_machine(settings, disturbance_lines(settings, lines)), settings)
    return _each_by_itself(read_plant(settings), settings["joints"] or ("joint",), settings, commands_per_sample)


def build_stage(settings: Settings, commands_per_sample: int) -> Machine:
    return _each_by_itself(STAGE, commanded_joints(settings, "stage"), settings, commands_per_sample)


def _each_by_itself(plant: Plant, joints: tuple[str, ...], settings: Settings, commands_per_sample: int) -> Machine:
    settings = with_fundamental(settings)
    return _with_cues(disturbed(plant, joints, settings, commands_per_sample), settings)


def _with_cues(machine: Machine, settings: Settings) -> Machine:
    return replace(
        machine, cues=steady_cues(settings, tuple(machine.joints)), cycles=settings["phase.source"] == "trigger"
    )


def disturbance_lines(settings: Settings, rejected: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and amplitudes. `rejected` stands for the lines of the settings."""
    frequencies = np.array(settings["simulation.frequencies"] or (lines_of(settings) if rejected is None else rejected))
    amplitudes = settings["simulation.amplitudes"]
    if len(amplitudes) not in (1, frequencies.size):
        raise SettingsError(
            f"simulation.amplitudes: has {len(amplitudes)} values for {frequencies.size} lines; give one, or one for "
            "each of simulation.frequencies"
        )
    return frequencies, np.broadcast_to(amplitudes, frequencies.shape)


def disturbed(
    plant: Plant,
    joints: tuple[str, ...],
    settings: Settings,
    commands_per_sample: int,
    lines: tuple[np.ndarray, np.ndarray] | None = None,
) -> Machine:
    """`lines` are frequencies and amplitudes, if not those of the settings."""
    ticks = fine_ticks(commands_per_sample) if isinstance(plant, PlantInS) else commands_per_sample
    at_output = settings["simulation.disturbance_at"] == "output"
    network = Network(*joints)
    sines = add_sines(
        network, "line", *(lines or disturbance_lines(settings)), settings["sample_rate"] * ticks, ahead=at_output
    )
    for joint in joints:
        network.add(f"{joint}/input", tap(joint), *(() if at_output else sines))
        add_plant(network, f"{joint}/response", f"{joint}/input", sampled_true_plant(plant, settings, ticks))
        network.add(f"{joint}/output", tap(f"{joint}/response"), *(sines if at_output else ()))
    return Machine(network, ticks, {joint: {settings["state_interface"]: f"{joint}/output"} for joint in joints})
