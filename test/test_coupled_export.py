"""Coupled joints give the same commands in Python and in exported C. test_plugin_core.py replays them too."""

import ctypes
import json
import math
import shutil
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from common import rms
from coupled_machines import PERIOD, RATE, SERVOS, TABLE, CoupledBench, coupled
from test_export import compiled, export, saved

import repetitive_control as rc

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")

CASES = {
    "harmonic": {"method": "harmonic", "baseline": {"kp": 0.1}},
    "mixed": {"method": "classic", "joint": {"j2": {"method": "none"}}},
    "trigger": {"phase": {"source": "trigger"}},
    "frequency": {"phase": {"source": "frequency", "range": [4.0, 6.0]}},
    "angle": {"phase": {"source": "angle", "joint": "shaft", "range": [4.0, 6.0]}},
}
REFERENCES = [0.5, -0.25, 0.0] + 0.1 * np.sin(2 * np.pi * np.arange(PERIOD) / PERIOD)[:, None] * [1, -1, 0]
CUES = {
    "frequency": lambda k: {"frequency": RATE / PERIOD},
    "angle": lambda k: {"angles": [2 * np.pi * k / PERIOD] * 3},
}


def settings_of(case):
    return json.loads(json.dumps(coupled(**CASES[case]), default=np.ndarray.tolist))


class Recorder:
    def __init__(self, loop):
        self.loop, self.calls = loop, []

    def step(self, measurements, references, **cues):
        self.calls.append(([math.nan if value is None else value for value in measurements], references, cues))
        return self.loop.step(measurements, references, **cues)


def work(case, loop, breaks=True):
    """It learns and loses samples. Then one drive turns round, and the guard acts."""
    bench, cycle = CoupledBench(SERVOS, RATE, REFERENCES[0], 1e-4), PERIOD * (case == "trigger")
    lost = {(k, k % 3) for k in range(300, 330)}
    runs = [bench.run(loop, 20 * PERIOD, REFERENCES, TABLE, cycle, lost, CUES.get(case))]
    if breaks:
        bench.become(replace(SERVOS, b=SERVOS.b * [1, 1, -1]))
        runs.append(bench.run(loop, 30 * PERIOD, REFERENCES, TABLE, cycle, (), CUES.get(case)))
    return np.concatenate(runs, 1)


@cache
def recorded(case):
    recorder = Recorder(rc.start(settings_of(case)))
    errors, commands = work(case, recorder)
    assert recorder.loop.tripped
    return recorder.calls, errors, commands


class Exported:
    def __init__(self, folder, real):
        self.library, self.real = compiled(folder), real

    def step(self, measurements, references, cycle_start=False, frequency=None, angles=None):
        array = self.real * len(measurements)
        if angles:
            self.library.repetitive_angles((ctypes.c_double * len(angles))(*angles))
        if frequency:
            self.library.repetitive_frequency(self.real(frequency))
        if cycle_start:
            self.library.repetitive_cycle_start(ctypes.c_ulong(0), self.real(0))
        measurements, commands = [math.nan if value is None else value for value in measurements], array()
        self.library.repetitive_step(array(*measurements), array(*references), commands)
        return list(commands)


@pytest.mark.parametrize("case", CASES)
def test_exported_c(case, tmp_path):
    calls, _, commands = recorded(case)
    assert export(saved(tmp_path, settings_of(case)), "c", tmp_path) == 0
    exported = Exported(tmp_path, ctypes.c_double)
    found = [exported.step(measurements, references, **cues) for measurements, references, cues in calls]
    np.testing.assert_allclose(found, commands, rtol=0, atol=1e-9)


def test_exported_c_in_float_learns_as_well(tmp_path):
    assert export(saved(tmp_path, settings_of("harmonic")), "c", tmp_path, "--real", "float") == 0
    errors = work("harmonic", Exported(tmp_path, ctypes.c_float), breaks=False)[0]
    assert rms(errors - recorded("harmonic")[1][: len(errors)]) < 1e-4


def test_one_joint_is_not_exported_without_the_others(tmp_path, capsys):
    assert export(saved(tmp_path, settings_of("harmonic")), "c", tmp_path, "--joint", "j2") != 0
    assert "coupled" in capsys.readouterr().err
