"""Pole placement that follows the shaft: sampling by angle, and gain scheduling over speed."""

import math

import numpy as np
import pytest
from common import CONFIG, HeldPlant, close, sines
from pump_bench import UNCONTROLLED_POWER, Bench, at

import repetitive_control as rc

EXAMPLE = CONFIG / "pump_pole_placement_angle.yaml"
MOTOR = {"domain": "s", "num": [1.05], "den": [0.114, 1.0], "delay": 0.15}
ONE_SPEED = {"pole_placement.fundamental_range": None}
NARROW = {"pole_placement.fundamental_range": [0.45, 0.55], "pole_placement.schedule_points": 3}
IN_TIME = {"pole_placement.samples_per_turn": None, "sample_rate": 40, "harmonics": [1, 2, 4]}


@pytest.fixture(scope="module")
def design():
    return rc.design(EXAMPLE)


def converged(design, seconds=24):
    bench, controller = Bench(design.settings), design.controller()
    bench.run(at(controller, np.pi), seconds)
    return bench, controller


def power(speeds, reference):
    return np.mean((speeds - reference) ** 2) / UNCONTROLLED_POWER


class Shaft:
    """The motor with a load of 0.8 sin 2θ. Unlike the pump it can run backwards."""

    def __init__(self):
        self.speed, self.angle, self.queue = 0.0, 0.0, [0.0] * 30

    def run(self, controller, reference, seconds, encoder=lambda angle: angle):
        speeds, decay = [], math.exp(-0.005 / 0.114)
        for _ in range(round(200 * seconds)):
            self.queue.append(controller.step(self.speed, reference, encoder(self.angle)))
            drive = self.queue.pop(0) - 0.8 * math.sin(2 * self.angle)
            self.speed = decay * self.speed + (1 - decay) * 1.05 * drive
            self.angle += 0.005 * self.speed
            speeds.append(self.speed)
        return np.array(speeds)


def test_paper_i_sampled_by_angle():
    changes = {"sample_rate": 400, "pole_placement.samples_per_turn": 40}
    design = rc.design(CONFIG / "pump_pole_placement.yaml", changes)
    speeds, angles, _ = Bench(design.settings).run(at(design.controller(), np.pi), 14)
    turns = np.unwrap(angles) // (2 * np.pi)
    # The power falls up to elevenfold a turn (α^80 = 0.087), so the start-up decides just when it passes the
    # recomputed 0.3%. From standstill that is between the fourth turn and the fifth.
    assert 0.003 * 0.087 < power(speeds[turns == 4], np.pi) < 0.003 < power(speeds[turns == 3], np.pi) < 0.02


def test_one_controller_holds_the_ripple_under_two_percent_over_the_range(design):
    bench, controller = Bench(design.settings), design.controller()
    for turns in (0.25, 0.4, 1.0, 0.73, 0.25):
        speeds, _, commands = bench.run(at(controller, 2 * np.pi * turns), 8 / turns)
        last = speeds[-round(200 / turns) :]
        assert power(last, 2 * np.pi * turns) < 0.002
        assert 0 <= commands.min() <= commands.max() <= 12
        assert controller.report()["fundamental"] == pytest.approx(turns)


@pytest.mark.parametrize(("fold", "saturated"), [(3.5, 0.5), (8.0, 0.99)], ids=["slowed", "stalled"])
def test_after_a_folded_tube_no_peak_repeats(fold, saturated):
    bench, controller = converged(rc.design(EXAMPLE, NARROW | {"command_limits": [0, 7.5]}), 14)
    bench.fold(fold)
    bench.run(at(controller, np.pi), 4)
    _, _, commands = bench.run(at(controller, np.pi), 5)
    assert np.mean(commands == 7.5) > saturated
    bench.fold(0.0)
    speeds, _, _ = bench.run(at(controller, np.pi), 16)
    peaks = np.abs(speeds - np.pi).reshape(8, -1).max(1)  # of each turn
    assert (peaks[1:] < np.maximum(0.7 * peaks[:-1], 0.1)).all()
    assert power(speeds[-400:], np.pi) < 0.002


@pytest.mark.parametrize("changes", [NARROW, ONE_SPEED], ids=["scheduled", "one speed"])
def test_it_learns_in_both_directions(changes):
    controller, shaft = rc.design(EXAMPLE, changes | {"command_limits": [-12, 12]}).controller(), Shaft()
    for reference in (np.pi, -np.pi, np.pi):
        assert np.abs(shaft.run(controller, reference, 20)[-400:] - reference).max() < 0.03


def test_it_stops_and_starts_again():
    controller, shaft = rc.design(EXAMPLE, NARROW | {"command_limits": [-12, 12]}).controller(), Shaft()
    shaft.run(controller, np.pi, 10)
    assert np.abs(shaft.run(controller, 0.0, 60)[-400:]).max() < 0.1
    assert np.abs(shaft.run(controller, np.pi, 20)[-400:] - np.pi).max() < 0.03


def test_beyond_the_range_it_holds_the_mean_speed_and_learns_nothing():
    speeds = Shaft().run(rc.design(EXAMPLE, NARROW).controller(), 9.0, 20)[-1000:]
    assert speeds.mean() == pytest.approx(9, abs=0.05)
    # The load at 18 rad/s through the motor.
    assert speeds.std() == pytest.approx(0.8 * 1.05 / abs(1 + 18j * 0.114) / math.sqrt(2), rel=0.25)


@pytest.mark.parametrize(
    "encoder", [lambda angle: angle % (2 * np.pi), lambda angle: math.remainder(angle, 2 * np.pi), lambda a: a + 1e4]
)
def test_the_encoder_may_wrap_anywhere(design, encoder):
    plain, wrapped = (Shaft().run(design.controller(), np.pi, 8, *extra) for extra in ((), (encoder,)))
    assert wrapped == pytest.approx(plain, abs=1e-6)


def test_lost_samples_and_angles_cost_little(design):
    (bench, controller), chance = converged(design), np.random.default_rng(1)

    def step(speed, angle):
        draw = chance.random()
        if draw < 0.1:
            return controller.step(None)
        return controller.step(
            math.inf if draw < 0.15 else speed, np.pi, (None, math.nan, angle)[min(int(4 * draw), 2)]
        )

    assert power(bench.run(step, 10)[0], np.pi) < 0.002


def test_nonsense_leaves_the_command_within_its_limits(design):
    controller, chance = design.controller(), np.random.default_rng(2)
    values = [None, math.nan, math.inf, -1e308, 1e308, 0.0, 3.0, -3.0, 5.0]
    commands = [controller.step(*(values[k] for k in row)) for row in chance.integers(len(values), size=(5000, 3))]
    assert all(0 <= command <= 12 for command in commands)


def test_the_target_is_the_reference_between_steps_too(design):
    controller = design.controller()
    for reference in (3.0, 3.1, 3.2):
        controller.step(3.0, reference, 0.0)
        assert controller.value("target") == reference


def test_reset_forgets_everything(design):
    controller = design.controller()
    first = Shaft().run(controller, np.pi, 3)
    Shaft().run(controller, 5.0, 3.01)
    controller.reset()
    assert np.array_equal(Shaft().run(controller, np.pi, 3), first)


def test_a_retune_keeps_what_was_learned(design):
    bench, old = converged(design, 24.3)
    new = rc.design(EXAMPLE, NARROW | {"pole_placement.alpha": 0.98, "harmonics": [2, 4, 6, 8, 10]}).controller()
    new.take_over(old)
    assert power(bench.run(at(new, np.pi), 4)[0], np.pi) < 0.002


def test_it_hands_over_to_another_method_and_takes_over_from_it(design):
    bench, first = converged(design, 24.3)
    changes = {"method": "harmonic", "baseline.kp": 0.1, "baseline.ki": 1.0}
    second, third = rc.design(EXAMPLE, changes).controller(), design.controller()
    second.take_over(first)
    speeds, _, commands = bench.run(lambda speed, _: second.step(speed, np.pi), 1)
    assert np.abs(speeds - np.pi).max() < 0.5
    third.take_over(second)
    speeds, _, after = bench.run(at(third, np.pi), 24)
    assert after[0] == pytest.approx(commands[-1], abs=0.5)
    assert speeds[:200].min() > 2
    assert power(speeds[-400:], np.pi) < 0.002


@pytest.mark.parametrize("changes", [{"pole_placement.model": "delay"}, {"baseline.kp": 0.1, "baseline.ki": 1.0}])
def test_with_the_delay_model_or_a_baseline(changes):
    bench, controller = converged(rc.design(EXAMPLE, NARROW | changes), 30)
    assert power(bench.run(at(controller, np.pi), 2)[0], np.pi) < 0.002


def test_sampled_in_time_the_fundamental_follows_the_reference():
    design = rc.design(EXAMPLE, IN_TIME | {"command_limits": None, "pole_placement.schedule_points": 5})
    assert not design.needs_angle
    controller, plant = design.controller(), HeldPlant(MOTOR, 40, 1)
    for turns in (0.31, 0.9):
        errors, _ = close(controller, plant, sines(turns * np.array([1, 2, 4]), 40, 2000), 2 * np.pi * turns)
        assert np.abs(errors[-100:]).max() < 1e-8


def test_each_operating_point_is_at_its_own_rate(design):
    rates = [problem.sample_rate for problem, _ in design.supervision.operating_points]
    assert (rates[0], min(rates), max(rates)) == pytest.approx((20, 10, 40), rel=0.011)
    assert "Not covered" in design.certificate.covers


def test_a_baseline_that_fails_only_at_the_slowest_speed_is_not_certified():
    """The baseline's pole is a − 1.05·kp·(1 − a), a = exp(−T/0.114): −0.72 at 8 Hz, and −1.54 at 2 Hz."""
    changes = {"baseline.kp": 1.5, "plant.delay": 0.0, "harmonics": [1], "pole_placement.samples_per_turn": 8}
    assert rc.design(EXAMPLE, changes | {"fundamental": 1.0} | ONE_SPEED).certificate.stable
    assert rc.design(EXAMPLE, changes | {"fundamental": 1.0}).certificate.verdict == "unstable"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sample_rate": 50}, "samples_per_turn.*sample_rate of at least"),
        ({"harmonics": [20]}, "harmonics.*more than 40 samples"),
        ({"plant.domain": "z", "plant.den": [1, -0.5]}, "samples_per_turn.*in s"),
        ({"baseline.num": [0.1]}, "samples_per_turn.*kp, ki and kd"),
        ({"pole_placement.fundamental_range": [1, 0.25]}, "fundamental_range.*lowest, highest"),
        ({"fundamental": 2}, "fundamental_range.*must include"),
        ({"state_interface": "position"}, "state_interface must be velocity"),
        ({"pole_placement.schedule_points": 3}, "schedule_points.*Use more points"),
        (IN_TIME | {"pole_placement.model": "delay"}, "model.*cannot follow"),
    ],
)
def test_what_cannot_be_scheduled_is_refused(changes, message):
    with pytest.raises(rc.SettingsError, match=message):
        rc.design(EXAMPLE, changes)


@pytest.mark.parametrize("rate", [20, 73, 1000])
def test_at_any_rate_a_fold_takes_its_load_from_the_drive(design, rate):
    bench = Bench(design.settings.changed({"sample_rate": rate, "simulation.pump.load": 0}))
    for fold in (0.0, 2.0, 6.0):
        bench.fold(fold)
        assert bench.run(lambda *_: 5.0, 2)[0][-1] == pytest.approx(1.05 * max(5 - fold, 0), rel=1e-3)
