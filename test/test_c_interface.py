"""The functions of exported C: those of release 0.1, and those of --bare and --together."""

import ctypes
import re
import shutil
import subprocess

import numpy as np
import pytest
from common import CONFIG, ROOT, sines
from test_export import GALVO_FILE, SAMPLE, STRICT, TWO_JOINTS, InC, compiled, export, needs_cc, saved, stream

import repetitive_control as rc
from repetitive_control.export.c_source import c_files
from repetitive_control.export.program import Program
from repetitive_control.export.program_json import read_json

pytestmark = needs_cc

FIRMWARE = """
#include <stdio.h>

#include "released.h"
#include "galvo.h"

int main(void)
{
    double measurement;
    for (int k = 0; scanf("%lf", &measurement) == 1; k++) {
        if (k == 300)
            galvo_reset();
        printf("%a\\n", galvo_step(measurement, 0.0));
    }
    return GALVO_STEP_RATE != 16000 || GALVO_STEPS_PER_SAMPLE != 1;
}
"""


@pytest.mark.parametrize("origin", ["settings", "stored network"])
def test_firmware_for_the_release_builds_and_gets_the_same_commands(origin, tmp_path):
    """The release's `step` was `Controller.step`, with NAN for None. Its header is the one that it wrote."""
    if origin == "settings":
        assert export(GALVO_FILE, "c", tmp_path, "--name", "galvo") == 0
        fresh = rc.design(GALVO_FILE).controller
    else:
        from repetitive_control.files import c_source as released

        program = read_json(SAMPLE)
        assert released.footprint(program, "double").keys() == {"ram_bytes", "table_bytes"}
        for name, text in released.c_files(program, "galvo").items():
            (tmp_path / name).write_text(text)
        fresh = program.runner
    # With another guard against double inclusion, the compiler sees both headers and checks that they agree.
    header = (ROOT / "test/samples/galvo_v0.1.h").read_text()
    (tmp_path / "released.h").write_text(header.replace("GALVO_EXPORTED_H", "RELEASED_H"))
    (tmp_path / "main.c").write_text(FIRMWARE)
    subprocess.run(["cc", *STRICT, "main.c", "galvo.c", "-lm", "-o", "firmware"], cwd=tmp_path, check=True)
    measurements = sines([1200, 2400], 16000, 300, 0.004)
    measurements[[50, 120, 121]] = np.nan
    text = subprocess.check_output(
        tmp_path / "firmware", input=" ".join(map(repr, measurements.tolist() * 2)), text=True
    )
    controller = fresh()
    expected = [controller.step(measurement, 0.0) for measurement in measurements]
    np.testing.assert_allclose([float.fromhex(word) for word in text.split()], expected * 2, rtol=0, atol=1e-12)
    if shutil.which("c++"):
        subprocess.run(["c++", "-fsyntax-only", "-xc++", "main.c"], cwd=tmp_path, check=True)


def test_a_name_may_be_one_that_the_runtime_has_too(tmp_path):
    assert export(GALVO_FILE, "c", tmp_path, "--name", "rc_loop") == 0
    assert [InC(compiled(tmp_path), "rc_loop").step(0.002, 0.0)] == rc.start(GALVO_FILE).step([0.002], [0.0])


def test_no_name_clashes_with_one_inside_the_runtime(tmp_path):
    """Each word of the source that ends as a public name does is tried."""
    program = Program.of_design(rc.design(CONFIG / "motor_angle.yaml"))
    header, source = c_files(program, "plain").values()
    endings = "|".join(set(re.findall(r"\bplain(_\w+)", header, re.IGNORECASE)))
    names = {name.lower() for name in re.findall(rf"\b(\w+)(?:{endings})\b", source)} - {"plain", "rc"}
    assert {"read", "rc_loop", "rc_is"} <= names
    for name in names:
        for file, text in c_files(program, name).items():
            (tmp_path / file).write_text(text)
    subprocess.run(["cc", *STRICT, "-fsyntax-only", *tmp_path.glob("*.c")], check=True)


def test_bare_is_the_controller_without_its_protections(tmp_path, capsys):
    assert export(GALVO_FILE, "c", tmp_path, "--bare") == 0
    assert "no guard" in capsys.readouterr().out
    step, controller = compiled(tmp_path).repetitive_step, rc.design(GALVO_FILE).controller()
    step.argtypes, step.restype = [ctypes.c_double] * 2, ctypes.c_double
    rows = np.array(stream(), float).tolist()
    np.testing.assert_array_equal([step(*row) for row in rows], [controller.step(*row) for row in rows])


def test_joints_that_are_exported_together_stop_together_as_in_python(tmp_path):
    settings = TWO_JOINTS | {"sensor_timeout": 0.1}
    assert export(saved(tmp_path, settings), "c", tmp_path, "--together") == 0
    library, loop, pair = compiled(tmp_path), rc.start(settings), ctypes.c_double * 2
    measurements, commands, statuses = np.c_[sines([5], 500, 600, 0.01), 1 + sines([10], 500, 600, 0.02)], pair(), set()
    measurements[300:400, 1] = np.nan
    for row in measurements.tolist():
        library.repetitive_step(pair(*row), pair(0, 1), commands)
        assert list(commands) == loop.step(row, [0, 1])
        statuses.add((library.repetitive_status(0), library.repetitive_status(1)))
    assert statuses == {(0, 0), (12, 9)}  # LEARNING, and OTHER_JOINT with SENSOR_SILENT


@pytest.mark.parametrize(
    ("changes", "words", "message"),
    [
        ({}, ["--together"], "is for one joint"),
        ({"phase": {"source": "frequency", "range": [4.0, 11.0]}}, [], "has the clock for its phase"),
    ],
)
def test_bare_is_refused_where_the_network_is_not_all(changes, words, message, tmp_path, capsys):
    assert export(saved(tmp_path, TWO_JOINTS | changes), "c", tmp_path / "out", "--bare", *words) == 2
    assert message in capsys.readouterr().err
