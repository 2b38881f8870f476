"""The procedure on simulated machines, with noise on. test/ros calls it through the node."""

import numpy as np
import pytest
from common import CONFIG, add_on, rms

import repetitive_control as rc
from repetitive_control.designing.settings_files import load_settings
from repetitive_control.running.control_loop import ControlLoop
from repetitive_control.simulation.live import LiveMachine
from repetitive_control.tuning.autotune import AutotuneError, autotune
from repetitive_control.tuning.recorder import Recorder

DRIVE_BELTS = {"simulation.belt.low_speed_belt": 1.0, "simulation.noise": 0.02, "command_limits": [-20, 20]}
SERVO = add_on(joints=["axis"], setpoint=1.0, command_limits=[-9, 9], simulation={"noise": 0.01, "amplitudes": 0.1})


class Bench:
    """A loop that knows no plant and no fundamental, on a machine that has them."""

    def __init__(self, source, changes=None):
        settings = load_settings(source, changes)
        known = {
            n: value for n, value in settings.given.items() if not n.startswith(("plant", "fundamental", "harmonics"))
        }
        if settings["reference.shape"] != "none":
            known["reference.frequency"] = settings["fundamental"]
        self.machine, self.loop = LiveMachine(settings), ControlLoop([rc.design(known, {"method": "none"})])
        self.recorder = Recorder(self.loop.designs[0].problem.limits)
        self.on = {}  # what happens to the machine when a phase begins
        self.run(300)

    def run(self, samples):
        for _ in range(samples):
            measurement = self.machine.measure()[self.machine.field][0]
            stamp = round(1e9 * (1 + self.machine.sample / self.loop.sample_rate))
            self.machine.command(self.machine.sample, self.loop.sample(stamp, [measurement])[0])
            self.machine.advance()

    def wait(self, samples):
        self.run(samples - len(self.recorder))

    def apply(self, design):
        old, self.loop = self.loop, ControlLoop([design])
        self.loop.take_over(old)
        self.loop.recorder = self.recorder

    def report(self, progress):
        print(progress)
        self.machine.rebuild(self.machine.settings.changed(self.on.get(progress.split()[0], {})))

    def tune(self, folder):
        return autotune(self, self.loop.designs[0], folder)


@pytest.mark.parametrize(
    ("example", "changes", "window"),
    [
        ("belt_classic", DRIVE_BELTS, 1500),
        ("pump_harmonic", {"simulation.noise": 0.03}, 200),
        ("nanopositioner_harmonic", {"simulation.noise": 0.001}, 500),
    ],
)
def test_one_call_removes_nine_tenths_of_the_periodic_error(tmp_path, example, changes, window):
    bench = Bench(CONFIG / f"{example}.yaml", changes)
    (folder := tmp_path / "tuned").mkdir()
    result = bench.tune(folder)
    print(result.summary)
    record = np.genfromtxt(folder / "record.csv", delimiter=",", names=True)
    errors = record["reference"] - record["measurement"]
    assert errors[-window:].std() < 0.1 * errors[record["excitation"].nonzero()[0][0] - window :][:window].std()

    low, high = result.design.problem.limits
    assert low <= record["command"].min() < record["command"].max() <= high
    assert 0 < np.abs(record["excitation"]).max() <= 0.05 * (high - low)
    moved = folder.rename(tmp_path / "has moved")
    again = rc.design(moved / "settings.yaml").controller(), result.design.controller()
    assert [again[0].step(k % 7) for k in range(50)] == [again[1].step(k % 7) for k in range(50)]


def test_the_stated_amplitude_and_the_limits_hold(tmp_path):
    bench = Bench(SERVO, {"autotune.amplitude": 0.15, "command_limits": [0, 1.4]})
    bench.tune(tmp_path)
    _, measurements, commands, added = bench.recorder.table().T
    assert np.abs(added).max() == pytest.approx(0.15, rel=1e-3)
    assert commands.max() <= 1.4
    assert rms(measurements[-300:] - 1) < 0.02


@pytest.mark.parametrize(
    ("changes", "on", "cause"),
    [
        ({"simulation.gain_factor": 1e-9, "setpoint": 0}, {}, "does not respond.*disconnected"),
        ({"simulation.resolution": 100.0}, {}, "sensor reads a constant 0"),
        ({"simulation.amplitudes": 0, "autotune.listening_time": 4}, {}, "no periodic error in 4 s"),
        ({"command_limits": "", "baseline.ki": 5.0}, {}, "set autotune.amplitude or command_limits"),
        ({}, {"learning": {"simulation.gain_factor": -1}}, "error grew"),
        ({}, {"learning": {"simulation.gain_factor": 1e-9, "setpoint": 0}, "exciting": {}}, "did not fall|error grew"),
    ],
    ids=["actuator", "sensor", "nothing to do", "no bound", "runs away", "no effect"],
)
def test_it_fails_with_the_cause_and_keeps_the_record(tmp_path, changes, on, cause):
    bench = Bench(SERVO, changes)
    bench.on = on
    with pytest.raises(AutotuneError, match=cause):
        bench.tune(tmp_path)
    assert (tmp_path / "record.csv").stat().st_size > 1000
    assert not (tmp_path / "settings.yaml").exists()
