"""Exports that are built for a Cortex-M4F and an AVR, and run in emulators."""

import subprocess

import faulty_run
import numpy as np
import pytest
from common import CONFIG

from benchmarks.emulator import AVR, CORTEX_M4F, Firmware
from benchmarks.measuring import BenchmarkError
from benchmarks.microcontroller import BUDGET, INVERTER, TOLERANCE, measure
from benchmarks.scenario import Scenario
from repetitive_control import design
from repetitive_control.export.c_source import CSource
from repetitive_control.export.program import Program
from repetitive_control.export.single_precision import rounded

needs_arm = pytest.mark.skipif(bool(CORTEX_M4F.missing), reason=CORTEX_M4F.missing)
needs_avr = pytest.mark.skipif(bool(AVR.missing), reason=AVR.missing)

CHECKING, SENSOR_SILENT = 4, 9  # of the exported header


def exported(made, real="float", bare=False):
    program = Program.of_design(made)
    return CSource(rounded(program) if real == "float" else program, "tested", real, bare)


@needs_arm
def test_the_tracking_inverter_keeps_to_its_budget_through_faults_and_gives_the_commands_of_python():
    found = measure(INVERTER)
    assert {CHECKING, SENSOR_SILENT} <= set(found.record.statuses)
    # Each harmonic takes 4 multiplications to turn, 2 to play and 6 to learn.
    assert 12 * 17 < np.median(found.record.instructions) < found.record.instructions.max() < BUDGET
    assert found.difference < TOLERANCE


@needs_arm
@pytest.mark.parametrize(("method", "real", "tolerance"), [("harmonic", "double", 1e-12), ("classic", "float", 1e-4)])
def test_a_cortex_m4f_repeats_a_run_with_faults_in_the_reported_memory(method, real, tolerance, tmp_path):
    run, source = faulty_run.recorded(method), exported(design(faulty_run.settings(method)), real)
    zeros = np.zeros(run.commands.size)
    replay = Scenario(np.zeros(2), np.array([1.0, 0.0]), run.measurements, run.references, zeros, zeros)
    record = Firmware(CORTEX_M4F, source.files, tmp_path).run(replay)
    np.testing.assert_allclose(record.commands, run.commands, rtol=0, atol=tolerance)
    sizes = subprocess.check_output(["arm-none-eabi-size", "tested.o"], cwd=tmp_path, text=True).split()
    assert source.footprint()["targets"]["32-bit"]["ram_bytes"] == int(sizes[7]) + int(sizes[8])


@needs_avr
@pytest.mark.parametrize(
    ("name", "changes", "bare"),
    [
        ("galvo_harmonic", {}, False),
        ("galvo_quasi", {}, True),
        ("motor_angle", {}, False),
        ("inverter_frequency", {"phase.source": "error"}, False),
    ],
)
def test_an_avr_gives_the_commands_of_python_in_the_reported_ram(name, changes, bare, tmp_path):
    made = design(CONFIG / f"{name}.yaml", changes)
    source, periods = exported(made, bare=bare), 500 * made.settings["fundamental"] / made.sample_rate
    firmware, scenario = Firmware(AVR, source.files, tmp_path), Scenario.steady(made, periods, 0.004)
    # The linker rounds the data up to a whole word.
    assert firmware.sizes()[1] - source.footprint()["targets"]["avr"]["ram_bytes"] in (0, 1)
    expected = scenario.in_python(made)
    np.testing.assert_allclose(firmware.run(scenario).commands, expected, rtol=0, atol=1e-3 * np.abs(expected).max())


@needs_avr
@pytest.mark.parametrize("bare", [False, True])
def test_double_does_not_compile_where_it_has_32_bits(bare, tmp_path):
    with pytest.raises(BenchmarkError, match="double is a float.*--real float"):
        Firmware(AVR, exported(design(CONFIG / "galvo_harmonic.yaml"), "double", bare).files, tmp_path)
