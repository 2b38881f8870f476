"""Pole placement in time, against Hillerström (1994) and against polynomials that NumPy can still expand."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from common import CONFIG, GALVO, HeldPlant, Plant, add_on, close, rms, servo, sines
from pump_bench import UNCONTROLLED_POWER, Bench
from scipy import signal

import repetitive_control as rc
from repetitive_control.analysis import Certificate
from repetitive_control.loop.assembly import assemble
from repetitive_control.methods import pole_placement
from repetitive_control.methods.parts.diophantine import solve_modal
from repetitive_control.methods.parts.internal_model import seen_plant

PAPER_I = CONFIG / "pump_pole_placement.yaml"
MOTOR = {"domain": "s", "num": [1.0], "den": [0.03, 1.0], "delay": 0.2}
PI = {"kp": 0.2, "ki": 20.0}
MODELS = ["harmonics", "delay"]


def paper_iv(period=40, highest=3, **own):
    """With the delay model if `highest` is None."""
    return {
        "method": "pole_placement",
        "sample_rate": period / 2,
        "fundamental": 0.5,
        "harmonics": list(range(1, (highest or 1) + 1)),
        "plant": MOTOR,
        "pole_placement": {"retention": 0.3, "model": "harmonics" if highest else "delay", **own},
    }


def placed(changes=None, **settings):
    return rc.design(add_on(**{"method": "pole_placement", "fundamental": 10.0, **settings}), changes)


def expanded_solution():
    """H, H(α/z), R' and S' of appendix A.2, by equating coefficients."""
    roots = np.exp(2j * np.pi * np.arange(-3, 4) / 40)
    model, wanted = np.poly(roots).real, np.poly(0.3 ** (1 / 40) * roots).real
    matrix = np.zeros((12, 12))
    for shift in range(5):
        matrix[shift : shift + 8, shift] = model
    matrix[5:, 5:] = np.eye(7)
    solution = np.linalg.solve(matrix, np.r_[wanted, np.zeros(4)])
    return model, wanted, solution[:5], solution[5:]


def test_the_roots_of_appendix_a2():
    plant = seen_plant(rc.design(paper_iv()).problem)
    _, remainder = solve_modal(plant.kept, 2 * np.pi * np.arange(4) / 40, 0.3 ** (1 / 40))
    printed = [-0.408253 - 0.342266j, -0.408253 + 0.342266j, 0.309523 - 0.558309j, 0.309523 + 0.558309j]
    assert np.sort_complex(np.roots(remainder)) == pytest.approx(printed, abs=1e-6)


def test_the_loop_has_the_sensitivity_of_the_thesis():
    model, wanted, remainder, _ = expanded_solution()
    disturbance = np.random.default_rng(0).normal(size=300)
    errors, _ = close(rc.design(paper_iv()).controller(), HeldPlant(MOTOR, 20, 1), disturbance)
    assert -errors == pytest.approx(signal.lfilter(np.convolve(model, remainder), wanted, disturbance), abs=1e-7)


def test_the_delay_model_is_a_comb_filter():
    disturbance = np.random.default_rng(0).normal(size=300)
    errors, _ = close(rc.design(paper_iv(highest=None)).controller(), HeldPlant(MOTOR, 20, 1), disturbance)
    comb = np.r_[1, np.zeros(39), -1], np.r_[1, np.zeros(39), -0.3]
    assert -errors == pytest.approx(signal.lfilter(*comb, disturbance), abs=1e-10)


def test_the_gain_range_of_paper_iv():
    low, high = rc.design(paper_iv()).certificate.gain_range
    assert high == pytest.approx(2.79, abs=0.005)
    # The thesis's 0.01 is no limit of stability: the expanded polynomial is stable well under it.
    assert low == 0
    model, _, remainder, numerator = expanded_solution()
    for gain, stable in ((0.001, True), (0.01, True), (2.78, True), (2.80, False)):
        poles = np.roots(np.convolve(model, remainder) + gain * np.r_[np.zeros(5), numerator])
        assert (np.abs(poles).max() < 1) == stable


@pytest.mark.parametrize(
    ("period", "highest", "delays"),
    [
        (40, 1, (0, 0.528)),
        (40, 3, (0.052, 0.332)),
        (40, 7, (0.142, 0.260)),
        (40, None, (0.186, 0.234)),
        (100, 1, (0, 0.520)),
        (100, 3, (0.048, 0.320)),
        (100, 7, (0.136, 0.254)),
        (100, None, (0.192, 0.210)),
    ],
)
def test_the_delay_ranges_of_paper_iv(period, highest, delays):
    certificate = rc.design(paper_iv(period, highest)).certificate
    assert 0.2 + np.array(certificate.delay_range) == pytest.approx(delays, abs=0.005)


@pytest.mark.parametrize(("period", "highest"), [(100, 7), (5000, 50)])
def test_many_clustered_harmonics_converge(period, highest):
    design = rc.design(paper_iv(period, highest))
    assert design.certificate.stable
    controller, decay = design.controller(), np.exp(-2 / period / 0.03)
    disturbance = sines(np.arange(1, highest + 1), period, period).tolist()
    commands, output, errors = [0.0] * (period // 10), 0.0, []
    for k, value in enumerate(disturbance * 26):
        errors.append(output + value)
        commands.append(controller.step(errors[-1], 0.0))
        output = decay * output + (1 - decay) * commands[k]
    assert np.abs(errors[-period:]).max() < 1e-9


def test_paper_i_sampled_in_time():
    """What is left lies between the samples, so the pump runs twenty times faster than the controller."""
    design, ticks = rc.design(PAPER_I), itertools.count()
    controller = design.controller()

    def step(speed, _):
        return controller.value("command") if next(ticks) % 20 else controller.step(speed)

    speeds, _, _ = Bench(design.settings.changed({"sample_rate": 400})).run(step, 90)
    assert 0.00015 < speeds[-4000:].var() / UNCONTROLLED_POWER < 0.00025


def paper_iii(model):
    """The output over 40 s, with the design's a 20% and its b 10% too large, and the mode that it does not know."""
    decay = np.exp(-0.01 / 0.04)
    settings = {
        "method": "pole_placement",
        "sample_rate": 100,
        "fundamental": 1,
        "harmonics": [1, 2, 4],
        "plant": {"num": [1.1 * (1 - decay)], "den": [1, -1.2 * decay], "delay": 0.1},
        "pole_placement": {"alpha": 0.95, "model": model},
    }
    controller, outputs = rc.design(settings).controller(), []
    motor = HeldPlant({"num": [1], "den": [0.04, 1], "delay": 0.1}, 100, 1)
    mode = HeldPlant({"num": [0.015 * 50**2], "den": [1, 0, 50**2]}, 100, 1)
    for disturbance in sines([1, 2, 4], 100, 4000):
        outputs.append(motor.output + mode.output + disturbance)
        command = controller.step(outputs[-1], 0.0)
        motor.step(command)
        mode.step(command)
    return np.array(outputs)


def test_paper_iii_the_delay_model_rings_and_three_harmonics_do_not():
    ringing, clean = paper_iii("delay"), paper_iii("harmonics")
    assert rms(ringing[-500:]) > 10 * rms(ringing[1500:2000]) > 1
    assert 2 * np.pi * np.abs(np.fft.rfft(ringing[-1000:])).argmax() / 10 == pytest.approx(50, abs=2)
    assert rms(clean[1500:2000]) < 1e-3
    assert rms(clean[-500:]) < 0.1 * rms(clean[1500:2000])


@pytest.mark.parametrize("highest", [3, None])
def test_with_two_degrees_of_freedom_the_reference_sees_the_plant_alone(highest):
    """Paper II, equation 16."""
    reference = np.r_[np.zeros(10), np.ones(150)]
    controller = rc.design(paper_iv(highest=highest, degrees_of_freedom=2)).controller()
    _, commands = close(controller, HeldPlant(MOTOR, 20, 1), np.zeros(160), reference)
    assert commands == pytest.approx(reference, abs=1e-10)


def test_with_two_degrees_of_freedom_the_baseline_keeps_its_response_to_the_reference():
    designs = placed({"pole_placement.degrees_of_freedom": 2}, baseline=PI), placed(method="none", baseline=PI)
    runs = [close(d.controller(), HeldPlant(servo(delay=0.003), 500, 2), np.zeros(300), 1.0)[1] for d in designs]
    assert runs[0] == pytest.approx(runs[1], abs=1e-8)


@pytest.mark.parametrize("mu", [0.0, 0.8])
@pytest.mark.parametrize("highest", [3, None])
def test_the_windup_error_is_that_of_paper_ii(highest, mu):
    """Equation 21: the commands differ from those without limits by the excess through 1/(1 − μ/z)."""
    settings = paper_iv(highest=highest, mu=mu)
    disturbance = sines([0.5], 20, 400, 0.3) - np.r_[np.zeros(100), np.full(100, 3.0), np.zeros(200)]
    _, free = close(rc.design(settings).controller(), HeldPlant(MOTOR, 20, 1), disturbance)
    controller, plant, rows = rc.design(settings, {"command_limits": [-1, 1]}).controller(), HeldPlant(MOTOR, 20, 1), []
    for value in disturbance:
        rows.append((controller.step(plant.output + value, 0.0), controller.value("excess")))
        plant.step(rows[-1][0])
    commands, excess = np.transpose(rows)
    assert excess.min() < -0.3
    assert commands - free == pytest.approx(signal.lfilter([1], [1, -mu], excess), abs=1e-9)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("freedom", [1, 2])
def test_a_drive_at_rest_away_from_zero_is_not_moved(model, freedom):
    changes = {"pole_placement.model": model, "pole_placement.degrees_of_freedom": freedom}
    controller = placed(changes, plant=servo(gain=2.0, delay=0.003)).controller()
    commands = [controller.step(None, 3.0)] + [controller.step(3.0) for _ in range(300)]
    assert commands == pytest.approx([1.5] * 301, abs=1e-9)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("plant", "baseline"),
    [
        (servo(delay=0.0032), None),
        (servo(delay=0.0032), PI),
        ({"domain": "s", "num": [-100, 30000], "den": [1, 300, 30000], "delay": 0.0008}, None),
        ({"domain": "s", "num": [50], "den": [1, -10], "delay": 0.0004}, {"kp": 2.0}),
        ({"domain": "s", "num": [50], "den": [1, 0], "delay": 0.0004}, {"kp": 2.0, "ki": 20.0}),
        ({"domain": "s", "num": [300, 0], "den": [1, 300, 3000], "delay": 0.0004}, None),
    ],
    ids=["servo", "servo under PI", "non-minimum phase", "unstable", "integrating", "no static gain"],
)
def test_it_rejects_the_lines_on_any_plant(model, plant, baseline):
    design = placed({"pole_placement.model": model, "pole_placement.retention": 0.5}, plant=plant, baseline=baseline)
    errors, _ = close(design.controller(), HeldPlant(plant, 500, 5), sines([10, 30], 500, 1400))
    assert np.abs(errors[-50:]).max() < 1e-6


def test_on_the_galvo_under_its_baseline():
    design = rc.design(CONFIG / "galvo_harmonic.yaml", {"method": "pole_placement"})
    errors, _ = close(design.controller(), Plant(*GALVO), sines(1200 * np.arange(1, 6), 16000, 2000, 0.01))
    assert np.abs(errors[-40:]).max() < 1e-10


def test_an_unstable_plant_needs_a_baseline():
    with pytest.raises(rc.SettingsError, match="needs a baseline"):
        placed(plant={"domain": "s", "num": [50], "den": [1, -10]}).controller()


def test_it_leaves_the_integrator_to_the_baseline_or_to_other_learners():
    alone = placed()
    assert alone.details["integrator"]
    assert not placed(baseline=PI).details["integrator"]
    shared = replace(alone.problem, families=2)
    other = replace(shared, settings=shared.settings.changed({"fundamental": 7.3, "harmonics": [1]}))
    both = assemble(shared, {"a/": pole_placement.build(shared), "b/": pole_placement.build(other)})
    assert Certificate([(shared, both)]).stable


@pytest.mark.parametrize("baseline", [None, PI])
@pytest.mark.parametrize(
    "changes", [{"harmonics": [1, 2, 3, 4]}, {"pole_placement.retention": 0.4, "plant.delay": 0.0035}]
)
def test_a_retune_keeps_what_was_learned(baseline, changes):
    disturbance, plant = sines([10, 20], 500, 2400, [0.2, 0.02]), HeldPlant(servo(delay=0.003), 500, 2)
    old, new = placed(baseline=baseline).controller(), placed(changes, baseline=baseline).controller()
    close(old, plant, disturbance[:2012], 2.0)
    new.take_over(old)
    assert np.abs(close(new, plant, disturbance[2012:], 2.0)[0]).max() < 1e-4


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("baseline", [None, PI])
def test_a_long_saturation_winds_nothing_up(model, baseline):
    design = placed(
        {"pole_placement.model": model, "pole_placement.mu": 0.5}, baseline=baseline, command_limits=[-1, 1]
    )
    recoveries = []
    for saturated in (500, 1500):
        disturbance = sines([10, 20], 500, saturated + 1200, 0.1)
        disturbance[:saturated] = 3 + 30 * disturbance[:saturated]
        errors, _ = close(design.controller(), HeldPlant(servo(delay=0.003), 500, 2), disturbance)
        assert np.abs(errors[-100:]).max() < 0.01
        recoveries.append(np.abs(errors[saturated:]).sum())
    assert recoveries[1] < 1.1 * recoveries[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"harmonics": [1, 49]}, "harmonics.*share the alias"),
        ({"plant": {"num": [1, 1], "den": [2, 0, 0]}, "harmonics": [25]}, "harmonics.*does not respond at 250 Hz"),
        ({"plant": {"num": [1, 1], "den": [2, 0, 0]}, "pole_placement": {"model": "delay"}}, "model.*250 Hz"),
        ({"fundamental": 0.1, "harmonics": list(range(1, 30)), "pole_placement": {"alpha": 0.5}}, "alpha.*Raise it"),
    ],
)
def test_what_has_no_solution_is_refused(changes, message):
    with pytest.raises(rc.SettingsError, match=message):
        placed(**changes)


@pytest.mark.parametrize("stem", ["galvo_multirate", "pump_harmonic", "stage_mr_fmdob"])
def test_changing_only_the_method_of_another_example_works(stem):
    certificate = rc.design(CONFIG / f"{stem}.yaml", {"method": "pole_placement"}).certificate
    assert certificate.peak_sensitivity < 2.1
    assert max(line.residual for line in certificate.lines) < 1e-6
