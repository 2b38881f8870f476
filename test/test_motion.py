"""What was learned for a motion is played only during that motion."""

import numpy as np
import pytest
from benches import rig
from common import HeldPlant, add_on, rms, servo

import repetitive_control as rc

SLOW = servo(bandwidth=2.0, delay=0.004)
SETTINGS = add_on(plant=SLOW, fundamental=1.0, harmonics=list(range(1, 9)), harmonic={"settling_periods": 10})
CYCLE = -2 + np.r_[np.sin(np.linspace(0, np.pi, 400, endpoint=False)) ** 4, np.zeros(100)]


class Joint:
    def __init__(self, changes, cycle=CYCLE):
        self.loop, self.plant = rc.start(SETTINGS, changes), HeldPlant(SLOW, 500, 1)
        for _ in range(2000):
            self.plant.step(cycle[0])

    def follow(self, references):
        errors = []
        for reference in references:
            errors.append(reference - self.plant.output)
            self.plant.step(*self.loop.step([self.plant.output], [reference]))
        return np.array(errors)


METHODS = [{"method": name} for name in ("classic", "harmonic", "plug_in", "pole_placement")]


@pytest.mark.parametrize("changes", [*METHODS, {"method": "classic", "baseline": {"kp": 0.2, "ki": 2.0}}], ids=str)
@pytest.mark.parametrize("cycles", [2, 12])
def test_when_the_reference_stands_still_so_does_the_joint(changes, cycles):
    joint = Joint(changes)
    joint.follow(np.tile(CYCLE, cycles))
    errors = joint.follow(np.full(4000, CYCLE[0]))
    assert np.abs(errors).max() < abs(errors[0]) + 0.03
    assert np.abs(errors[2000:]).max() < 0.01
    assert rms(joint.follow(np.tile(CYCLE, 30))[-500:]) < 0.01
    assert not joint.loop.tripped


@pytest.mark.parametrize("changes", METHODS, ids=str)
@pytest.mark.parametrize("stop", [100, 200, 330])
def test_a_stop_within_the_cycle_is_no_worse_than_with_no_learning(changes, stop):
    references = np.r_[np.tile(CYCLE, 12), CYCLE[:stop], np.full(3000, CYCLE[stop])]
    errors, alone = (Joint(each).follow(references)[6000 + stop :] for each in (changes, {"method": "none"}))
    assert np.abs(errors).max() < np.abs(alone).max() + 0.03
    assert np.abs(errors[500:]).max() < 0.005


def test_another_motion_gets_no_correction_of_the_old_one_and_is_learned():
    joint, other = Joint(METHODS[0]), -4 - CYCLE
    joint.follow(np.tile(CYCLE, 20))
    errors = joint.follow(np.tile(other, 30))
    assert rms(errors[:500]) < 1.05 * rms(Joint({"method": "none"}).follow(other))
    assert rms(errors[-500:]) < 0.002


@pytest.mark.parametrize("changes", METHODS[:2], ids=str)
def test_a_reference_that_jitters_or_hiccups_costs_nothing_that_was_learned(changes):
    joint, random = Joint(changes), np.random.default_rng(0)
    references = np.tile(CYCLE, 40)[np.maximum(np.arange(20_000) - random.integers(0, 2, 20_000), 0)]
    references[15_100:15_115] = references[15_100]
    errors = joint.follow(references).reshape(-1, 500)
    assert max(map(rms, errors[31:])) < 0.1 * rms(errors[0])


def test_a_disturbance_stays_rejected_through_steps_ramps_and_wandering():
    loop, plant = rc.start(add_on(method="harmonic")), HeldPlant(servo(delay=0.004), 500, 1)
    times = np.arange(3000) / 500
    references = np.r_[0 * times, times // 0.7 % 2, times, 6 + 0 * times, 6 + np.sin(3 * times) * np.sin(times)]
    for k, reference in enumerate(references):
        plant.step(*loop.step([plant.output + 0.1 * np.sin(2 * np.pi * 7.3 * k / 500)], [reference]))
        assert not loop.status["joint"].startswith("paused")


def test_a_retune_that_ends_the_built_in_wave_ends_its_correction():
    joint = Joint({"method": "classic", "reference": {"shape": "sine", "amplitude": 0.5}})
    joint.follow(np.full(10_000, -2.0))
    joint.loop.retune({"reference.shape": "none"})
    assert np.abs(joint.follow(np.full(3000, -2.0))[500:]).max() < 0.03


@pytest.fixture(scope="module")
def arm_settings(tmp_path_factory):
    return rig("arm").Arm().settings_with_responses(tmp_path_factory.mktemp("arm")) | {"method": "classic"}


@pytest.mark.parametrize("still_joint", [False, True])
def test_the_arm_stays_where_it_is_after_six_cycles(arm_settings, still_joint):
    cycle = rig("arm").CYCLE.copy()
    if still_joint:  # the others' motion shakes it, and it learns that
        cycle[:, 2] = cycle[0, 2]
    arm, loop = rig("arm").Arm(cycle=cycle), rc.start(arm_settings)
    levels = arm.work(loop, 6)
    assert levels[-1] < 0.01 * levels[0]
    moved = np.abs([arm.step(loop, cycle[0]) for _ in range(6000)])
    print(f"the arm moves {moved.max():.4f} rad")
    assert moved.max() < 0.03
    assert not loop.tripped


def test_an_arm_that_is_later_than_its_responses_is_kept_off_its_torque_limits(tmp_path):
    arm = rig("arm").Arm(latency=2)
    loop = rc.start(arm.settings_with_responses(tmp_path, 250.0), {"method": "classic"})
    levels = arm.work(loop, 40)
    print(
        f"at a limit for {arm.saturated / arm.samples:.2%}, {levels[-1]:.2f} of {levels[0]:.0f} mrad",
        loop.status,
        levels.round(2),
    )
    assert arm.saturated < 0.02 * arm.samples
    assert loop.tripped
    assert levels[-1] < 0.01 * levels[0]
