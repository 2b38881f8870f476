import control
import numpy as np
import pytest
from common import CONFIG, GALVO, HeldPlant, add_on, close, rms, servo, sines

import repetitive_control as rc


def test_the_baselines_margins_match_python_control():
    certificate = rc.design(CONFIG / "galvo_none.yaml").certificate
    loop = control.tf(*GALVO, 1 / 16000)
    circle = np.exp(1j * np.linspace(0, np.pi, 20000))
    assert certificate.peak_sensitivity == pytest.approx(np.abs(1 / (1 + loop(circle))).max(), rel=1e-5)
    for limit, inwards in zip(certificate.gain_range, (1.001, 0.999), strict=True):
        assert np.abs(control.feedback(limit * inwards * loop).poles()).max() < 1
        assert np.abs(control.feedback(limit / inwards * loop).poles()).max() > 1


def test_the_delay_margin_of_an_integrator_is_the_textbooks():
    # k/s under unit feedback stands a delay of π/(2k), of which the hold uses half a sample.
    plant = {"domain": "s", "num": [10], "den": [1, 0], "delay": 0.05}
    certificate = rc.design({"method": "none", "sample_rate": 1000, "plant": plant, "baseline": {"kp": 1}}).certificate
    assert certificate.delay_range == pytest.approx((-0.05, np.pi / 20 - 0.0505), rel=0.008)


def grows(design, plant):
    errors, _ = close(design.controller(), HeldPlant(plant, 500, 8), np.r_[1.0, np.zeros(5000)])
    return rms(errors[-500:]) > rms(errors[2000:2500])


def test_the_ranges_are_where_a_learning_loop_really_turns_unstable():
    design = rc.design(add_on(plant=servo(delay=0.02), harmonic={"settling_periods": 10}))
    (_, gain), delays = design.certificate.gain_range, design.certificate.delay_range
    assert [grows(design, servo(gain=gain * share, delay=0.02)) for share in (0.97, 1.03)] == [False, True]
    for delay in delays:
        assert [grows(design, servo(delay=0.02 + delay * share)) for share in (0.94, 1.06)] == [False, True]


@pytest.mark.parametrize("method", ["plug_in", "multirate", "harmonic"])
def test_the_predicted_rejection_is_what_a_simulation_gives(method):
    design = rc.design(add_on(method=method, fundamental=7.5, harmonics=[1, 4]))
    (line,) = design.certificate.predict([30.01])
    errors, _ = close(design.controller(), HeldPlant(add_on()["plant"], 500, 2), sines([30.01], 500, 12000))
    assert rms(errors[-2000:]) * np.sqrt(2) == pytest.approx(line.residual, rel=0.01)


@pytest.mark.parametrize(
    ("plant", "baseline", "reason"),
    [
        ({"domain": "s", "num": [1], "den": [1, 0]}, None, "needs a baseline"),
        ({"domain": "s", "num": [1], "den": [1, 0, 400]}, None, "needs a baseline"),
        ({"num": [1], "den": [1, -1.0000001]}, None, "needs a baseline"),
        ({"num": [1, -1.2], "den": [1, -1.7, 0.6]}, {"kp": 0.1}, "baseline alone"),
        ({"num": [1], "den": [1, -1.2]}, {"num": [0.3, -0.36], "den": [1, 0]}, "baseline alone"),
        (servo(), {"kp": -2}, "baseline alone"),
    ],
    ids=["integrator", "undamped", "barely", "hidden in the plant", "cancelled by the baseline", "wrong sign"],
)
@pytest.mark.parametrize("method", ["none", "harmonic", "plug_in", "mr_fmdob"])
def test_marginal_and_hidden_poles_are_not_called_stable(plant, baseline, reason, method):
    certificate = rc.design(add_on(plant=plant, baseline=baseline, method=method)).certificate
    assert not certificate.stable
    assert reason in certificate.reason
    assert (certificate.peak_sensitivity, certificate.gain_range, certificate.lines) == (np.inf, None, ())


@pytest.mark.parametrize("angle", np.linspace(0.01, 3.13, 12))
@pytest.mark.parametrize("radius", [1 - 1e-6, 1 + 1e-6])
def test_two_poles_that_hide_together_next_to_the_circle_are_found(angle, radius):
    poles = radius * np.exp(1j * np.array([angle, -angle, angle + 1e-4, -angle - 1e-4]))
    certificate = rc.design(add_on(method="none", plant={"num": [1], "den": np.poly(poles).real})).certificate
    assert certificate.stable == (radius < 1)
