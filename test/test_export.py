"""The verbs export and send, and what they write."""

import ctypes
import json
import math
import os
import re
import shutil
import subprocess
import threading
from unittest import mock

import faulty_run
import numpy as np
import pytest
import yaml
from common import CONFIG, GALVO, ROOT, HeldPlant, Plant, add_on, close, rms, sines

from repetitive_control import design, start
from repetitive_control.cli.main import main
from repetitive_control.export.program import Program, controller_program, plant_program
from repetitive_control.export.program_json import read_json
from repetitive_control.settings import SettingsError

needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-ffp-contract=off"]
NOT_NETWORKS = ("pump_pole_placement_angle", "vibration_adaptive_pff", "vibration_neural_pff")
NETWORKS = sorted({path.stem for path in CONFIG.glob("*.yaml")} - {*NOT_NETWORKS, "galvo_harmonic_blocks"})
GALVO_FILE, SAMPLE = CONFIG / "galvo_harmonic.yaml", ROOT / "test/samples/galvo_v1.json"
TWO_JOINTS = add_on(method="harmonic", joints=["y", "arm/2"], joint={"y": {"fundamental": 5.0}})


def export(settings, form, folder, *words):
    return main([str(word) for word in ("export", settings, "--to", form, "-o", folder, *words)])


def saved(folder, settings):
    (folder / "settings.yaml").write_text(yaml.safe_dump(settings))
    return folder / "settings.yaml"


def compiled(folder):
    sources = sorted(folder.glob("*.c"))
    subprocess.run(["cc", *STRICT, "-shared", "-fPIC", *sources, "-lm", "-o", folder / "all.so"], check=True)
    return ctypes.CDLL(str(folder / "all.so"))


class InC:
    def __init__(self, library, name="repetitive", real=ctypes.c_double):
        self.reset, self._step = library[f"{name}_reset"], library[f"{name}_step"]
        self._step.argtypes, self._step.restype = [real, real], real
        for function in ("stop", "relearn", "freeze", "status", "error", "correction"):
            setattr(self, function, library[f"{name}_{function}"])
        self.stop.restype = self.error.restype = self.correction.restype = real

    def step(self, measurement, reference):
        return self._step(*(math.nan if value is None else value for value in (measurement, reference)))


def stream(commands_per_sample=1, steps=3000):
    """Starts late, loses samples singly and in a long run, saturates, and changes the reference."""
    chance = np.random.default_rng(5)
    measurements = chance.normal(0.1, 0.01, steps)
    measurements[2800:2840] *= 300
    measurements[500] = math.inf
    lost = (chance.random(steps) < 0.05) | ((np.arange(steps) - 3) % commands_per_sample > 0)
    lost[:3], lost[3], lost[1000:1100] = True, False, True
    return [(None if lost[k] else measurements[k], 0.2 if k == 700 else None) for k in range(steps)]


def commands(controller, inputs):
    return [controller.step(*row) for row in inputs]


@needs_cc
@pytest.mark.parametrize("example", NETWORKS)
def test_exported_c_is_strict_and_steps_as_the_python_loop(example, tmp_path):
    assert export(CONFIG / f"{example}.yaml", "c", tmp_path) == 0
    made = design(CONFIG / f"{example}.yaml")
    first, *others = made.settings["joints"]
    exported = InC(compiled(tmp_path), f"repetitive_{first}" if others else "repetitive")
    count, loop, samples = made.assembly.commands_per_sample, start(made.settings, {"joints": [first]}), stream()
    expected = np.ravel([loop.step([measurement], [reference]) for measurement, reference in samples])
    inputs = [row for sample in samples for row in (sample, *[(None, None)] * (count - 1))]
    assert np.ptp(expected[100:]) > 0
    for _ in ("as it starts", "after a reset"):
        np.testing.assert_allclose(commands(exported, inputs), expected, rtol=0, atol=1e-12)
        exported.reset()


@needs_cc
@pytest.mark.parametrize("method", faulty_run.METHODS)
def test_exported_c_repeats_a_run_with_faults(method, tmp_path):
    assert export(saved(tmp_path, faulty_run.settings(method)), "c", tmp_path) == 0
    run, exported = faulty_run.recorded(method), InC(compiled(tmp_path))
    found, statuses = zip(*((exported.step(*row), exported.status()) for row in np.c_[run[:2]]), strict=True)
    np.testing.assert_array_equal(found, run.commands)
    names = re.findall(r"^    REPETITIVE_(\w+)", (tmp_path / "repetitive.h").read_text(), re.MULTILINE)
    assert {(names[status], state) for status, state in zip(statuses, run.states, strict=True)} >= {
        ("WAITING", "waiting for a measurement of every joint"),
        ("LEARNING", "learning"),
        ("SENSOR_SILENT", "stale sensor"),
        ("SENSOR_STUCK", "stale sensor"),
        ("CHECKING", "checking"),
    }
    assert names[statuses[-1]] in ("ROLLED_BACK", "WITHDRAWN")


@needs_cc
def test_exported_c_freezes_relearns_and_stops_as_the_python_loop(tmp_path):
    settings = faulty_run.settings("classic")
    assert export(saved(tmp_path, settings), "c", tmp_path) == 0
    exported, loop = InC(compiled(tmp_path)), start(settings)
    actions = [
        (lambda: exported.freeze(1), loop.freeze),
        (lambda: exported.freeze(0), lambda: loop.freeze(False)),
        (exported.relearn, loop.reset),
        (exported.stop, loop.stop),
    ]
    for in_c, in_python in actions:
        for measurement in -2 + sines([10], 500, 200, 0.01):
            assert [exported.step(measurement, None)] == loop.step([measurement])
        assert (exported.error(), exported.correction()) == (
            pytest.approx(-2 - measurement),
            loop.axes[0].controller.correction,
        )
        last = in_c(), in_python()
    assert last == (pytest.approx(-2), [pytest.approx(-2)])


@needs_cc
@pytest.mark.parametrize("real", ["float", "double"])
def test_the_guard_without_its_memory_still_withdraws_and_the_ram_is_as_reported(real, tmp_path, capsys):
    settings, ram = faulty_run.settings("classic"), []
    for flags in ([], ["--no-rollback"], ["--no-rollback", "--no-motion-record"]):
        assert export(saved(tmp_path, settings), "c", tmp_path, "--json", "--real", real, *flags) == 0
        ram.append(json.loads(capsys.readouterr().out)["joints"]["axis"]["ram_bytes"])
        subprocess.run(["cc", "-c", "repetitive.c"], cwd=tmp_path, check=True)
        symbols = subprocess.check_output(["nm", "-S", "repetitive.o"], cwd=tmp_path, text=True)
        assert ram[-1] == sum(int(size, 16) for size in re.findall(r" (\w+) b the\b", symbols))
    number = ctypes.c_float if real == "float" else ctypes.c_double
    assert (-np.diff(ram) > np.array([100, 50]) * ctypes.sizeof(number)).all()  # two periods, and one
    exported, plant = InC(compiled(tmp_path), real=number), HeldPlant(settings["plant"], 500, fine=2)
    wave = sines([10, 20, 30], 500, 3000, 0.02)
    assert rms(close(exported, plant, wave)[0][-500:]) < 0.1 * rms(wave)
    assert not exported.freeze(1)
    plant.queue += plant.queue[-1:] * 16
    assert rms(close(exported, plant, wave)[0][-500:]) == pytest.approx(rms(wave), rel=0.01)
    assert exported.correction() == 0


@pytest.mark.parametrize("example", NOT_NETWORKS)
def test_what_is_no_network_is_refused_with_the_reason(example, tmp_path, capsys):
    assert export(CONFIG / f"{example}.yaml", "c", tmp_path / "out") == 2
    assert "is no network, because Python" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@needs_cc
def test_a_float_and_a_double_build_link_together_and_both_converge(tmp_path, capsys):
    assert export(GALVO_FILE, "c", tmp_path, "--real", "float", "--name", "small", "--json") == 0
    rounding = json.loads(capsys.readouterr().out)["joints"]["galvo_x"]["rounding"]
    assert export(GALVO_FILE, "c", tmp_path, "--name", "large") == 0
    library, disturbance = compiled(tmp_path), sines(1200 * np.arange(1, 6), 16000, 8000, 0.004)
    single, double = (
        rms(close(InC(library, name, real), Plant(*GALVO), disturbance)[0][-2000:]) / rms(disturbance)
        for name, real in (("small", ctypes.c_float), ("large", ctypes.c_double))
    )
    assert double < 1e-9 < single < 1e-4
    assert 0.1 < rounding["run"]["float"] / single < 10
    assert 0.1 < max(line["float"] for line in rounding["lines"]) / single < 10


@needs_cc
def test_a_float_command_stays_within_limits_that_are_no_floats(tmp_path):
    assert float(np.float32(0.1)) > 0.1
    assert export(GALVO_FILE, "c", tmp_path, "--real", "float", "--set", "command_limits=[-0.1,0.1]") == 0
    found = commands(InC(compiled(tmp_path), real=ctypes.c_float), [(9.0, 0.0)] * 5 + [(-99.0, 0.0)] * 15)
    assert -0.1 <= min(found) < -0.09999
    assert 0.09999 < max(found) <= 0.1


def slow_filter(pole, order):
    """A delay under a baseline whose poles lie close together, where rounding moves them far."""
    baseline = {"num": [1.5 * (1 - pole) ** order], "den": np.poly([pole] * order).tolist()}
    plant = {"domain": "z", "num": [1.0], "den": [1.0, 0.0]}
    return {"sample_rate": 500.0, "fundamental": 0.05, "harmonics": [1], "method": "none"} | {
        "plant": plant,
        "baseline": baseline,
    }


def test_a_design_that_rounding_makes_unstable_is_refused(tmp_path, capsys):
    settings = slow_filter(0.999, 3)
    num, den = settings["baseline"].values()
    assert np.abs(np.roots([*den, *num])).max() < 1 < np.abs(np.roots(np.float32([*den, *num]).astype(float))).max()
    assert export(saved(tmp_path, settings), "c", tmp_path / "double") == 0
    assert export(saved(tmp_path, settings), "c", tmp_path / "float", "--real", "float") == 2
    assert "rounded, the design is not certified" in capsys.readouterr().err
    assert not (tmp_path / "float").exists()


@needs_cc
def test_a_float_build_that_is_certified_but_does_worse_is_refused(tmp_path, capsys):
    assert export(saved(tmp_path, slow_filter(0.98, 4)), "c", tmp_path, "--real", "float") == 2
    assert "does not converge" in capsys.readouterr().err


def test_without_a_compiler_the_report_says_that_float_was_not_run(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert export(GALVO_FILE, "c", tmp_path, "--real", "float") == 0
    assert "was not run" in capsys.readouterr().out


def test_ros2_control_gets_the_networks_and_a_parameter_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert export(CONFIG / "stage_mr_fmdob.yaml", "ros2_control", "out", "--slowdown", "10") == 0
    made, found = (
        design(CONFIG / "stage_mr_fmdob.yaml"),
        yaml.safe_load((tmp_path / "out/controllers.yaml").read_text()),
    )
    assert found["controller_manager"]["ros__parameters"] == {
        "update_rate": 2640 * 4 // 10,
        "repetitive_controller": {"type": "repetitive_control_plugins/RepetitiveController"},
    }
    assert found["repetitive_controller"]["ros__parameters"] == {
        "joints": ["stage"],
        "state_interface": "position",
        "command_interface": "position",
        "network_files": [str(tmp_path / "out/stage.network")],
    }
    assert (tmp_path / "out/stage.network").read_text() == controller_program(made, 10)
    assert (tmp_path / "out/plant.network").read_text() == plant_program(made.settings, 10, 4)


def test_the_command_interface_follows_the_state_interface_or_must_be_named(tmp_path, capsys):
    speed = saved(tmp_path, add_on(joints=["a"], state_interface="velocity"))
    for words, expected in (([], "velocity"), (["--set", "command_interface=effort"], "effort")):
        assert export(speed, "ros2_control", tmp_path, *words) == 0
        found = yaml.safe_load((tmp_path / "controllers.yaml").read_text())
        assert found["repetitive_controller"]["ros__parameters"]["command_interface"] == expected
    assert export(speed, "ros2_control", tmp_path, "--set", "baseline.kp=0.2") == 2
    assert "command_interface: is required" in capsys.readouterr().err


def test_each_joint_gets_its_own_design(tmp_path, capsys):
    assert export(saved(tmp_path, TWO_JOINTS), "ros2_control", tmp_path, "--set", "simulation.hardware=pump") == 0
    assert "machine is not exported" in capsys.readouterr().out
    for joint, name in (("y", "y"), ("arm/2", "arm_2")):
        assert (tmp_path / f"{name}.network").read_text() == controller_program(design(TWO_JOINTS, joint=joint))
    assert export(tmp_path / "settings.yaml", "c", tmp_path, "--name", "rig") == 0
    assert sorted(path.name for path in tmp_path.glob("*.c")) == ["rig_arm_2.c", "rig_y.c"]


@pytest.mark.parametrize(
    ("form", "words", "message"),
    [
        ("ros2_control", "--slowdown 7", "whole number of Hz"),
        ("ros2_control", "--slowdown nan", "slowdown: must be"),
        ("ros2_control", "--set joints=[plant]", "two files would be named"),
        ("json", "--real float", "only to --to c"),
        ("json", "--joint other", "is not one of joints"),
        ("json", "--method none --set baseline.num=[50] --set allow_uncertified=true", "not certified stable"),
        ("c", "--name 2nd", "must be a letter"),
        ("c", "--real float --set setpoint=1e39", "too large for float"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(form, words, message, tmp_path, capsys):
    assert export(GALVO_FILE, form, tmp_path / "out", *words.split()) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("example", ["galvo_multirate", "pump_harmonic", "stage_mr_fmdob"])
def test_json_reads_back_as_a_network_that_steps_the_same(example, tmp_path):
    assert export(CONFIG / f"{example}.yaml", "json", tmp_path) == 0
    made = design(CONFIG / f"{example}.yaml")
    count = made.assembly.commands_per_sample
    program, inputs = read_json(tmp_path / f"{made.settings['joints'][0]}.json"), stream(count)
    assert commands(program.runner(), inputs) == commands(made.controller(), inputs)
    assert (program.labels, program.step_rate) == (Program.of_design(made).labels, made.command_rate)
    assert program.text() == controller_program(made)
    plants = read_json(tmp_path / "plant.json"), Program.of_machine(made.settings, 1, count)
    assert np.array_equal(*(plant.runner().run(np.ones((99, 1)), [plant.output]) for plant in plants))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("version", [1, 2])
def test_the_json_sample_of_each_version_still_rejects_the_galvos_lines(version, encoding, tmp_path):
    (tmp_path / "sample.json").write_text(SAMPLE.with_stem(f"galvo_v{version}").read_text(), encoding)
    disturbance = sines(1200 * np.arange(1, 6), 16000, 4000, 0.004)
    errors, _ = close(read_json(tmp_path / "sample.json").runner(), Plant(*GALVO), disturbance)
    assert rms(errors[-500:]) < 1e-6 * rms(disturbance)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "unknown format version 3"),
        ('"version": 1', '"version": 2', "outline: is missing"),
        ('"timeout": 8000', '"timeout": 0', "time that is not valid"),
        ('"demand": "demand"', '"demand": []', "demand: the network has no signal"),
        ('"line_count": 5', '"line_count": 6', "outside the table of lines"),
        ('"version": 1', '"version": 1, "version": 1', "given twice"),
        ('"format"', '"form"', "not an exported network"),
        ("]\n}", "", "not valid JSON"),
        ('"lag": 1', '"lag": 1e9', "too large: memory"),
        ('"lag": 1', '"lag": 0.5', "lag: must be a whole number"),
        ('"lag": 1', '"lag": 0', "loop without delay"),
        ('"phase": 0', '"phase": 3', "phase does not fit"),
        ('"bias": 0.0', '"bias": NaN', "bias: must be a finite number"),
        ('"bias": 0.0', '"bias": "0,0"', "bias: must be a finite number"),
        ('"source": "error"', '"source": "eror"', "no signal 'eror'"),
        ('"output": "command"', '"output": "reference"', "not computed once a step"),
        ('"ticks_per_step": 1,', "", "ticks_per_step: is missing"),
    ],
)
def test_damaged_json_is_refused_with_the_cause(old, new, message, tmp_path):
    text = next(text for version in "12" if old in (text := SAMPLE.with_stem(f"galvo_v{version}").read_text()))
    (tmp_path / "bad.json").write_text(text.replace(old, new))
    with pytest.raises(SettingsError, match=message):
        read_json(tmp_path / "bad.json")


@pytest.fixture(scope="module")
def plugin():
    """A node with the plugin's parameters, in a graph of its own on this machine."""
    rclpy = pytest.importorskip("rclpy")
    from rcl_interfaces.msg import SetParametersResult
    from rclpy.executors import SingleThreadedExecutor

    from repetitive_control.ros.isolation import isolate

    with mock.patch.dict(os.environ):
        isolate()
        context, done = rclpy.Context(), threading.Event()
        rclpy.init(args=[], context=context, signal_handler_options=rclpy.SignalHandlerOptions.NO)
        node, executor = (
            rclpy.create_node("repetitive_controller", context=context),
            SingleThreadedExecutor(context=context),
        )
        node.declare_parameters("", [("joints", ["arm/2", "y"]), ("state_interface", "position"), ("networks", [""])])
        node.declare_parameter("command_interface", "")
        node.refusal = ""
        node.add_on_set_parameters_callback(
            lambda _: SetParametersResult(successful=not node.refusal, reason=node.refusal)
        )
        executor.add_node(node)

        def spin():
            while not done.is_set():
                executor.spin_once(timeout_sec=0.05)

        (thread := threading.Thread(target=spin)).start()
        yield node
        done.set()
        thread.join()
        executor.shutdown()
        node.destroy_node()
        context.try_shutdown()


def test_send_sets_a_network_for_each_joint_in_the_plugins_order(plugin, tmp_path):
    plugin.refusal = ""
    assert main(["send", str(saved(tmp_path, TWO_JOINTS)), "--slowdown", "5"]) == 0
    expected = [controller_program(design(TWO_JOINTS, joint=joint), 5) for joint in ("arm/2", "y")]
    assert list(plugin.get_parameter("networks").value) == expected


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "refused the design: the rate differs"),
        ("--joint y", "but the settings are for ['y']"),
        ("--set state_interface=velocity", "measures position"),
        ("--set command_interface=effort", "commands position, but the settings' command_interface is effort"),
        ("--controller /absent --timeout 0.3", "/absent did not answer within 0.3 s"),
    ],
)
def test_send_says_why_it_failed(plugin, words, message, tmp_path, capsys):
    plugin.refusal = "the rate differs"
    assert main(["send", str(saved(tmp_path, TWO_JOINTS)), *words.split()]) == 1
    assert message in capsys.readouterr().err
