import subprocess
import sys

import control
import numpy as np
import pytest
from common import EXAMPLES, HeldPlant, add_on, close, rms, servo, sines
from scipy import signal

import repetitive_control as rc

PLANT = add_on()["plant"]
LEARNING = [
    "harmonic",
    "plug_in",
    "wide_band",
    "quasi",
    "multirate",
    "mr_fmdob",
    "classic",
    "low_rate",
    "multirate_buffer",
    "pole_placement",
    "pff",
]
PI = {"kp": 0.2, "ki": 20.0}


def test_importing_needs_no_ros():
    check = "import sys, repetitive_control.cli.main; sys.exit('rclpy' in sys.modules or 'control' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_without_a_baseline_the_command_is_the_reference_over_the_static_gain():
    controller = rc.design(add_on(plant=servo(gain=-4.0))).controller()
    assert controller.step(2.0, 2.0) == -0.5
    assert controller.step(reference=6.0, measurement=6.0) == -1.5
    assert controller.step(6.0) == -1.5


@pytest.mark.parametrize("method", LEARNING)
def test_a_drive_at_rest_away_from_zero_is_not_moved(method):
    controller = rc.design(add_on(method=method, fundamental=7.5, plant=servo(gain=2.0, delay=0.003))).controller()
    assert [controller.step(3.0) for _ in range(500)] == pytest.approx([1.5] * 500, abs=1e-9)


def test_pid_gains_are_in_seconds():
    controller = rc.design(add_on(method="none", baseline={"kp": 0.5, "ki": 10, "kd": 0.001})).controller()
    assert [controller.step(0.0, 1.0) for _ in range(3)] == pytest.approx([0.5 + 0.5, 0.5 + 0.02, 0.5 + 0.04])


@pytest.mark.parametrize("call", [(), (1, 2, 3), ("1",), (1, [2])])
def test_step_refuses_what_is_not_a_measurement(call):
    with pytest.raises(TypeError):
        rc.design(add_on()).controller().step(*call)


@pytest.mark.parametrize("baseline", [None, PI])
@pytest.mark.parametrize("method", LEARNING)
def test_a_long_saturation_winds_nothing_up(method, baseline):
    design = rc.design(add_on(method=method, fundamental=10.0, baseline=baseline, command_limits=[-1, 1]))
    recoveries = []
    for saturated in (5000, 12000):
        disturbance = sines([10, 20], 500, saturated + 2500, 0.1)
        disturbance[:saturated] = 3 + 30 * disturbance[:saturated]
        errors, commands = close(design.controller(), HeldPlant(PLANT, 500, 2), disturbance)
        assert (commands.min(), commands.max()) <= (-1, 1)
        assert np.abs(commands[-1000:]).max() < 0.9
        recoveries.append(np.abs(errors[saturated:]).sum())
    assert recoveries[1] < 1.1 * recoveries[0]


@pytest.mark.parametrize("bad", [None, np.nan, np.inf])
def test_a_lost_sample_costs_a_converged_loop_nothing(bad):
    controller, plant = rc.design(add_on()).controller(), HeldPlant(PLANT, 500, 2)
    for k, disturbance in enumerate(sines([7.3, 14.6], 500, 9000)):
        measurement = plant.output + disturbance
        plant.step(controller.step(bad if k % 50 == 49 else measurement, 0.0))
    assert abs(measurement) < 1e-4


def test_a_long_loss_does_not_wind_up_the_baseline():
    controller = rc.design(add_on(method="none", baseline=PI)).controller()
    controller.step(0.0, 1.0)
    assert [controller.step(None) for _ in range(5000)][-1] < 1


def retuned(before, after, reference=2.0):
    disturbance, plant = sines([10, 20], 500, 9000, [0.2, 0.02]), HeldPlant(PLANT, 500, 2)
    old, new = (rc.design(add_on(fundamental=10.0), changes).controller() for changes in (before, after))
    _, first = close(old, plant, disturbance[:6012], reference)
    new.take_over(old)
    errors, second = close(new, plant, disturbance[6012:], reference)
    return errors, np.abs(np.diff(np.r_[first[-1], second])).max() / np.abs(np.diff(first[-100:])).max()


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({}, {"harmonics": [1, 2, 3, 4]}),
        ({}, {"harmonic.settling_periods": 20, "plant.delay": 0.0035}),
        ({"baseline": PI}, {"baseline": {"kp": 0.4, "ki": 10}}),
        ({"method": "plug_in"}, {"method": "plug_in", "plug_in.alpha": 0.99}),
    ],
)
def test_a_retune_keeps_what_was_learned(before, after):
    errors, _ = retuned(before, after)
    assert rms(errors[:200]) < 0.03 * 0.142


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"method": "plug_in", "baseline": PI}, {"baseline": PI}),
        ({}, {"method": "none"}),
        ({}, {"baseline": PI}),
        ({"baseline": PI}, {}),
        ({}, {"plant.num": [1.2 * PLANT["num"][0]]}),
    ],
)
def test_another_method_or_baseline_takes_over_without_a_bump(before, after):
    errors, steepest = retuned(before, after)
    assert steepest < 1.5
    assert np.abs(errors[:20]).max() < 0.02
    assert np.abs(errors).max() < 0.6


@pytest.mark.parametrize(
    "system",
    [
        control.tf([900], [1, 40, 900]),
        control.ss(control.tf([900], [1, 40, 900])),
        control.c2d(control.tf([900], [1, 40, 900]), 0.002),
        signal.lti([900], [1, 40, 900]),
        signal.lti([900], [1, 40, 900]).to_zpk(),
        signal.lti([900], [1, 40, 900]).to_ss(),
    ],
)
def test_systems_of_other_libraries_are_plants(system):
    plain = rc.design(add_on(plant={"domain": "s", "num": [900], "den": [1, 40, 900]})).certificate
    assert rc.design(add_on(plant=system)).certificate.gain_range == pytest.approx(plain.gain_range, rel=1e-3)


def test_a_system_at_another_rate_is_refused():
    with pytest.raises(rc.SettingsError, match="100 Hz.*500 Hz"):
        rc.design(add_on(plant=signal.dlti([1], [1, 0], dt=0.01)))


@pytest.mark.parametrize("path", EXAMPLES)
def test_every_example_is_certified_and_helps(path):
    design = rc.design(path)
    design.controller()
    assert design.method in path.stem or design.settings["method"] == "auto"
    run = rc.simulate(design)
    alone = rc.simulate(rc.design(path, {"method": "none"}), run.time.size / run.sample_rate)
    tail = run.error.size // 5
    assert rms(run.error[-tail:]) <= rms(alone.error[-tail:]) * (1 if design.method == "none" else 0.95)


@pytest.mark.parametrize("method", ["harmonic", "classic", "pff", "pole_placement"])
def test_limits_that_are_never_reached_change_nothing_in_a_handover(method):
    commands = []
    for limits in (None, [1.0, 3.0]):
        disturbance, plant = sines([10, 20], 500, 3400, [0.2, 0.02]), HeldPlant(PLANT, 500, 2)
        settings = add_on(fundamental=10.0, baseline=PI)
        old = rc.design(settings, {"method": method, "command_limits": limits}).controller()
        close(old, plant, disturbance[:3012], 2.0)
        new = rc.design(settings, {"method": "none", "command_limits": limits}).controller()
        new.take_over(old)
        commands.append(close(new, plant, disturbance[3012:], 2.0)[1])
    assert commands[1] == pytest.approx(commands[0], abs=2e-3)


def test_a_new_demand_beyond_the_limits_is_approached_without_a_jump():
    old, new = (
        rc.design(add_on(method="none", plant=servo(gain=gain), command_limits=[1, 3])).controller()
        for gain in (1.0, 0.2)
    )
    assert old.step(2.0, 2.0) == 2
    new.take_over(old)
    commands = np.array([new.step(2.0) for _ in range(600)])
    assert (commands[0], commands.max(), commands[-1]) == pytest.approx((2, 3, 3))
    assert np.diff(commands).max() < 0.05


@pytest.mark.parametrize("baseline", [None, PI])
@pytest.mark.parametrize("method", ["harmonic", "classic", "pff", "pole_placement"])
def test_a_short_fade_withdraws_a_correction_that_runs_away(method, baseline):
    settings = add_on(fundamental=10.0, baseline=baseline)
    old, new = (rc.design(settings, {"method": name}).controller() for name in (method, "none"))
    plant, commands = HeldPlant(servo(delay=0.05), 500, 2), []
    for disturbance in sines([10], 500, 20000, 0.1):
        commands.append(old.step(plant.output + disturbance, 0.0))
        plant.step(commands[-1])
        if abs(commands[-1]) > 2:
            break
    assert abs(commands[-1]) > 2
    new.take_over(old, fade=20)
    after = np.array([new.step(0.0, 0.0) for _ in range(100)])
    assert abs(after[0] - commands[-1]) < 1.5 * np.abs(np.diff(commands[-50:])).max() + 0.5 * bool(baseline)
    assert np.ptp(after[20:]) < 1e-12
    assert abs(after[-1]) < (0.7 if baseline else 1e-12)  # the integrator keeps its own share of the swing
