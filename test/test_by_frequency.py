"""`phase.source: frequency` and `error`."""

import functools
import math

import numpy as np
import pytest
from benches import rig, sliding_rms
from common import HeldPlant, add_on, rms
from machines import Resonant
from scipy import signal

import repetitive_control as rc


@pytest.mark.parametrize("grid", ["49.5 Hz", "50.05 Hz", "0.5 Hz/s"])
@pytest.mark.parametrize(("source", "most"), [("frequency", 0.5), ("error", 2.0)])
@pytest.mark.parametrize("changes", [{}, {"phase.range": [49.0, 51.0]}, {"phase.range": [45.0, 65.0]}], ids=str)
def test_the_inverter(grid, source, most, changes):
    inverter = rig("inverter")
    loop = rc.start(inverter.SETTINGS, {"phase.source": source, **changes})
    left = inverter.run(loop, inverter.GRIDS[grid], tell=source == "frequency")
    print(f"{grid} by {source}: {left:.3f}%")
    assert left <= most
    assert loop.axes[0].controller.report()["fundamental"] == pytest.approx(inverter.GRIDS[grid][-1], abs=0.01)


@pytest.mark.parametrize("grid", [60.2, np.linspace(49.75, 50.5, 15_000)], ids=["steady", "ramp"])
def test_a_grid_whose_fundamental_is_neither_given_nor_in_the_error_is_found_by_its_harmonics(grid):
    inverter = rig("inverter")
    loop = rc.start(inverter.SETTINGS, {"phase.source": "error", "phase.range": [45.0, 65.0], "fundamental": None})
    assert inverter.run(loop, grid + np.zeros(15_000)) < 0.5


class Drive:
    """A position drive at -2, with three harmonics of a frequency that it is told."""

    SETTINGS = add_on(joints=["axis"], phase={"source": "frequency", "range": [5.0, 10.0], "timeout": 0.1})
    UNCORRECTED = math.sqrt((0.1**2 + 0.05**2 + 0.02**2) / 2)

    def __init__(self):
        self.loop, self.plant, self.phase = rc.start(self.SETTINGS), HeldPlant(self.SETTINGS["plant"], 500, 2), 0.0
        for _ in range(300):
            self.plant.step(-2.0)

    def run(self, frequencies, told=lambda k, true: true):
        errors = []
        for k, frequency in enumerate(frequencies):
            self.phase += 2 * math.pi * frequency / 500
            errors.append(self.plant.output + 2 + np.sin(self.phase * np.arange(1, 4)) @ [0.1, 0.05, 0.02])
            self.plant.step(*self.loop.step([errors[-1] - 2], [-2.0], frequency=told(k, frequency)))
        return np.array(errors) / self.UNCORRECTED


def test_a_frequency_may_come_now_and_then_and_be_wild_once_in_a_while():
    errors = Drive().run(np.linspace(6, 9, 8000), lambda k, true: None if k % 10 else 1e9 if k % 500 == 0 else true)
    assert rms(errors[-2000:]) < 0.02


@pytest.mark.parametrize("told", [None, math.nan, math.inf, 0.0, 500.0])
def test_a_bad_frequency_is_reported_and_does_no_harm(told):
    drive = Drive()
    assert rms(drive.run([7.0] * 2000)[-500:]) < 0.001
    errors = drive.run([500 / 60] * 1000, lambda k, true: told)
    assert drive.loop.status["axis"].startswith("no phase")
    assert sliding_rms(errors, 60)[90:].max() < 1.01
    errors = drive.run([500 / 60] * 2000)
    assert sliding_rms(errors, 60).max() < 1.05
    assert rms(errors[-500:]) < 0.001


@functools.cache
def tracker(seed, tones):
    return rc.design(Resonant(seed).settings(tones), {"joints": ["joint"]})


def bench(seed, tones):
    return Resonant(seed), rc.ControlLoop([tracker(seed, tones)])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "tones", [(50,), (95,), (50, 65), (80, 95), (50, 65, 80), (65, 80, 95), (50, 65, 80, 95)], ids=str
)
def test_unknown_tones_are_cancelled_within_two_seconds_and_little_else_is_raised(seed, tones):
    plant, loop = bench(seed, len(tones))
    errors = plant.run(loop, 3, tones)[0]
    assert rms(errors[1600:]) < 2 * 0.02 < 0.06 * rms(errors[:100])
    plant.run(loop, 2, tones)
    errors, noise = plant.run(loop, 30, tones)
    assert rms(errors) < 1.2 * rms(noise)
    raised = 10 * np.log10(signal.welch(errors, nperseg=512)[1] / signal.welch(noise, nperseg=512)[1]).max()
    print(f"{len(tones)} tones: {rms(errors) / rms(noise):.3f} of the noise, {raised:.1f} dB")
    assert raised < (7 if len(tones) <= 2 else 9)
    assert not loop.tripped


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("count", [1, 2, 3])
def test_it_follows_steps_and_chirps_and_is_quiet_when_the_tones_go(seed, count):
    plant, loop = bench(seed, count)
    apart = 15.0 * np.arange(count)
    assert rms(plant.run(loop, 3, ())[0]) < 1.1 * 0.02
    for lowest in (55, 50, 55, 62, 55):
        errors = plant.run(loop, 3, lowest + apart)[0]
        assert rms(errors[1600:]) < 2 * 0.02
    chirp = plant.run(loop, 5, [np.linspace(55, 60, 4000) + each for each in apart])[0]
    assert rms(chirp[-2000:]) < 0.15 * math.sqrt(count / 2)
    plant.run(loop, 2, ())
    assert rms(plant.run(loop, 4, ())[0]) < 1.1 * 0.02
    assert any((plant.run(loop, 1, ()), loop.status["joint"].startswith("searching"))[1] for _ in range(20))


def test_a_harmonic_that_is_stronger_than_its_fundamental_is_not_taken_for_it():
    settings = add_on(fundamental=None, phase={"source": "error", "range": [5.0, 25.0]})
    loop, plant, errors = rc.start(settings), HeldPlant(settings["plant"], 500, 2), []
    for phase in 2 * np.pi * 7.3 * np.arange(10_000) / 500:
        errors.append(plant.output + 0.03 * math.sin(phase) + 0.1 * math.sin(2 * phase))
        plant.step(*loop.step(errors[-1:], [0.0]))
    assert rms(errors[-1000:]) < 1e-3
    assert loop.axes[0].controller.report()["fundamental"] == pytest.approx(7.3, abs=1e-3)


def test_a_retune_keeps_the_tones_a_freeze_is_refused_and_a_reversed_plant_trips_the_guard():
    plant, loop = bench(0, 2)
    plant.run(loop, 4, (55, 70))
    loop.retune({"phase.tones": 3})
    assert rms(plant.run(loop, 1, (55, 70))[0]) < 2 * 0.02
    with pytest.raises(rc.SettingsError, match="freeze: with phase.source error"):
        loop.freeze()
    plant.num = -plant.num
    errors = plant.run(loop, 20, (55, 70))[0]
    assert loop.tripped
    assert sliding_rms(errors, 200).max() < 5
    assert rms(errors[-800:]) == pytest.approx(1, abs=0.02)
