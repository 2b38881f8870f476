import numpy as np
import pytest
from common import CONFIG, HeldPlant, add_on, close, rms, servo, sines
from scipy import signal

import repetitive_control as rc

BUTTERWORTH = signal.butter(16, 2 * np.pi * 100, analog=True)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"plant": servo(gain=-3e-6, delay=0.0112)},
        {"plant": {"domain": "s", "num": [-700, 35000], "den": [1, 260, 35000]}},
        {"plant": {"domain": "s", "num": [1000], "den": [1, 0, -100]}, "baseline": {"kp": 5, "ki": 20, "kd": 0.1}},
        {"harmonics": [0.5, 1, np.sqrt(2), 11]},
    ],
    ids=["servo", "negative and tiny", "non-minimum-phase", "unstable", "not whole"],
)
def test_the_error_is_under_one_percent_within_fifty_periods(changes):
    settings = add_on(**changes)
    disturbance = sines(7.3 * np.array(settings["harmonics"]), 500, round(50 * 500 / 7.3))
    design = rc.design(settings)
    before, after = (
        close(each.controller(), HeldPlant(settings["plant"], 500), disturbance)[0]
        for each in (rc.design(settings, {"method": "none"}), design)
    )
    assert design.method == "harmonic"
    assert 0.001 < rms(after[-137:]) / rms(before[-137:]) < 0.01
    assert 35 < design.certificate.settling_time * 7.3 < 52


def test_a_plant_of_sixteenth_order_with_a_gain_of_a_millionth():
    plant = {"domain": "s", "num": BUTTERWORTH[0] * 1e-6, "den": BUTTERWORTH[1], "delay": 0.0007}
    run = rc.simulate(rc.design(add_on(plant=plant, setpoint=2.0, sample_rate=5000)), 40)
    assert np.abs(run.error[-1000:]).max() < 1e-9
    assert run.command[-50000:].mean() == pytest.approx(2e6, rel=1e-3)


def test_a_line_on_the_nyquist_frequency():
    settings = add_on(sample_rate=160, fundamental=10, harmonics=range(1, 9), plant=servo())
    errors, _ = close(rc.design(settings).controller(), HeldPlant(servo(), 160), np.arange(4000) % 16 - 7.5)
    assert np.abs(errors[-16:]).max() < 1e-8


@pytest.mark.parametrize("limit", [None, 1.3])
def test_it_learns_more_slowly_rather_than_give_up_the_margin(limit):
    design = rc.design(add_on(plant=servo(damping=0.01), harmonics=range(1, 10), harmonic={"max_sensitivity": limit}))
    assert 1.1 < design.certificate.peak_sensitivity < 1.01 * (limit or 2)
    assert "more slowly" in design.notes[0]


def test_a_line_that_the_plant_blocks_is_named():
    notch = {"domain": "z", "num": [1, -2 * np.cos(2 * np.pi * 14.6 / 500), 1], "den": [1, 0, 0, 0]}
    with pytest.raises(rc.SettingsError, match="does not respond at 14.6 Hz"):
        rc.design(add_on(plant=notch, method="harmonic"))


def test_the_pump_is_the_identified_model_with_the_stand_in_load():
    run = rc.simulate(rc.design(CONFIG / "pump_harmonic.yaml"), 120)
    speed, angle, speeds = 0.0, 0.0, []
    for command in np.r_[np.zeros(3), run.command[:400]]:
        speeds.append(speed)
        speed = max(0.644 * speed + 0.374 * (command - 1.5 * np.exp(np.sin(2 * angle))), 0)
        angle += 0.05 * speed
    assert run.measurement[:400] == pytest.approx(speeds[:400], abs=1e-3)
    assert run.error[-400:].var() < 1e-6
