import numpy as np
import pytest
from common import CONFIG
from scipy import signal

import repetitive_control as rc
from repetitive_control.simulation.live import LiveMachine


def alone(**vibration):
    changes = {f"simulation.vibration.{name}": value for name, value in vibration.items()}
    return rc.design(CONFIG / "vibration_pff.yaml", {"method": "none", "simulation.noise": 0, **changes})


def swing(frequencies):
    return np.sin(2 * np.pi * np.cumsum(frequencies) / 100)


def test_the_rig_is_the_examples_model_which_is_stable_and_not_minimum_phase():
    settings = alone(amplitude=0).settings
    num, den = settings["plant.num"], settings["plant.den"]
    assert len(den) == 7
    assert np.abs(np.roots(den)).max() < 1 < np.abs(np.roots(num)).max()
    machine = LiveMachine(settings)
    machine.command(0, [1.0])
    response = [machine.advance()[1][0] for _ in range(50)]
    assert response == pytest.approx(signal.dstep((num, den, 0.01), n=50)[1][0][:, 0])


def test_jumps_keep_the_phase():
    run = rc.simulate(alone(jump_times=[0.53, 1.0], jump_frequencies=[32, 20]), 2)
    assert run.output[1:] == pytest.approx(swing(np.repeat([25, 32, 20], [53, 47, 99])), abs=1e-6)


def test_a_jump_with_a_duration_is_a_drift():
    run = rc.simulate(alone(jump_times=[0.5], jump_frequencies=[30], jump_duration=1.0), 2)
    assert run.output[1:] == pytest.approx(swing(np.interp(np.arange(1, 200), [50, 150], [25, 30])), abs=1e-6)


def test_a_new_frequency_while_it_runs_keeps_the_phase():
    machine, outputs = LiveMachine(alone().settings), []
    for sample in range(100):
        if sample == 33:
            machine.rebuild(alone(frequency=17.0).settings)
        machine.advance()
        outputs.append(machine.measure()["effort"][0])
    assert outputs == pytest.approx(swing(np.repeat([25, 17], [33, 67])), abs=1e-6)


@pytest.mark.parametrize(("times", "message"), [([1], "jump_frequencies: has 2"), ([2, 1], "jump_times: must rise")])
def test_a_bad_schedule_is_refused(times, message):
    with pytest.raises(rc.SettingsError, match=message):
        rc.simulate(alone(jump_times=times, jump_frequencies=[30, 20]), 1)
