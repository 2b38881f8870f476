import numpy as np
import pytest
from common import CONFIG, Plant, close, rms, sines
from scipy import signal

import repetitive_control as rc

EXAMPLE = CONFIG / "vibration_adaptive_pff.yaml"
UNAIDED = {"fundamental": None, "adaptive_pff.range": None}
MINUS_22_DB = 10 ** (-22 / 20) / np.sqrt(2)  # in RMS, of a unit sine


def on_the_rig(disturbance, changes, **options):
    design = rc.design(EXAMPLE, changes)
    controller, plant = design.controller(), Plant(design.settings["plant.num"], design.settings["plant.den"])
    return *close(controller, plant, disturbance, **options), controller.report()


@pytest.mark.parametrize("frequency", [15, 19.3, 25, 33.33, 40])
def test_22_db_from_15_to_40_hz(frequency):
    noise = 0.05 * np.random.default_rng(0).normal(size=800)
    errors, _, found = on_the_rig(sines([frequency], 100, 800) + noise, UNAIDED)
    assert rms((errors + noise)[500:]) < MINUS_22_DB
    assert found["fundamental"] == pytest.approx(frequency, abs=0.03)


@pytest.mark.parametrize("changes", [{"simulation.noise": 0}, {"simulation.noise": 0.05, **UNAIDED}])
def test_it_recovers_within_5_s_of_each_jump(changes):
    run = rc.simulate(rc.design(EXAMPLE, changes))
    each_second = np.sqrt(np.mean(run.output.reshape(-1, 100) ** 2, axis=1))
    assert each_second[np.r_[5:13, 18:26, 31:40]].max() < MINUS_22_DB
    assert each_second[[13, 26]].min() > 0.3
    assert run.found["fundamental"] == pytest.approx(20, abs=0.03)


def test_it_follows_the_drift_of_paper_v():
    gain, den = 0.03**2 / (1 - 2), [1, -1.94, 0.9409]
    num = [gain, -2 * gain]
    speed = np.interp(np.arange(2000) / 100, [10, 13], [10, 12])
    angle = np.cumsum(speed) / 100
    disturbance = signal.lfilter([gain], den, 1 + np.sin(angle) + 0.2 * np.sin(2 * angle) + 0.1 * np.sin(3 * angle))
    settings = {"sample_rate": 100, "harmonics": [1, 2, 3], "plant": {"num": num, "den": den}, "baseline": {"kp": 4}}
    alone, _ = close(rc.design(settings, {"method": "none"}).controller(), Plant(num, den), disturbance)
    controller, plant = rc.design(settings, {"method": "adaptive_pff"}).controller(), Plant(num, den)
    errors, found = np.empty(2000), np.empty(2000)
    for k in range(2000):
        errors[k] = close(controller, plant, disturbance[k : k + 1])[0][0]
        found[k] = 2 * np.pi * controller.report().get("fundamental", np.nan)
    assert np.abs(found - speed)[600:].max() < 1
    assert found[[999, -1]] == pytest.approx([10, 12], abs=1e-3)
    assert rms(errors[1000:1300]) < 0.4 * alone[1000:1300].std()
    assert rms(errors[-300:]) < 0.01 * alone[-300:].std()


@pytest.mark.parametrize("guess", [None, 1 / 3, 1 / 2, 1.1])
@pytest.mark.parametrize("tone", [12.0, 25.0, 39.0])
def test_a_pure_tone_is_not_taken_for_a_harmonic(tone, guess):
    changes = {**UNAIDED, "harmonics": [1, 2, 3], "fundamental": guess and guess * tone}
    noise = 0.01 * np.random.default_rng(1).normal(size=500)
    errors, _, found = on_the_rig(sines([tone], 100, 500) + noise, changes)
    assert found["fundamental"] == pytest.approx(tone, abs=0.01)
    assert rms(errors[-100:]) < MINUS_22_DB


def test_a_tone_above_the_range_is_not_taken_for_a_harmonic():
    changes = {"fundamental": None, "adaptive_pff.range": [8, 15], "harmonics": [1, 2, 3]}
    _, commands, found = on_the_rig(sines([26], 100, 500), changes)
    assert not found
    assert not commands.any()


@pytest.mark.parametrize("amplitudes", [[0.2, 1, 0], [0, 1, 1]])
def test_a_weak_or_missing_first_harmonic_is_still_the_fundamental(amplitudes):
    disturbance = sines([11, 22, 33], 100, 500, np.array(amplitudes))
    errors, _, found = on_the_rig(disturbance, {"harmonics": [1, 2, 3]})
    assert found["fundamental"] == pytest.approx(11)
    assert rms(errors[-100:]) < 1e-5


@pytest.mark.parametrize("pole", [0.0, 0.9, 1.0])
def test_noise_alone_moves_nothing(pole):
    noise = signal.lfilter([1], [1, -pole], np.random.default_rng(2).normal(size=3000))
    _, commands, found = on_the_rig(noise, {**UNAIDED, "harmonics": [1, 2, 3]})
    assert not found
    assert not commands.any()


def test_it_falls_quiet_when_the_vibration_stops():
    disturbance = np.r_[sines([25], 100, 400), np.zeros(800)] + 0.01 * np.random.default_rng(3).normal(size=1200)
    assert not on_the_rig(disturbance, {})[1][900:].any()


@pytest.mark.parametrize("bad", [None, np.nan, np.inf])
def test_it_finds_the_fundamental_through_lost_samples(bad):
    design = rc.design(EXAMPLE)
    controller, plant = design.controller(), Plant(design.settings["plant.num"], design.settings["plant.den"])
    for k, disturbance in enumerate(sines([31], 100, 1000)):
        measurement = plant.output + disturbance
        plant.step(controller.step(bad if k % 16 == 15 else measurement, np.nan))
    assert abs(measurement) < 1e-3


def test_the_certificate_covers_frozen_loops_across_the_range():
    design = rc.design(EXAMPLE)
    frequencies = [problem.fundamental for problem, _ in design.supervision.operating_points]
    assert (min(frequencies), max(frequencies)) == pytest.approx((8, 45))
    assert "does not cover the search" in design.certificate.covers
    assert design.controller().report() == {"fundamental": pytest.approx(22)}
