"""`phase.source: trigger` and `reference`."""

import functools

import numpy as np
import pytest
from benches import rig
from common import HeldPlant, rms, servo
from machines import Cell

import repetitive_control as rc

FIRST = Cell.program()
by_either = pytest.mark.parametrize("source", ["trigger", "reference"])


@functools.cache
def started(source, **changes):
    return rc.start(Cell.SETTINGS, {"phase.source": source, **changes})


def cell(source, **changes):
    pattern = started(source, **changes)
    return Cell(rc.ControlLoop(pattern.designs, None, pattern.given), source == "trigger")


def learned(source, **changes):
    """With the uncorrected error."""
    machine = cell(source, **changes)
    levels = machine.work([FIRST] * 10)
    assert levels[-3:].max() < 0.005 * levels[0]
    return machine, levels[0]


def alone(references):
    return cell("clock", method="none").follow(references)


@by_either
def test_the_arm_that_pauses(source, tmp_path):
    arm = rig("arm").Arm()
    loop = rc.start(arm.settings_with_responses(tmp_path), {"phase.source": source})
    levels = arm.work(loop, 20, 0.5, trigger=source == "trigger")
    print(f"by {source}: {levels.round(2)}")
    assert levels[9:].max() <= 0.2
    assert arm.saturated == 0
    arm.model.body_mass[-1] += 1.0
    levels = arm.work(loop, 6, 0.5, trigger=source == "trigger")
    print(f"with a payload: {levels.round(2)}")
    assert levels[0] > 1
    assert levels[4] <= 0.2
    assert max(np.abs(arm.step(loop, arm.cycle[0])).max() for _ in range(2000)) < 0.001
    assert not loop.tripped


@by_either
@pytest.mark.parametrize("pause", [None, 0, 1, 1500])
def test_any_pause_has_the_correction_for_standing_still(source, pause):
    machine = cell(source)
    levels = machine.work([FIRST] * 10, pause)
    assert levels[-3:].max() < 0.005 * levels[0]
    assert np.abs(machine.pause(2000)).max() < 0.05 * machine.sag


@by_either
def test_a_long_pause_after_short_ones_does_not_hold_the_lead_of_the_next_start(source):
    share = np.arange(1, 101) / 100
    quintic = 10 * share**3 - 15 * share**4 + 6 * share**5
    brisk = Cell.HOME + np.r_[quintic, np.ones(200), 1 - quintic][:, None] * [0.5, 0.0]
    machine = cell(source)
    levels = machine.work([brisk] * 6, 100)
    assert levels[-1] < 0.002 * levels[0]  # although the motion begins at once
    for short in (2, 8, 16, 24):
        machine.work([brisk] * 4, short)
        machine.follow(brisk)
        assert abs(machine.pause(200)[100:]).max() < 5e-4
    assert not machine.loop.tripped


@by_either
@pytest.mark.parametrize("pause", [None, 0])
def test_starts_between_samples_and_lengths_that_vary_by_a_percent(source, pause):
    machine, chance = cell(source), np.random.default_rng(1)
    levels = machine.work([Cell.program(late=chance.random()) for _ in range(12)], pause)
    assert levels[-5:].max() < 0.006 * levels[0]
    varied = machine.work([Cell.program(0, chance.uniform(0.99, 1.01), chance.random()) for _ in range(20)], pause)
    assert varied.max() < 0.04 * levels[0]
    assert not machine.loop.tripped


@by_either
@pytest.mark.parametrize("cut", [60, 100, 200, 330])
@pytest.mark.parametrize("rest", [0, 50, 900])
def test_a_cycle_that_is_cut_short_teaches_nothing_and_is_not_played_on(source, cut, rest):
    machine, uncorrected = learned(source)
    machine.follow(FIRST[:cut])
    corrections = []
    for reference in [FIRST[cut]] * rest + [Cell.HOME] * 150:
        machine.step(reference)
        corrections.append(machine.loop.axes[0].controller.correction)
    assert np.abs(corrections[10:]).max() < 0.03  # of 0.2 at the most
    assert machine.work([FIRST] * 3).max() < 0.01 * uncorrected


@by_either
def test_another_motion_gets_no_correction_and_teaches_the_first_nothing(source):
    machine, uncorrected = learned(source)
    other = 2 * Cell.HOME - FIRST
    assert rms(machine.follow(other)) < 1.01 * rms(alone(other))
    machine.pause()
    assert machine.work([FIRST] * 2).max() < 0.01 * uncorrected


@by_either
def test_sixteen_programs_in_any_order(source):
    machine, chance = cell(source), np.random.default_rng(2)
    programs = [Cell.program(number) for number in range(16)]
    programs[1][:200] = programs[2][:200]  # they begin alike
    first = machine.work(programs)
    for _ in range(6):
        order = chance.permutation(16)
        levels = machine.work([programs[number] for number in order])
    assert (levels / first[order]).max() < 0.01, (levels / first[order], order)
    assert not machine.loop.tripped


def test_programs_with_one_reference_are_told_apart_by_name_and_may_have_no_motion():
    plant = servo(bandwidth=10.0)
    loop = rc.start({"sample_rate": 200, "fundamental": 1.0, "plant": plant, "phase": {"source": "trigger"}})
    drive, chance, stroke = HeldPlant(plant, 200, 1), np.random.default_rng(0), np.sin(np.linspace(0, np.pi, 200)) ** 8

    def press(name, wild=None):
        errors = []
        for k, load in enumerate(np.r_[stroke * {"thick": 1.0, "thin": -0.4}[name], np.zeros(chance.integers(60))]):
            errors.append(drive.output + load)
            drive.step(*loop.step(errors[-1:], [0.0], cycle_start=name if k in (0, wild) else False))
        return rms(errors[:200]) / rms(stroke)

    levels = [press(name) for name in ["thick", "thin"] * 8]
    assert max(levels[-4:]) < 0.002
    assert press("thick", wild=70) < 1.01
    press("thin")
    assert max(press(name) for name in ["thick", "thin"]) < 0.002


def test_a_missing_trigger_is_reported_and_does_no_harm():
    machine, uncorrected = learned("trigger")
    machine.pause(100)
    machine.trigger = False
    assert machine.work([FIRST] * 2).max() < 1.01 * uncorrected
    assert machine.loop.status["b"].startswith("no phase")
    machine.trigger = True
    assert machine.work([FIRST]).max() < 0.01 * uncorrected
    assert machine.loop.status["b"] == "learning"


@pytest.mark.parametrize("joined", [50, 150, 230])
def test_the_reference_is_recognised_by_a_loop_that_starts_within_a_cycle(joined):
    machine = cell("reference")
    machine.follow(FIRST[joined:])
    machine.pause()
    assert machine.work([FIRST] * 14)[-3:].max() < 0.005 * rms(alone(FIRST))


@pytest.mark.parametrize("joined", [20, 100, 200, 260])
def test_a_rest_within_the_cycle_is_not_kept_for_its_pause(joined):
    """The first pauses are as short as that rest, so nothing tells the two apart until a longer one comes."""
    there = Cell.HOME + np.sin(np.linspace(0, np.pi / 2, 180))[:, None] ** 2 * [0.5, 0.2]
    program, machine = np.r_[there, np.tile(there[-1], (40, 1)), there[::-1]], cell("reference")
    machine.follow(np.tile(program[joined], (2, 1)))
    machine.follow(program[joined:])
    machine.pause(40)
    levels = np.r_[machine.work([program] * 4, 40), machine.work([program] * 14)]
    assert levels[-4:].max() < 0.01 * rms(alone(program))


def test_a_reference_that_never_rests():
    wave = Cell.HOME + 0.3 * np.sin(2 * np.pi * np.arange(400) / 400)[:, None]
    levels = cell("reference").work([wave] * 14, 0)
    assert levels[-3:].max() < 0.02 * levels[0]


@by_either
def test_under_an_integrating_baseline(source):
    machine, uncorrected = learned(source, **{"baseline.kp": 0.3, "baseline.ki": 2.0})
    assert np.abs(machine.pause(1000)).max() < 0.002
    machine.follow(np.vstack([FIRST[:100], np.linspace(FIRST[100], Cell.HOME, 300), np.tile(Cell.HOME, (900, 1))]))
    assert machine.work([FIRST] * 3).max() < 0.05 * uncorrected


@by_either
@pytest.mark.parametrize("pauses", [[None], [0, 9, 3]], ids=["long", "short"])
def test_the_guard_goes_back_to_the_last_good_correction(source, pauses):
    machine, uncorrected = learned(source)
    machine.plants[0].queue *= 14
    levels = np.array([machine.work([FIRST], pauses[k % len(pauses)]) for k in range(40)])
    assert "last good correction" in machine.loop.status["a"]
    assert levels.max() < uncorrected
    machine.loop.reset()
    assert machine.loop.tripped == []


@by_either
def test_freeze_retune_and_reset(source):
    machine, uncorrected = learned(source)
    machine.follow(FIRST[:130])
    machine.loop.retune({"classic.gain": 0.7, "harmonics": list(range(1, 25))})
    assert rms([machine.step(reference) for reference in FIRST[130:]]) < 0.01 * uncorrected
    assert machine.work([FIRST] * 3).max() < 0.01 * uncorrected
    machine.loop.freeze()
    machine.sag += 0.01
    assert machine.work([FIRST] * 4)[-1] == pytest.approx(0.01 / 2**0.5, rel=0.05)
    machine.loop.freeze(False)
    assert machine.work([FIRST] * 7)[-1] < 0.005 * uncorrected
    machine.loop.reset()
    machine.pause(200)
    assert machine.work([FIRST])[0] > 0.9 * uncorrected
