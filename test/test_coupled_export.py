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
from coupled_machines import PERIOD, RATE, SERVOS, TABLE, CoupledBench, coupled, crossed
from test_export import compiled, export, saved

import repetitive_control as rc
from repetitive_control.export.program import Program
from repetitive_control.export.program_json import json_text, read_json

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")

CASES = {
    "harmonic": {"method": "harmonic", "baseline": {"kp": 0.1}},
    "mixed": {"method": "classic", "joint": {"j2": {"method": "none"}}},
    "at rest": {"method": "harmonic", "setpoint": None, "joint": {"j1": {"baseline": {"kp": 0.1, "ki": 5.0}}}},
    "trigger": {"phase": {"source": "trigger"}},
    "frequency": {"phase": {"source": "frequency", "range": [4.0, 6.0]}},
    "angle": {"phase": {"source": "angle", "joint": "shaft", "range": [4.0, 6.0]}},
}
REFERENCES = [0.5, -0.25, 0.0] + 0.1 * np.sin(2 * np.pi * np.arange(PERIOD) / PERIOD)[:, None] * [1, -1, 0]
CUES = {
    "frequency": lambda k: {"frequency": RATE / PERIOD},
    "angle": lambda k: {"angles": [2 * np.pi * k / PERIOD] * 3},
}


def plant_of(case):
    return crossed(0.4) if case == "at rest" else SERVOS


def settings_of(case):
    return json.loads(json.dumps(coupled(plant_of(case), **CASES[case]), default=np.ndarray.tolist))


class Recorder:
    def __init__(self, loop):
        self.loop, self.calls = loop, []

    def step(self, measurements, references, **cues):
        self.calls.append(([math.nan if value is None else value for value in measurements], references, cues))
        return self.loop.step(measurements, references, **cues)


def work(case, loop, breaks=True):
    """It learns and loses samples. Then one drive turns round, and the guard acts."""
    plant = plant_of(case)
    bench, cycle = CoupledBench(plant, RATE, REFERENCES[0], 1e-4), PERIOD * (case == "trigger")
    lost = {(k, k % 3) for k in range(300, 330)}
    runs = [bench.run(loop, 20 * PERIOD, REFERENCES, TABLE, cycle, lost, CUES.get(case))]
    if breaks:
        bench.become(replace(plant, b=plant.b * [1, 1, -1]))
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


def test_exported_c_starts_and_stops_far_from_zero_without_a_move(tmp_path):
    assert export(saved(tmp_path, settings_of("at rest")), "c", tmp_path) == 0
    exported, holding, safe = Exported(tmp_path, ctypes.c_double), [100, -200, 50], (ctypes.c_double * 3)()
    commands = [exported.step([120, -160, -30], [math.nan] * 3) for _ in range(PERIOD)]
    exported.library.repetitive_stop(safe)
    np.testing.assert_allclose([*commands, list(safe)], [holding] * (PERIOD + 1), rtol=0, atol=1e-9)


def test_the_other_formats_keep_what_holds_the_joints(tmp_path):
    program = Program.of_design(rc.design(settings_of("at rest")).joints[0])
    (tmp_path / "j1.json").write_text(json_text(program))
    # The static gain is I + 0.4 R, with R³ = I. Its inverse is (I − 0.4 R + 0.16 R²)/1.064.
    assert read_json(tmp_path / "j1.json").plan.outline.across == pytest.approx([0, 0.16 / 1.064, -0.4 / 1.064])


def test_one_joint_is_not_exported_without_the_others(tmp_path, capsys):
    assert export(saved(tmp_path, settings_of("harmonic")), "c", tmp_path, "--joint", "j2") != 0
    assert "coupled" in capsys.readouterr().err
