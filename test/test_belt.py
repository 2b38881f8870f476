"""Aarnoudse and others (2024). The expected values were recomputed separately from the printed model."""

import numpy as np
import pytest
from common import CONFIG, HeldPlant, Plant, add_on, close, rms, servo, sines
from scipy import signal

import repetitive_control as rc
from repetitive_control.methods.parts.slow_buffer import spline_weights

BELT = [0.0007698, -0.0006865], [1, -4.513, 8.386, -8.041, 3.979, -0.8109167]
COUNTS = {1.724: 15, 5.421: 7}
OPEN = {"fractional_period": True, "cutoff": None, "taps": None}


def belt(method, fundamental=5.421, **own):
    harmonics = range(1, COUNTS[fundamental] + 1)
    return rc.design(CONFIG / f"belt_{method}.yaml", {"fundamental": fundamental, "harmonics": harmonics, method: own})


def residual(design, fundamental, count, samples=16000):
    harmonics = np.arange(1, count + 1)
    disturbance = sines(fundamental * harmonics, 500, samples, 1 / harmonics**2)
    errors, _ = close(design.controller(), Plant(*BELT), disturbance)
    tail = round(13 * 500 / fundamental)
    return rms(errors[-tail:]) / rms(disturbance[-tail:])


@pytest.mark.parametrize(
    ("method", "own", "fundamental", "expected"),
    [
        ("classic", {}, 1.724, 0.029),
        ("classic", {}, 5.421, 0.164),
        ("multirate_buffer", {}, 1.724, 0.034),
        ("multirate_buffer", {}, 5.421, 0.187),
        ("multirate_buffer", {"period_compensation": False}, 1.724, 0.034),
        ("multirate_buffer", {"period_compensation": False}, 5.421, 0.53),
    ],
)
def test_the_residuals_with_the_papers_filters(method, own, fundamental, expected):
    design, count = belt(method, fundamental, **own), COUNTS[fundamental]
    assert residual(design, fundamental, count) == pytest.approx(expected, rel=0.02)
    amplitudes = 1 / np.arange(1, count + 1) ** 2
    predicted = rms(amplitudes * [line.residual for line in design.certificate.lines]) / rms(amplitudes)
    assert predicted == pytest.approx(expected, rel=0.02)


def test_low_rate_suffers_from_its_rounded_period_alone():
    # 0.53 is for the 21-tap filter; the paper's low-rate one has three taps.
    assert residual(belt("low_rate"), 5.421, 7) == pytest.approx(0.53, abs=0.035)
    assert residual(belt("low_rate", 1.724), 1.724, 15) < 0.034
    assert residual(belt("low_rate", fractional_period=True), 5.421, 7) < 0.1


def test_the_printed_model_is_unstable_and_the_corrected_one_is_not():
    printed = {"plant.den": [*BELT[1][:-1], -0.8111], "method": "none"}
    assert rc.design(CONFIG / "belt_classic.yaml", printed).certificate.verdict == "unstable"
    plant = belt("classic").problem.plant
    assert plant.static_gain == pytest.approx(1, abs=1e-6)
    assert np.abs(plant.model.poles).max() == pytest.approx(0.962, abs=0.001)


@pytest.mark.parametrize(("fundamental", "classic", "slow", "zeta"), [(1.724, 276, 53, 1), (5.421, 78, 13, 3)])
def test_the_buffers_of_table_1(fundamental, classic, slow, zeta):
    assert belt("classic", fundamental).details["buffer"] == classic
    details = belt("multirate_buffer", fundamental).details
    assert (details["slow_samples"], details["compensation"]) == (slow, zeta)


@pytest.mark.parametrize("method", ["low_rate", "multirate_buffer"])
def test_the_slow_buffer_stores_one_sample_in_five(method):
    def stored(period):
        design = rc.design(CONFIG / f"belt_{method}.yaml", {"fundamental": 500 / period})
        return sum(design.assembly.network.history().values())

    assert stored(3000) - stored(1000) == 2000 / 5


def test_the_spline_is_catmull_roms():
    assert spline_weights(2).tolist() == [[0, 0, 1, 0], [-1 / 16, 9 / 16, 9 / 16, -1 / 16]]


def test_a_fractional_period_and_an_opened_filter():
    assert 0.03 < residual(belt("classic", fractional_period=True, cutoff=45), 5.421, 7) < 0.05
    assert residual(belt("classic", **OPEN), 5.421, 7) < 0.002


def test_lemma_2_and_the_scaling_of_theorem_5():
    criterion = belt("classic").certificate.criterion
    lowpass = np.abs(signal.freqz(signal.firwin(21, 20, fs=500), worN=criterion.frequencies, fs=500)[1])
    assert criterion.scaled == pytest.approx(0.75 * lowpass, abs=1e-6)
    lifted = belt("multirate_buffer", anti_aliasing_cutoff=200).certificate.criterion
    assert lifted.unscaled.max() > 1  # with hardly any anti-aliasing, Theorem 4 alone does not show stability
    assert lifted.scaled.max() == pytest.approx(0.75, abs=0.01)


def test_the_papers_anti_aliasing_filter_lets_noise_fold_down_and_the_default_does_not():
    paper = belt("multirate_buffer")
    assert "amplifies noise" in paper.notes[-1]
    (line,) = paper.certificate.predict([200 - 500 / 92])
    errors, _ = close(paper.controller(), Plant(*BELT), sines([line.frequency], 500, 9000))
    assert rms(errors[-2300:]) * np.sqrt(2) == pytest.approx(line.residual, rel=0.02)
    assert 5 < line.residual < paper.certificate.peak_sensitivity
    assert belt("multirate_buffer", anti_aliasing_cutoff=None).certificate.peak_sensitivity < 1.3


@pytest.mark.parametrize("method", ["classic", "low_rate", "multirate_buffer"])
@pytest.mark.parametrize("offset", [-0.005, 0.005])
def test_a_memory_of_several_periods_rides_out_a_wandering_fundamental(method, offset):
    def left(periods):
        changes = {"wander": 0.5, "harmonics": [1, 2, 3], method: {**OPEN, "periods": periods}}
        design = rc.design(CONFIG / f"belt_{method}.yaml", changes)
        errors, _ = close(design.controller(), Plant(*BELT), sines([5.421 * (1 + offset)], 500, 8000))
        assert rms(errors[-2000:]) * np.sqrt(2) < 1.03 * design.certificate.lines[0].worst_residual
        return rms(errors[-2000:]) * np.sqrt(2)

    assert left(1) == pytest.approx(2 * np.pi * 0.005 / 0.25, rel=0.1)
    assert left(None) < 0.25 * left(1)


def test_with_a_baseline_classic_is_equation_2():
    plant, baseline = {"num": [0.1, 0.15], "den": [1, -1.3, 0.4]}, {"num": [0.3, -0.25], "den": [1, -1]}
    own = {"gain": 0.4, "cutoff": 100, "taps": 11}
    design = rc.design(add_on(method="classic", fundamental=5, plant=plant, baseline=baseline, classic=own))
    frequencies = np.array([5.0, 12.3, 50.0, 140.0])
    z = np.exp(2j * np.pi * frequencies / 500)
    memory = signal.freqz(signal.firwin(11, 100, fs=500), worN=frequencies, fs=500)[1] * z ** (5 - 100)
    memory /= np.abs(signal.freqz(signal.firwin(11, 100, fs=500), worN=4096)[1]).max()
    zero_phase = np.abs((z + 1.5) / 2.5) ** 2  # T L, for the zero that cannot be cancelled
    expected = np.abs(1 / (1 + 0.4 * zero_phase * memory / (1 - memory)))
    assert [line.residual for line in design.certificate.predict(frequencies)] == pytest.approx(expected, rel=1e-3)


def test_one_example_rejects_all_the_belts_disturbances_under_a_joint_certificate():
    design = rc.design(CONFIG / "belt_families.yaml")
    assert design.method == "classic + multirate_buffer + classic + harmonic"
    assert design.certificate.peak_sensitivity < 2.2
    assert len(design.certificate.lines) == 76
    disturbance = sines([3.55, 3.63, 3.76, 3.84], 500, 60000, 0.25)
    for fundamental, count in (*COUNTS.items(), (0.23, 50)):
        harmonics = np.arange(1, count + 1)
        disturbance += sines(fundamental * harmonics, 500, 60000, 1 / harmonics**2)
    errors, _ = close(design.controller(), Plant(*BELT), disturbance)
    assert rms(errors[-10000:]) < 0.03 * rms(disturbance)
    assert rc.simulate(design, 120).error[-10000:] == pytest.approx(errors[-10000:], abs=1e-6)


def test_families_that_are_stable_alone_can_be_unstable_together():
    first, second = ({"method": "classic", "fundamental": each, "classic.gain": 1.3} for each in (7.0, 11.3))
    common = {"sample_rate": 500, "plant": servo(), "allow_uncertified": True}
    assert rc.design(common, first).certificate.stable
    assert rc.design(common, second).certificate.stable
    both = rc.design(common, {"family": {"first": first, "second": second}})
    assert both.certificate.verdict == "unstable"
    assert np.abs(close(both.controller(), HeldPlant(servo(), 500, 1), np.r_[1, np.zeros(4000)])[0]).max() > 1e3


@pytest.mark.parametrize(
    ("family", "message"),
    [
        ({"a": {"harmonics": [1]}}, "family.a.fundamental: is required"),
        ({"a": {"fundamental": 3, "sample_rate": 2}}, "sample_rate cannot be set for each family"),
        ({"a": {"fundemental": 3}}, "family.a.fundemental: .*did you mean 'fundamental'"),
        ({"a": {"fundamental": -3}}, "family.a.fundamental: must be at least"),
        ({"a": {"fundamental": 3, "method": "classic", "classic.taps": 4}}, "family a: classic.taps: must be odd"),
        ({"a": 3}, "family.a: takes no value"),
    ],
)
def test_a_bad_family_is_named(family, message):
    with pytest.raises(rc.SettingsError, match=message):
        rc.design(add_on(family=family))


@pytest.mark.parametrize("method", ["low_rate", "multirate_buffer"])
def test_a_baseline_of_zero_is_refused_by_name(method):
    with pytest.raises(rc.SettingsError, match="baseline: is zero"):
        rc.design(add_on(method=method, baseline={"ki": 0}))
