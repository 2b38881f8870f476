"""The C++ behind the ros2_control plugins, built with no ROS under the address and undefined-behaviour sanitizers."""

import math
import shutil
import subprocess

import numpy as np
import pytest
from common import CONFIG, ROOT

from repetitive_control import design
from repetitive_control.export.program import Program, controller_program, plant_program

pytestmark = pytest.mark.skipif(not (shutil.which("cc") and shutil.which("c++")), reason="needs cc and c++")

PLUGINS, KERNEL = ROOT / "ros2_control", ROOT / "repetitive_control/kernel"
FLAGS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-ffp-contract=off", "-Wall", "-Wextra"]
CXX = ["c++", "-std=c++17", "-pthread", *FLAGS, "-Werror", "-DWITHOUT_GTEST", f"-I{KERNEL}", f"-I{PLUGINS / 'src'}"]


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    """Links files of ros2_control/test with the core, which is compiled as one unit to save time."""
    folder = tmp_path_factory.mktemp("core")
    (folder / "core.cpp").write_text("".join(f'#include "{path}"\n' for path in sorted(PLUGINS.glob("src/core/*.cpp"))))
    run("cc", *FLAGS, "-O1", "-c", KERNEL / "rc_kernel.c", KERNEL / "rc_program.c", cwd=folder)
    run(*CXX, "-c", "core.cpp", cwd=folder)

    def link(*names):
        sources = [PLUGINS / f"test/{name}.cpp" for name in names]
        run(*CXX, *sources, *folder.glob("*.o"), "-o", folder / names[0])
        return folder / names[0]

    return link


@pytest.fixture(scope="module")
def drive(build):
    """Runs a script: a design is loaded or swapped in, and rows are cycles of (steps, measurement, reference).

    With `machine`, the first design's plant is in the loop. Returns the measurements and the commands.
    """
    program = build("drive")

    def play(*script, machine=False):
        settings, rate, lines = script[0].settings, script[0].assembly.command_rate, []
        if machine:
            (program.parent / "plant").write_text(plant_program(settings))
            lines.append(f"plant plant {settings['joints'][0]} {settings['state_interface']}")
        for place, part in enumerate(script):
            if isinstance(part, np.ndarray):
                lines += [f"cycle {steps / rate} {measured} {wanted}" for steps, measured, wanted in part.tolist()]
            else:
                (program.parent / f"design{place}").write_text(controller_program(part))
                lines.append(f"design design{place}")
        output = run(program, str(rate), input="\n".join(lines), cwd=program.parent)
        return np.array(output.split(), float).reshape(-1, 2).T

    return play


def example(name, **changes):
    return design(CONFIG / f"{name}.yaml", changes)


def cycles(count):
    return np.tile([1, 0, math.nan], (count, 1))


def test_the_cores_own_tests_pass(build):
    count = (PLUGINS / "test/test_core.cpp").read_text().count("\nTEST(")
    assert run(build("test_core", "allocations")) == f"{count} tests, 0 failures\n"


@pytest.mark.parametrize(
    "name", ["galvo_harmonic", "galvo_multirate", "pump_pole_placement", "belt_low_rate", "stage_mr_fmdob"]
)
def test_commands_are_those_of_python_through_lost_samples_missed_cycles_and_swaps(drive, name):
    made, rng, rows = example(name), np.random.default_rng(0), cycles(1500)
    rows[:, 1] = (made.settings["setpoint"] or 0) + 1e-3 * rng.normal(size=len(rows))
    rows[rng.integers(1, len(rows), 50), 1] = math.nan
    rows[rng.integers(1, len(rows), 50), 0] = rng.integers(2, 30, 50)
    rows[500, 2] = rows[0, 1]
    controller, expected = made.controller(), []
    for steps, measurement, reference in rows:
        for _ in range(int(steps) - 1):
            controller.step(None)
        expected.append(controller.step(measurement, reference))
    assert np.ptp(expected) > 0
    np.testing.assert_array_equal(drive(made, rows)[1], expected)
    # A design that takes over from itself changes nothing, since it inherits all that it has learned.
    swapped = drive(made, rows[:701], made, rows[701:])[1]
    np.testing.assert_allclose(swapped, expected, rtol=0, atol=1e-9 * np.ptp(expected))


@pytest.mark.parametrize(("name", "count", "most_power"), [("galvo", 6000, 0.01**2), ("pump", 4000, 0.003)])
def test_the_loop_removes_the_ripple_and_keeps_its_phase_over_missed_cycles(drive, name, count, most_power):
    before = drive(example(f"{name}_harmonic", method="none"), cycles(count), machine=True)[0]
    rows = cycles(count)
    rows[-400, 0] = 3
    after = drive(example(f"{name}_harmonic"), rows, machine=True)[0]
    assert np.var(after[-800:-400]) < most_power * np.var(before[-400:])
    # Two steps out of phase, a line at f would be left with 2 sin(2 pi f / rate) of its size: 0.3 at the least.
    assert np.std(after[-360:-200]) < 0.15 * np.std(before[-400:])


@pytest.mark.parametrize(
    ("name", "changes"),
    [("galvo_harmonic", {"harmonic.settling_periods": 40.0}), ("pump_harmonic", {"harmonic.settling_periods": 30.0})],
)
def test_a_retune_leaves_the_error_as_small_as_it_was(drive, name, changes):
    first = example(name)
    measured = drive(first, cycles(4000), example(name, **changes), cycles(1000), machine=True)[0]
    error = measured - first.settings["setpoint"]
    ripple = np.std(drive(example(name, method="none"), cycles(1000), machine=True)[0][-400:])
    assert abs(error[4000:]).max() < 0.05 * ripple


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("pump_harmonic", "pump_pole_placement"),
        ("pump_pole_placement", "pump_harmonic"),
        ("galvo_multirate", "galvo_harmonic"),
        ("galvo_harmonic", "galvo_plug_in"),
    ],
)
def test_a_change_of_method_starts_gently_and_costs_no_more_than_in_python(drive, old, new):
    """The new method must learn afresh, and that has a transient of its own, however it is swapped in."""
    first, second = example(old), example(new)
    machine = Program.of_machine(first.settings)
    plant, controller, command, expected = machine.runner(), first.controller(), 0.0, []
    for step in range(3600):
        if step == 3000:
            before, controller = controller, second.controller()
            controller.take_over(before)
        expected.append(plant.run([[command]], [machine.output])[0, 0])
        command = controller.step(expected[-1])
    measured = drive(first, cycles(3000), second, cycles(600), machine=True)[0]
    error, python_error = np.abs(np.array([measured, expected])[:, 3000:] - first.settings["setpoint"])
    assert error.max() < 1.1 * python_error.max()
    unswapped = drive(first, cycles(3010), machine=True)[0]
    np.testing.assert_allclose(measured[:3010], unswapped, rtol=0, atol=0.05 * python_error.max())
