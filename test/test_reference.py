import numpy as np
import pytest
from common import Plant, close
from scipy import signal

import repetitive_control as rc

# The non-minimum-phase plant of Hillerström's paper V, made faster.
PLANT = {"num": [-0.09, 0.18], "den": [1, -1.4, 0.49]}
TIMES = np.arange(1000) / 100
WAVES = {
    "sine": lambda turns: np.sin(2 * np.pi * turns),
    "triangle": lambda turns: signal.sawtooth(2 * np.pi * (turns + 0.25), 0.5),
    "table": lambda turns: np.interp(turns, [0, 0.25, 0.5, 0.75], [1, 3, 3, -2], period=1),
}


def tracked(shape, frequency, exact, reference=5.0, **changes):
    wave = {"shape": shape, "amplitude": 0.5, "table": [1, 3, 3, -2], "exact_feedforward": exact}
    settings = {"method": "none", "sample_rate": 100, "fundamental": frequency, "plant": PLANT, "reference": wave}
    errors, commands = close(rc.design(settings, changes).controller(), Plant(**PLANT), 0 * TIMES, reference)
    return reference - errors, commands


@pytest.mark.parametrize("shape", WAVES)
def test_the_wave_is_added_to_the_reference(shape):
    assert tracked(shape, 1.3, False)[1] == pytest.approx(5 + 0.5 * WAVES[shape](1.3 * TIMES), abs=1e-8)


@pytest.mark.parametrize("baseline", [None, {"kp": 0.1, "ki": 6.0}])
@pytest.mark.parametrize(("shape", "frequency"), [("sine", 1.3), ("triangle", 2.0), ("table", 2.5)])
def test_exact_feedforward_tracks_on_a_non_minimum_phase_plant(shape, frequency, baseline):
    wanted = 5 + 0.5 * WAVES[shape](frequency * TIMES)
    assert tracked(shape, frequency, True, baseline=baseline)[0][-200:] == pytest.approx(wanted[-200:], abs=1e-7)
    assert np.abs(tracked(shape, frequency, False, baseline=baseline)[0] - wanted)[-200:].max() > 0.1


def test_exact_feedforward_for_a_reference_that_arrives():
    reference = 2 + np.sin(2 * np.pi * 1.3 * TIMES) + 0.3 * np.cos(2 * np.pi * 3.9 * TIMES)
    outputs, _ = tracked("none", 1.3, True, reference, harmonics=[1, 3])
    assert outputs[200:] == pytest.approx(reference[200:], abs=1e-9)


def test_learning_removes_what_the_static_feedforward_leaves():
    outputs, _ = tracked("sine", 5.0, False, method="harmonic", harmonic={"settling_periods": 15})
    assert outputs[-100:] == pytest.approx(5 + 0.5 * WAVES["sine"](5 * TIMES[-100:]), abs=1e-4)
