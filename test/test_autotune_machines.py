"""Autotune with the defaults, on machines whose error repeats in each of the ways that it tells apart."""

import numpy as np
import pytest
from benches import rig
from common import CONFIG, rms
from machines import Cell, Resonant, Shaft
from tuning_bench import Tuned, recorded

from repetitive_control.designing.settings_files import load_settings
from repetitive_control.simulation.live import LiveMachine

BELT = {"simulation.belt.low_speed_belt": 1.0, "simulation.noise": 0.02, "command_limits": [-20, 20]}


@pytest.mark.parametrize(
    ("example", "changes", "share"),
    [
        ("belt_classic", BELT, 0.025),
        ("pump_harmonic", {"simulation.noise": 0.03}, 0.05),
        ("nanopositioner_harmonic", {"simulation.noise": 0.001}, 0.006),
        ("galvo_harmonic", {}, 0.02),
    ],
)
def test_an_example_without_its_model(tmp_path, example, changes, share):
    settings = load_settings(CONFIG / f"{example}.yaml", changes)
    found = ("plant", "fundamental", "harmonic", "classic", "method")
    known = {name: value for name, value in settings.given.items() if not name.startswith(found)}
    if settings["reference.shape"] != "none":
        known["reference.frequency"] = settings["fundamental"]
    machine, tuned = LiveMachine(settings), Tuned(known, tmp_path)

    def work():
        for _ in range(1000):
            measurement = machine.measure()[machine.field][0]
            machine.command(machine.sample, tuned.step([measurement]))
            machine.advance()

    tuned.finish(work)
    record = recorded(tmp_path)
    errors = record["reference"] - record["measurement"]
    assert rms(errors[-500:]) < share * rms(errors[200 : record["excitation"].nonzero()[0][0]])


def test_a_shaft_is_tuned_by_its_angle_and_so_holds_at_another_speed(tmp_path):
    known = {name: value for name, value in Shaft.SETTINGS.items() if name not in ("plant", "harmonics", "phase")}
    shaft, tuned = Shaft(angle=1e4), Tuned(known, tmp_path)
    before = rms(shaft.run(tuned, 3)[-2000:])
    assert "follows the angle" in tuned.finish(lambda: shaft.run(tuned, 1))
    assert rms(shaft.run(tuned, 4, lambda time: 2 + time / 2)) < 0.02 * before


@pytest.mark.parametrize(("trigger", "words"), [(False, "cycle of the reference"), (True, "starts at the trigger")])
def test_a_cell_that_pauses_is_tuned_by_its_cycle(tmp_path, trigger, words):
    tuned = Tuned({"sample_rate": Cell.RATE, "joints": ["a", "b"], "command_limits": [-4.0, 4.0]}, tmp_path)
    cell, program = Cell(tuned, trigger), Cell.program()
    (before,) = cell.work([program])
    assert words in tuned.finish(lambda: cell.work([program]))
    assert cell.work([program] * 3).max() < 0.005 * before


def test_a_joint_that_stands_without_error_is_left_alone(tmp_path):
    tuned = Tuned({"sample_rate": Cell.RATE, "joints": ["a", "b"], "command_limits": [-4.0, 4.0]}, tmp_path)
    cell = Cell(tuned)
    cell.sag = cell.shaken = 0.0
    assert "It learns nothing" in tuned.finish(lambda: cell.work([Cell.program()])).partition("\nb: ")[2]
    assert {command[1] for command in tuned.commands[-1000:]} == {Cell.HOME[1]}


@pytest.mark.parametrize(("swing", "words"), [(0.0, "multiples of"), (1.0, "whose frequency moves")])
def test_two_tones_on_a_resonant_structure(tmp_path, swing, words):
    settings = {"sample_rate": Resonant.RATE, "state_interface": "effort", "command_limits": [-50.0, 50.0]}
    structure, tuned = Resonant(2), Tuned(settings, tmp_path)

    def work(seconds=1):
        times = (len(tuned.phases) + np.arange(seconds * Resonant.RATE)) / Resonant.RATE
        return structure.run(tuned, seconds, [60 + 1.5 * swing * np.sin(times / 3), 83 + swing * np.sin(times / 2)])

    assert words in tuned.finish(work)
    errors, noise = work(5)
    assert rms(errors) < 1.5 * rms(noise)


# The rigs


def test_the_arm_with_friction_and_pauses(tmp_path):
    arm = rig("arm").Arm(friction=True)
    tuned, levels = Tuned(arm.settings(), tmp_path), []
    tuned.finish(lambda: levels.append((*arm.work(tuned, 1, 0.5), arm.saturated, tuned.phase)))
    assert tuned.seconds < 300
    uncorrected = levels[2][0]
    assert max(level for level, *_ in levels) < 1.2 * uncorrected
    assert max(saturated for _, saturated, phase in levels if phase == "exciting") == 0
    assert arm.work(tuned, 3, 0.5).max() < 0.005 * uncorrected


def test_the_mirror(tmp_path):
    mirror = rig("mirror")
    machine, tuned = mirror.Mirror(), Tuned(mirror.SETTINGS, tmp_path)
    assert "coupled" in tuned.finish(lambda: machine.run(tuned, 4))
    assert tuned.seconds < 60
    assert machine.run(tuned, 20).max() < 1


@pytest.mark.parametrize(
    ("cogging", "changes"),
    [(1, {}), (2, {}), (0.5, {"COUNTS": 4096, "INERTIA": 6e-4})],
    ids=["as it is", "stalled by its cogging", "heavy, with a coarse encoder"],
)
def test_the_motor_tuned_at_one_speed_beats_the_table_on_a_ramp(tmp_path, monkeypatch, cogging, changes):
    motor = rig("motor")
    for name, value in changes.items():
        monkeypatch.setattr(motor, name, value)
    machine, tuned = motor.Motor(cogging * motor.COGGING), Tuned(motor.SETTINGS, tmp_path)
    assert "follows the angle" in tuned.finish(lambda: machine.run(tuned, lambda _: 1.0, 1))
    other, table = motor.Motor(cogging * motor.COGGING), motor.Yardstick()
    other.run(table, lambda _: 1.0, round(tuned.seconds))
    assert machine.run(tuned, lambda time: 1 + time / 10, 10) < 0.7 * other.run(table, lambda time: 1 + time / 10, 10)


@pytest.mark.parametrize(("tell", "words"), [(True, "frequency that is given"), (False, "whose frequency moves")])
def test_the_inverter_on_a_grid_that_drifts(tmp_path, tell, words):
    inverter = rig("inverter")
    known = {name: inverter.SETTINGS[name] for name in ("sample_rate", "joints", "baseline")}
    tuned = Tuned(known | {"command_limits": [-400.0, 400.0]}, tmp_path)
    assert inverter.run(tuned, 50 + 0.2 * np.sin(np.arange(60_000) / 20_000), tell) < 1
    assert words in tuned.tuning.summary
