"""Wang and Chen (2018). The expected values were recomputed separately from the printed models."""

import numpy as np
import pytest
from common import CONFIG, GALVO, Plant, close, sines

import repetitive_control as rc

LINES = 1200 * np.arange(1, 6)


def three_sigma(design, samples=16000):
    errors, _ = close(
        design.controller(), Plant(*GALVO), np.zeros(samples), at_input=sines(LINES, 16000, samples, 0.004)
    )
    return 3 * errors[-2000:].std()


@pytest.mark.parametrize(
    ("method", "changes", "expected"),
    [
        ("none", {}, 0.01474),
        ("wide_band", {}, 0.0101),
        ("quasi", {}, 0.0098),
        ("multirate", {}, 0.0060),
        ("multirate", {"multirate.upsampling": "hold"}, 0.0044),
    ],
)
def test_the_papers_comparison(method, changes, expected):
    design = rc.design(CONFIG / f"galvo_{method}.yaml", changes)
    assert three_sigma(design) == pytest.approx(expected, abs=0.00005)
    assert 3 * rc.simulate(design, 1.0).error[-2000:].std() == pytest.approx(expected, abs=0.00005)


def test_harmonic_removes_the_error_and_keeps_the_baselines_margin():
    design = rc.design(CONFIG / "galvo_harmonic.yaml")
    assert three_sigma(design) < 1e-9 * 0.01474
    assert design.certificate.baseline_peak_sensitivity == pytest.approx(1.76, abs=0.005)
    assert 1.7 < design.certificate.peak_sensitivity <= 1.85


@pytest.mark.parametrize(("alpha", "decibels"), [(0.99, -1.74), (0.8, -13.2)])
def test_the_depth_of_the_wide_band_notch(alpha, decibels):
    # On a plant with an exact inverse, the residual is 1 − z^−m Q itself.
    exact = {"plant": {"num": [0.5], "den": [1, -0.5]}, "wide_band": {"alpha": alpha}}
    line = rc.design(CONFIG / "galvo_wide_band.yaml", exact).certificate.lines[0]
    assert 20 * np.log10(line.residual) == pytest.approx(decibels, abs=0.05)


def test_multirate_without_its_low_pass_is_refused():
    design = rc.design(CONFIG / "galvo_multirate.yaml", {"multirate.lowpass_order": 0})
    assert design.certificate.verdict == "unstable"
    with pytest.raises(rc.SettingsError, match="not certified stable.*stable without the learning"):
        design.controller()
    allowed = rc.design(design.settings, {"allow_uncertified": True})
    assert three_sigma(allowed, 32000) > 1


def test_the_papers_second_filter_has_its_notches():
    second = {"multirate.lowpass_order": 2, "multirate.notches": [12000, 22000]}
    assert rc.design(CONFIG / "galvo_multirate.yaml", second).certificate.stable
    notched = rc.design(CONFIG / "galvo_quasi.yaml", {"quasi.notches": [2400]}).certificate
    assert notched.lines[1].residual == pytest.approx(1)


@pytest.mark.parametrize("method", ["multirate", "quasi"])
def test_an_awkward_ratio_is_refused_and_harmonic_takes_it(method):
    with pytest.raises(rc.SettingsError, match="1199 Hz.*harmonic"):
        rc.design(CONFIG / f"galvo_{method}.yaml", {"fundamental": 1199})
    exact = rc.design(CONFIG / "galvo_harmonic.yaml", {"fundamental": 1199}).certificate
    assert max(line.residual for line in exact.lines) < 1e-9


def test_the_fast_model_is_not_used_at_another_rate():
    with pytest.raises(rc.SettingsError, match="48000 Hz.*16000 Hz"):
        rc.design(CONFIG / "galvo_multirate.yaml", {"fundamental": 1000})


def spectrum(joint, **galvo):
    changes = {"simulation.hardware": "galvo", "simulation.galvo": galvo, "joints": ["galvo_x"]}
    from repetitive_control.simulation.live import LiveMachine

    machine = LiveMachine(rc.design(CONFIG / "galvo_none.yaml", changes).settings)
    positions = []
    for _ in range(1200):
        positions.append(machine.measure()["position"])
        machine.command(machine.sample, [-positions[-1][0]])
        machine.advance()
    return np.abs(np.fft.rfft(np.array(positions)[-400:, joint]))[15::15] / 200  # at multiples of 600 Hz


def test_cross_talk_is_at_the_scan_frequency_and_its_even_multiples():
    lines = spectrum(0)
    assert (lines[[0, 1, 3, 5, 7]] > 1e-5).all()
    assert (lines[[2, 4, 6, 8]] < 1e-9).all()
    assert spectrum(0, scan_amplitude=4)[1] < 0.6 * lines[1]


def test_the_slew_limit_adds_odd_multiples_on_the_scanning_axis():
    assert spectrum(1)[1:].max() < 1e-9
    limited = spectrum(1, slew_limit=25000)
    assert (limited[[2, 4]] > 1e-3).all()
    assert (limited[[1, 3]] < 1e-6).all()
