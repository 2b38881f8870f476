from dataclasses import replace

import numpy as np
import pytest
from common import CONFIG, GALVO, HeldPlant, Plant, add_on, close, rms, servo, sines
from scipy import signal

import repetitive_control as rc
from repetitive_control.cli.summary import tables
from repetitive_control.loop.assembly import assemble
from repetitive_control.loop.controller import Controller
from repetitive_control.methods import pff

FAMILY = ["pff", "adaptive_pff", "neural_pff"]
SERVO = add_on()["plant"]


def in_z(num, den, **changes):
    return {"method": "pff", "sample_rate": 100.0, "fundamental": 10.0, "plant": {"num": num, "den": den}, **changes}


def prediction_filter(settings, length):
    """For a plant of taps alone, E is the command after a unit impulse of disturbance."""
    plant = Plant(settings["plant"]["num"], settings["plant"]["den"])
    return -close(rc.design(settings).controller(), plant, signal.unit_impulse(length + 1, 1))[1][1:]


def test_the_shortest_filter_for_a_delay_is_example_3_of_paper_v():
    settings = in_z([1], [1, 0, 0, 0], pff={"model": "delay", "filter": "shortest"})
    assert prediction_filter(settings, 20) == pytest.approx(signal.unit_impulse(20, 10 - 3), abs=1e-9)


def test_the_shortest_filter_for_a_zero_outside_is_example_2_of_paper_v():
    """One sample of delay turns the example's taps, b^k/(1 − b^p), by one place."""
    settings = in_z([1, -1.2], [1, 0, 0], pff={"model": "delay", "filter": "shortest"})
    expected = np.roll(1.2 ** np.arange(10) / (1 - 1.2**10), -1)
    assert prediction_filter(settings, 10) == pytest.approx(expected, abs=1e-9)


def test_the_shortest_filter_solves_the_diophantine_equation():
    taps = prediction_filter(in_z([1, -2], [1, 0, 0], harmonics=[1, 2.7], pff={"filter": "shortest"}), 12)
    model = np.poly(np.exp(2j * np.pi * np.array([0, 0.1, -0.1, 0.27, -0.27]))).real
    assert taps[5:] == pytest.approx(0, abs=1e-9)
    rest = signal.unit_impulse(7) - np.convolve([0, 1, -2], taps[:5])
    assert signal.deconvolve(rest, model)[1] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("num", "den", "baseline"),
    [
        ([-0.0009, 0.0018], [1, -1.94, 0.9409], None),
        ([-0.0009, 0.0018], [1, -1.94, 0.9409], {"kp": 4}),
        (*GALVO, {"kp": 1}),
        ([0.2], [1, -1.05], {"kp": 2, "ki": 20}),
        ([0.2], [1, -1, 0], {"kp": 1}),
    ],
)
@pytest.mark.parametrize(("model", "harmonics"), [("harmonics", [1, 2.37]), ("delay", [1, 2, 4])])
def test_lines_and_a_constant_vanish(num, den, baseline, model, harmonics):
    design = rc.design(in_z(num, den, harmonics=harmonics, baseline=baseline, pff={"model": model}))
    disturbance = sines(10 * np.array(harmonics), 100, 1600)
    errors, _ = close(design.controller(), Plant(num, den), disturbance, at_input=np.full(1600, 0.3))
    assert np.abs(errors[-100:]).max() < 1e-6
    assert not design.notes


def test_a_plant_in_s_with_a_fraction_of_a_sample_of_dead_time():
    controller = rc.design(add_on(method="pff")).controller()
    errors, _ = close(controller, HeldPlant(SERVO, 500, 2), sines([7.3, 14.6, 21.9], 500, 800))
    assert np.abs(errors[-100:]).max() < 1e-8


def test_a_constant_that_is_not_modelled_is_left_alone():
    controller = rc.design(add_on(method="pff", pff={"constant": False})).controller()
    errors, _ = close(controller, HeldPlant(SERVO, 500, 2), np.r_[0, np.ones(600)])
    assert errors[-1] == pytest.approx(-1)


def test_the_default_filter_keeps_the_margin_that_the_shortest_loses():
    settings = add_on(method="pff", harmonics=[1, 2, 3, 4, 5])
    assert rc.design(settings).certificate.peak_sensitivity < 1.5
    shortest = rc.design(settings, {"pff.filter": "shortest"})
    assert shortest.certificate.peak_sensitivity > 100
    assert "noise is amplified" in shortest.notes[0]


def test_two_learners_share_a_loop():
    problem = replace(rc.design(add_on(method="pff", harmonics=[1])).problem, families=2)
    other = replace(problem, settings=problem.settings.changed({"fundamental": 31.0}))
    learners = {"a/": pff.build(problem), "b/": pff.build(other)}
    assert not learners["a/"].details["constant"]
    errors, _ = close(Controller(assemble(problem, learners)), HeldPlant(SERVO, 500, 2), sines([7.3, 31], 500, 2500))
    assert np.abs(errors[-100:]).max() < 1e-6


@pytest.mark.parametrize("method", FAMILY)
def test_an_unstable_plant_without_a_baseline_is_not_certified(method):
    assert not rc.design(in_z([0.2], [1, -1.05], method=method)).certificate.stable


@pytest.mark.parametrize("method", [*FAMILY, "mr_fmdob"])
def test_a_drive_at_rest_away_from_zero_is_not_moved_while_its_first_samples_are_lost(method):
    controller = rc.design(add_on(method=method, plant=servo(gain=2.0, delay=0.003), setpoint=3.0)).controller()
    assert [controller.step(None if k < 20 else 3.0) for k in range(900)] == pytest.approx([1.5] * 900, abs=1e-9)


@pytest.mark.parametrize("method", FAMILY)
def test_the_response_to_the_reference_is_that_of_the_baseline(method):
    """Equation 23 of the summary."""
    steps = np.repeat([0.0, 1.0, -2.0], 150)
    errors = [
        close(rc.design(in_z(*GALVO, method=name, baseline={"kp": 1})).controller(), Plant(*GALVO), 0 * steps, steps)[0]
        for name in (method, "none")
    ]
    assert errors[0] == pytest.approx(errors[1], abs=1e-9)


@pytest.mark.parametrize("changes", [*({"method": method} for method in FAMILY), {"pff.filter": "shortest"}])
def test_a_long_loss_winds_nothing_up(changes):
    controller = rc.design(add_on(method="pff", fundamental=25.0, harmonics=[1]), changes).controller()
    errors, commands = close(controller, HeldPlant(SERVO, 500, 2), sines([25], 500, 4500), lost=range(1200, 3500))
    assert np.abs(commands[1300:3500]).max() < 1.5 * np.abs(commands[1100:1200]).max()
    assert rms(errors[-200:]) < 0.02


@pytest.mark.parametrize("method", FAMILY)
def test_a_retune_keeps_what_was_learned_and_a_reset_forgets_it(method):
    settings = add_on(method=method, fundamental=25.0, harmonics=[1])
    old, new = (rc.design(settings, {"command_limits": [-limit, limit]}).controller() for limit in (8, 9))
    disturbance, plant = sines([24.5 if method == "adaptive_pff" else 25], 500, 1800), HeldPlant(SERVO, 500, 2)
    _, first = close(old, plant, disturbance[:1203])
    found = old.report()
    new.take_over(old)
    assert old.report() == found == new.report()
    assert np.abs(close(new, plant, disturbance[1203:])[0]).max() < 0.05
    old.reset()
    assert close(old, HeldPlant(SERVO, 500, 2), disturbance[:1203])[1] == pytest.approx(first, abs=1e-9)


@pytest.mark.parametrize(("before", "after"), [pair for m in FAMILY for pair in (("harmonic", m), (m, "harmonic"))])
def test_another_method_takes_over_without_a_bump(before, after):
    old, new = (rc.design(add_on(method=m, fundamental=25.0, harmonics=[1])).controller() for m in (before, after))
    disturbance, plant = sines([25], 500, 2000, 0.2), HeldPlant(SERVO, 500, 2)
    _, first = close(old, plant, disturbance[:1503], 2.0)
    new.take_over(old)
    errors, second = close(new, plant, disturbance[1503:], 2.0)
    assert abs(second[0] - first[-1]) < 1.5 * np.abs(np.diff(first[-100:])).max()
    assert np.abs(errors).max() < 0.3


def test_a_filter_that_is_unstable_by_itself_hands_over_safely():
    settings = add_on(method="pff", fundamental=25.0, pff={"filter": "shortest"})
    old, new = (rc.design(settings, changes).controller() for changes in ({}, {"method": "harmonic"}))
    disturbance, plant = sines([25], 500, 1000), HeldPlant(SERVO, 500, 2)
    close(old, plant, disturbance[:503])
    new.take_over(old)
    assert np.abs(close(new, plant, disturbance[503:])[0]).max() < 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (in_z([1, 1], [1, 0, 0], pff={"model": "delay"}), "pff.model: .* 50 Hz"),
        (in_z([1, 1], [1, 0, 0], harmonics=[5]), "harmonics: .* 50 Hz"),
        (in_z([1, -1], [1, 0, 0], pff={"constant": True}), "pff.constant: .* no static gain"),
        (in_z(*GALVO, baseline={"kp": 1}, pff={"max_sensitivity": 1.1}), "pff.max_sensitivity: .* 1.76"),
        (in_z([1], [1, 0], fundamental=None), "fundamental: is required"),
        (in_z([1], [1, 0], method="neural_pff", fundamental=60), "harmonics: .* Nyquist"),
        (in_z([1], [1, 0], method="neural_pff", fundamental=0.01), "fundamental: .* 10000 samples"),
        (in_z([1], [1, 0], method="adaptive_pff", fundamental=60), "fundamental: .* above 48"),
        (in_z([1], [1, 0], method="adaptive_pff", adaptive_pff={"range": [20, 5]}), "adaptive_pff.range: must"),
        (in_z([1], [1, 0], method="adaptive_pff", adaptive_pff={"range": [1e-3, 20]}), "adaptive_pff.range: starts"),
        (in_z([1], [1, 0], method="adaptive_pff", adaptive_pff={"range": [20, 30]}), "fundamental: .* outside"),
    ],
)
def test_what_cannot_work_is_refused(settings, message):
    with pytest.raises(rc.SettingsError, match=message):
        rc.design(settings)


@pytest.mark.parametrize("method", FAMILY)
@pytest.mark.parametrize("example", ["galvo_harmonic", "pump_harmonic"])
def test_changing_only_the_method_of_an_example(example, method):
    design = rc.design(CONFIG / f"{example}.yaml", {"method": method})
    duration = 100 / design.settings["fundamental"]
    learned = rc.simulate(design, duration)
    alone = rc.simulate(rc.design(CONFIG / f"{example}.yaml", {"method": "none"}), duration)
    assert design.certificate.stable
    assert method in str(tables(design))
    assert rms(learned.error[-200:]) < 0.1 * rms(alone.error[-200:])
