"""Each source of the phase in exported C, in the text format and in JSON."""

import ctypes
import json
import math
import subprocess
from functools import cache

import numpy as np
import pytest
from common import HeldPlant, add_on, rms
from machines import TURN, Cell, Shaft
from test_export import InC, compiled, export, needs_cc, saved

import repetitive_control as rc
from repetitive_control.export.program import controller_program
from repetitive_control.export.program_json import read_json

pytestmark = needs_cc

SETTINGS = {
    "angle": Shaft.SETTINGS,
    "frequency": add_on(joints=["axis"], phase={"source": "frequency", "range": [5.0, 10.0]}),
    "error": add_on(joints=["axis"], fundamental=None, phase={"source": "error", "range": [5.0, 10.0], "tones": 2}),
    **{
        source: Cell.SETTINGS | {"joints": ["a"], "phase": {"source": source, "programs": 2}}
        for source in ("trigger", "reference")
    },
}


class Exported(InC):
    """With the `step` of `rc.start`, for one joint."""

    def __init__(self, folder, real=ctypes.c_double):
        super().__init__(library := compiled(folder), real=real)
        self.library, self.real = library, real

    def step(self, measurements, references, angles=None, frequency=None, cycle_start=False):
        if angles and angles[0] is not None:
            self.library.repetitive_angle(ctypes.c_double(angles[0]))
        if frequency is not None:
            self.library.repetitive_frequency(self.real(frequency))
        if cycle_start:
            self.library.repetitive_cycle_start(ctypes.c_ulong(0), self.real(0))
        return [super().step(measurements[0], references[0])]


class Recorder:
    def __init__(self, loop):
        self.loop, self.calls, self.commands = loop, [], []

    def step(self, *arguments, **more):
        self.calls.append((arguments, more))
        self.commands += self.loop.step(*arguments, **more)
        return self.commands[-1:]


def work(source, loop):
    """The errors of a run in which the phase moves, and its input fails for a while."""
    if source == "angle":
        shaft = Shaft()
        shaft.run(loop, 3, 8.0)
        shaft.run(loop, 0.1, 8.0, lambda true: None)
        return shaft.run(loop, 3, lambda t: max(8 - 8 * t, -6))
    settings, errors = SETTINGS[source], []
    plant = HeldPlant(settings["plant"], settings["sample_rate"], 2)
    if source in ("trigger", "reference"):
        for cycle in range(16):
            references = np.r_[Cell.program(cycle % 2, late=cycle % 3 / 3)[:, 0] + 2, np.zeros(cycle * 7 % 50)]
            for k, reference in enumerate(references.tolist()):
                errors.append(reference - plant.output)
                plant.step(
                    *loop.step([plant.output], [reference], cycle_start=k == 0 and source == "trigger" and cycle != 5)
                )
        return np.array(errors)
    frequencies = np.linspace(6, 6.5, 12_000)
    for k, phase in enumerate(TURN * np.cumsum(frequencies) / 500):
        errors.append(plant.output + 0.1 * math.sin(phase) + 0.03 * math.sin(3 * phase))
        told = {"frequency": frequencies[k]} if source == "frequency" and not 3000 < k < 3500 else {}
        plant.step(*loop.step(errors[-1:], [0.0], **told))
    return np.array(errors)


@cache
def recorded(source):
    recorder = Recorder(rc.start(SETTINGS[source]))
    errors = work(source, recorder)
    assert rms(errors[-800:]) < 0.05 * rms(errors[:800])
    return recorder, errors


@pytest.mark.parametrize("source", SETTINGS)
def test_exported_c_gives_the_commands_of_python_and_float_does_as_well(source, tmp_path):
    (recorder, errors), path = recorded(source), saved(tmp_path, SETTINGS[source])
    assert export(path, "c", tmp_path / "double") == export(path, "c", tmp_path / "float", "--real", "float") == 0
    exported = Exported(tmp_path / "double")
    commands = [exported.step(*arguments, **more)[0] for arguments, more in recorder.calls]
    np.testing.assert_array_equal(commands, recorder.commands)
    single = work(source, Exported(tmp_path / "float", ctypes.c_float))
    assert rms(single[-800:]) < rms(errors[-800:]) + 0.002 * rms(errors[:800])


HOUR = """
#include <math.h>
#include <stdio.h>
#include "repetitive.h"

int main(void)
{
    double angle = 0, speed = 0, waiting = 0, squares = 0, turned = 0;
    for (long k = 0; k < 3600L * 2000; k++) {
        const double load = 0.3 + 0.2 * cos(12 * (angle + speed / 4000)) + 0.05 * sin(2.5 * angle);
        const double change = (waiting - load - 2e-3 * speed) / 2;
        repetitive_angle(angle);
        if (k == 60000)
            repetitive_freeze(1);
        waiting = repetitive_step((float)(turned * 2000), (float)(9.7f * 6.283185307179586));
        angle += turned = (speed + change / 2) / 2000;
        speed += change;
        squares += k >= 3599L * 2000 ? pow(speed - 9.7f * 6.283185307179586, 2) / 2000 : 0;
    }
    return printf("%g", sqrt(squares)) < 0;
}
"""


def test_in_float_a_frozen_correction_is_still_in_phase_after_an_hour_of_turning(tmp_path):
    path = saved(tmp_path, Shaft.SETTINGS | {"harmonics": [2.5, 12]})
    assert export(path, "c", tmp_path, "--real", "float") == 0
    (tmp_path / "hour.c").write_text(HOUR)
    subprocess.run(["cc", "-O2", "hour.c", "repetitive.c", "-lm", "-o", "hour"], cwd=tmp_path, check=True)
    # The load at order 12 alone would leave 0.2/(inertia · ω · √2) = 0.19 rad/s.
    assert float(subprocess.check_output([tmp_path / "hour"])) < 0.002


@pytest.mark.parametrize("source", SETTINGS)
def test_json_holds_all_that_the_text_does(source, tmp_path):
    assert export(saved(tmp_path, SETTINGS[source]), "json", tmp_path) == 0
    path = tmp_path / f"{SETTINGS[source]['joints'][0]}.json"
    assert read_json(path).text() == controller_program(rc.design(SETTINGS[source]))
    content = json.loads(path.read_text())
    content["phasing"]["count"] = 99
    path.write_text(json.dumps(content))
    with pytest.raises(rc.SettingsError, match="the number of"):
        read_json(path)
