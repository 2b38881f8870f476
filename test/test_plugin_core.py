"""The core of the ros2_control plugins, with no ROS: it does what `rc.start` does, and makes no move of its own."""

import functools
import math
import re
import shutil
from dataclasses import replace

import faulty_run
import numpy as np
import pytest
import test_coupled_export as together
import test_phase_export as phased
import yaml
from common import CONFIG, ROOT, HeldPlant, add_on, servo, sines
from plugin_core import PLUGINS, Core, linked, run

import repetitive_control as rc
from repetitive_control.cli.main import main
from repetitive_control.export.controller_manager import controllers_yaml
from repetitive_control.export.program import Program
from repetitive_control.tuning.recorder import Record, row_width

pytestmark = pytest.mark.skipif(not (shutil.which("cc") and shutil.which("c++")), reason="needs cc and c++")

OK, WARN, ERROR = range(3)
DRIVE = add_on(joints=["axis"], method="harmonic", sensor_timeout=0.1)
TIMEOUT = 50  # samples
PI = {"kp": 0.1, "ki": 5.0}
WEAK = {"plant": servo(gain=0.96, delay=0.003)}


@pytest.fixture(scope="module")
def link(tmp_path_factory):
    return functools.partial(linked, tmp_path_factory)


@pytest.fixture
def start(link, tmp_path, request):
    """Gives an active core."""

    def start(settings=DRIVE, changes=None, *, text=None, references="topic", **options):
        core = Core(link("drive"), tmp_path, rc.design(settings, changes), **options)
        request.addfinalizer(core.close)
        core.send(text or core.made)
        core.tell(f"start {references}")
        return core

    return start


class Robot:
    """A position drive that keeps its last command when it gets none."""

    def __init__(self, position=-2.0, gain=1.0):
        self.plant, self.command = HeldPlant(servo(gain=gain, delay=0.004), 500, 1), math.nan
        self.obey(position / gain, 300)

    def obey(self, command, samples=1):
        self.command = self.command if math.isnan(command) else command
        for _ in range(samples):
            self.plant.step(self.command)
        return self.plant.output

    def run(self, core, samples):
        return [self.obey(*core.step([self.plant.output])) for _ in range(samples)]


def record(loop, robot, disturbance):
    """The measurements and the commands of a loop in Python."""
    rows = []
    for added in disturbance:
        measurement = robot.plant.output + added
        rows.append((measurement, *loop.step([measurement])))
        robot.obey(rows[-1][1])
    return np.array(rows).T


def says(status):
    return status["level"], status["message"].split(":")[0]


def test_the_cores_own_tests_pass(link):
    count = (PLUGINS / "test/test_core.cpp").read_text().count("\nTEST(")
    assert run(link("test_core")) == f"{count} tests, 0 failures\n"


# The same as Python


@pytest.mark.parametrize("method", faulty_run.METHODS)
@pytest.mark.parametrize("references", ["topic", "chained"])
def test_the_recorded_run_with_faults_gives_the_same_commands(start, method, references):
    recorded = faulty_run.recorded(method)
    core = start(faulty_run.settings(method), references=references)
    ok, _, commands = core.play(recorded.measurements, recorded.references)
    stale = np.array(recorded.states) == "stale sensor"
    np.testing.assert_array_equal(ok, ~stale)
    # The safe command is written once, and the interface keeps it.
    written = ~(stale & np.roll(stale, 1))
    np.testing.assert_array_equal(commands, np.where(written, recorded.commands, math.nan))
    np.testing.assert_array_equal(recorded.commands[~written], np.roll(recorded.commands, 1)[~written])
    found = core.diagnose()
    assert recorded.states[-1] == "guard tripped"
    assert says(found["axis"]) == (ERROR, "guard tripped on axis")
    assert found["errors"][-1] == found["axis"]["message"]
    assert core.diagnose()["errors"] == []


@pytest.mark.parametrize("name", ["galvo_multirate", "pump_pole_placement", "belt_low_rate", "stage_mr_fmdob"])
def test_lost_samples_and_missed_cycles_give_the_commands_of_python(start, name):
    loop, core, chance = rc.start(CONFIG / f"{name}.yaml"), start(CONFIG / f"{name}.yaml"), np.random.default_rng(0)
    measurements = (loop.settings["setpoint"] or 0) + 1e-3 * chance.normal(size=800)
    measurements[chance.integers(1, len(measurements), 30)] = math.nan
    expected = np.ravel([loop.step([measurement]) for measurement in measurements])
    measurements = measurements.repeat(len(expected) // len(measurements))
    came = np.isfinite(measurements) | (chance.random(len(measurements)) < 0.3)
    commands = core.play(measurements[came], lengths=np.diff(np.flatnonzero(came), prepend=-1))[2]
    assert np.ptp(expected) > 0
    np.testing.assert_array_equal(commands, expected[came])


@pytest.mark.parametrize(
    "actions",
    [
        [{"harmonic.settling_periods": 20.0}, {"method": "classic"}, {"method": "pole_placement"}, {"method": "none"}],
        [{"plant.num": servo(gain=0.96)["num"]}, {"baseline": PI}, {"fundamental": 7.4}, {"command_limits": [-2, 0]}],
        [{"setpoint": -1.9}, {"max_jump": 0.5}, {}, {"guard": False, "setpoint": -1.8}, {"setpoint": None}],
        ["freeze", {"method": "classic"}, {"max_jump": 0.5}, "thaw", "reset", "freeze", "reset", "thaw"],
    ],
)
def test_swaps_freezes_and_resets_give_the_commands_of_python(start, actions):
    loop, core, robot = rc.start(DRIVE), start(), Robot()
    disturbances = np.split(sines([7.3, 14.6], 500, 400 * (len(actions) + 1), 0.02), len(actions) + 1)
    for action, disturbance in zip([None, *actions], disturbances, strict=True):
        if isinstance(action, dict):
            loop.retune(action)
            core.send(loop.designs[0])
        elif action == "reset":
            loop.reset()
            core.tell("reset")
        elif action:
            loop.freeze(action == "freeze")
            core.tell(f"freeze {action == 'freeze':d}")
        measurements, commands = record(loop, robot, disturbance)
        np.testing.assert_array_equal(core.play(measurements)[2], commands)
    assert core.stop() == loop.stop()


@pytest.mark.parametrize("length", [1 - 50e-6, 1 + 50e-6])
def test_a_drive_whose_clock_drifts_slips_no_sample(start, length):
    """25,000 cycles are 1.25 samples more or fewer than their number."""
    measurements, commands = record(rc.start(DRIVE), Robot(), sines([7.3], 500, 25_000, 0.02))
    core = start()
    np.testing.assert_array_equal(core.play(measurements, lengths=length)[2], commands)
    assert says(core.diagnose()["loop"]) == (OK, "active")


@pytest.mark.parametrize(("name", "count", "most_power"), [("galvo", 6000, 0.01**2), ("pump", 4000, 0.003)])
def test_the_loop_removes_the_ripple_and_keeps_its_phase_over_missed_cycles(start, name, count, most_power):
    def measured(method, lengths):
        core = start(CONFIG / f"{name}_harmonic.yaml", {"method": method})
        core.add_machine()
        return core.play(0.0, lengths=lengths)[1]

    before, after = measured("none", np.ones(count)), measured("harmonic", np.r_[np.ones(count - 400), 3, [1] * 399])
    assert np.var(after[-800:-400]) < most_power * np.var(before[-400:])
    # Two steps out of phase, a line at f would be left with 2 sin(2 pi f / rate) of its size: 0.3 at the least.
    assert np.std(after[-360:-200]) < 0.15 * np.std(before[-400:])


# The phase from the machine


def exported_angle_joints(made):
    text = controllers_yaml({made.settings["joints"][0]: made}, [], 1.0)
    return yaml.safe_load(text)["repetitive_controller"]["ros__parameters"].get("angle_joints", [])


@pytest.mark.parametrize("source", phased.SETTINGS)
def test_each_source_of_the_phase_gives_the_commands_of_python(start, source):
    recorder, settings = phased.recorded(source)[0], phased.SETTINGS[source]
    core = start(settings, joints=settings["joints"], angle_joints=exported_angle_joints(rc.design(settings)))
    np.testing.assert_array_equal(core.replay(recorder.calls), recorder.commands)


@pytest.mark.parametrize("source", ["angle", "frequency", "trigger"])
def test_the_phase_goes_to_the_sample_that_it_came_with_and_not_to_a_missed_one(start, source):
    settings, calls = phased.SETTINGS[source], phased.recorded(source)[0].calls[:3000]
    loop, expected = rc.start(settings), []
    lengths = [3 if k and (more.get("cycle_start") or k % 97 == 0) else 1 for k, (_, more) in enumerate(calls)]
    for (arguments, more), length in zip(calls, lengths, strict=True):
        for _ in range(length - 1):
            loop.step([None])
        expected += loop.step(*arguments, **more)
    core = start(settings, joints=["shaft"], angle_joints=["shaft"] * (source == "angle"))
    np.testing.assert_array_equal(core.replay(calls, lengths), expected)


def test_a_cycle_starts_at_its_stamp_as_the_program_that_it_names_as_in_the_node(start):
    settings, calls = phased.SETTINGS["trigger"], phased.recorded("trigger")[0].calls
    loop, told, expected, tick = rc.start(settings), [], [], 10**9 // settings["sample_rate"]
    starts = [k for k, (_, more) in enumerate(calls) if more["cycle_start"]]
    for k, (((measurement,), references), _) in enumerate(calls):
        more = {}
        if k + 5 in starts:  # ahead of its time, and between two samples
            number = starts.index(k + 5)
            more = {"cycle_start": "ab"[number // 2 % 2], "stamp": (k + 6) * tick - number % 4 * tick // 4}
            loop.expect_cycle(more["stamp"], more["cycle_start"])
        told.append((([measurement], references), more))
        loop.set_reference(references)
        expected += loop.sample((k + 1) * tick, [measurement])[0]
    np.testing.assert_array_equal(start(settings).replay(told), expected)


def test_another_joints_angle_is_found_among_those_that_are_read(start):
    settings = phased.SETTINGS["angle"] | {"phase": phased.SETTINGS["angle"]["phase"] | {"joint": "cam"}}
    loop, calls = rc.start(settings), phased.recorded("angle")[0].calls[:2000]
    assert exported_angle_joints(loop.designs[0]) == ["cam"]
    expected = [loop.step(*arguments, **more)[0] for arguments, more in calls]
    core = start(settings, joints=["shaft"], angle_joints=["shaft", "cam", "belt"])
    np.testing.assert_array_equal(core.replay(calls, states=lambda angle: [1.0, angle, 2.0]), expected)


def test_a_network_whose_angle_is_not_read_is_refused_at_the_start_and_in_a_swap(start):
    settings = phased.SETTINGS["angle"]
    with pytest.raises(rc.SettingsError, match="axis: .* angle of axis, but the plugin reads no position. Add"):
        start(settings)
    core = start(settings, angle_joints=["axis"])
    with pytest.raises(rc.SettingsError, match="another joint.* reads only the position of axis. Add that joint"):
        core.send(rc.design(settings, {"phase.joint": "cam"}))


def test_a_swap_that_changes_only_the_phasing_acts(start):
    settings, calls = phased.SETTINGS["frequency"], phased.recorded("frequency")[0].calls[:3500]
    program = Program.of_design(rc.design(settings))
    patient = replace(program, plan=replace(program.plan, phasing=replace(program.plan.phasing, timeout=10_000)))
    for swapped, is_stale in ((program, True), (patient, False)):
        core = start(settings)
        core.replay(calls[:2000])
        core.send(swapped.text())
        core.replay(calls[2000:])
        assert (core.diagnose()["axis"]["state"] == "no phase") == is_stale


@pytest.mark.parametrize(
    ("source", "expected"), [("angle", (OK, "playing")), ("error", (OK, "searching")), ("trigger", (WARN, "no phase"))]
)
def test_the_loop_runs_on_while_there_is_no_phase_to_learn_by(start, source, expected):
    core = start(phased.SETTINGS[source], angle_joints=["axis"] * (source == "angle"))
    assert np.isfinite(core.replay([(([0.0], [0.0]), {"angles": [1.0]} if source == "angle" else {})] * 300)).all()
    found = core.diagnose()
    assert (says(found["axis"]), says(found["loop"]), found["errors"]) == (expected, (OK, "active"), [])


def test_a_start_from_before_the_activation_is_forgotten(start):
    core = start(phased.SETTINGS["trigger"])
    core.stop()
    core.tell("cycle_start 0 /")
    core.tell("start topic")
    core.play([-2.0] * 5)
    assert core.diagnose()["axis"]["state"] == "no phase"
    core.tell("cycle_start 0 /")
    core.play([-2.0] * 5)
    assert core.diagnose()["axis"]["state"] == "learning"


def test_cycles_with_a_reference_that_has_never_moved_overflow_no_count(start):
    settings = phased.SETTINGS["trigger"]
    core, length = start(settings), round(settings["sample_rate"] / settings["fundamental"])
    for _ in range(3):
        core.tell("cycle_start 0 /")
        assert core.play([-2.0] * length)[2] == pytest.approx(-2.0)


# No move that nobody asked for


@pytest.mark.parametrize("changes", [{"baseline": PI}, WEAK])
def test_activation_deactivation_and_a_swap_of_models_move_no_position_drive(start, changes):
    core, robot = start(DRIVE, changes), Robot()
    for model in (None, None, DRIVE["plant"], WEAK["plant"]):
        assert robot.run(core, 50) == pytest.approx([-2.0] * 50, abs=1e-6)
        if model:
            core.send(rc.design(DRIVE, {**changes, "plant": model}))
        assert robot.run(core, 200) == pytest.approx([-2.0] * 200, abs=1e-6)
        assert robot.obey(*core.stop(), 100) == pytest.approx(-2.0, abs=1e-6)
        core.tell("start topic")


def test_a_safe_command_that_was_given_wins(start):
    core = start(DRIVE, {"baseline": PI, "safe_command": 0.3})
    assert core.step([-2.0]) == [-2.0]
    assert core.stop() == [0.3]


def test_an_activation_remembers_that_the_models_gain_was_true(start):
    core, robot = start(DRIVE, {**WEAK, "method": "none"}), Robot(0.0, gain=0.96)
    core.step([0.0], [2.0])
    assert robot.run(core, 300)[-1] == pytest.approx(2.0)
    robot.obey(*core.stop())
    core.tell("start topic")
    assert robot.run(core, 100) == pytest.approx([2.0] * 100)


def test_outside_its_limits_no_joint_gets_a_command_and_the_error_says_why(start):
    core = start(DRIVE, {"command_limits": [-1.5, 1.5]}, joints=["x", "y"])
    assert np.isnan([core.step([0.0, -2.0]), core.stop()]).all()
    assert not core.ok
    found = core.diagnose()
    assert found["loop"]["message"].startswith("outside command_limits: y: it is at -2, and they are [-1.5, 1.5]: no")
    assert found["errors"] == [found["loop"]["message"]]
    assert [says(found[part]) for part in "xy"] == [(WARN, "stopped"), (ERROR, "outside command_limits")]
    core.send(rc.design(DRIVE))
    core.tell("start topic")
    assert core.step([0.0, -2.0]) == [0.0, -2.0]


@pytest.mark.parametrize("references", ["topic", "chained"])
@pytest.mark.parametrize("cause", ["stop", "timeout", "timeout and restart"])
def test_an_old_reference_is_forgotten(start, references, cause):
    core = start(references=references)
    core.play(0.9 + sines([7.3], 500, 200, 0.1), 1.0)
    if "timeout" in cause:
        ok, _, commands = core.play([math.nan] * (TIMEOUT + 1))
        assert (list(ok), commands[-1]) == ([1] * TIMEOUT + [0], 1.0)
    if cause != "timeout":
        assert core.stop() == [1.0]
        core.tell("refer 0 1.0")
        core.tell(f"start {references}")
    assert list(core.play([-1.2] * 10)[2]) == [-1.2] * 10


@pytest.mark.parametrize(
    ("measurements", "references", "cause"),
    [
        ([-2.0] + [math.nan] * 200, -1.0, "stale sensor: axis: no new measurement"),
        ([-2.0] * 200, [-2.0] + [-1.0] * 199, "stale sensor: axis: it kept one value"),
        ((np.arange(3, 4, 0.01) + np.pi) % (2 * np.pi) - np.pi, 3.0, "wrapped angle: axis: .* Set continuous to true"),
    ],
)
def test_a_sensors_fault_gives_the_safe_command_and_an_error_that_lasts_until_a_reset(
    start, measurements, references, cause
):
    core = start()
    ok, _, commands = core.play(measurements, references)
    assert commands[np.argmin(ok)] == np.ravel(references)[-1]
    assert not ok[np.argmin(ok) :].any()
    core.stop()
    found = core.diagnose()
    assert re.match(cause, found["loop"]["message"])
    assert found["errors"] == [found["loop"]["message"]]
    found = core.diagnose()
    assert says(found["loop"]) == says(found["axis"]) == (ERROR, cause.split(":")[0])
    assert found["errors"] == []
    core.tell("reset")
    assert [says(status) for status in map(core.diagnose().get, ["loop", "axis"])] == [(OK, "inactive")] * 2


def test_a_sensor_that_never_delivers_is_stale_and_nothing_is_written(start):
    core = start(DRIVE, {"baseline": PI, "safe_command": 0.0}, joints=["x", "y"])
    for _ in range(TIMEOUT):
        assert np.isnan(core.step([-2.0, math.nan], [-1.0, -1.0])).all()
    assert core.ok
    assert says(core.diagnose()["y"]) == (WARN, "waiting for a measurement of every joint")
    assert np.isnan([core.step([-2.0, math.nan]), core.stop()]).all()
    assert not core.ok
    assert core.diagnose()["errors"] == [
        "stale sensor: y: no measurement within sensor_timeout of the activation, so no command was sent"
    ]


@pytest.mark.parametrize(
    ("changes", "interfaces", "cause"),
    [
        ({}, ("position", "effort"), "commands a position, but command_interface is effort"),
        ({}, ("velocity", "position"), "measures a position, but state_interface is velocity"),
        ({"state_interface": "velocity"}, ("position", ""), "measures a velocity, but state_interface is position"),
    ],
)
def test_a_network_for_other_interfaces_is_refused(start, changes, interfaces, cause):
    with pytest.raises(rc.SettingsError, match=f"axis: the network {cause}"):
        start(DRIVE, changes, interfaces=interfaces)


# What it says, and what it refuses


def test_a_fault_that_is_over_before_anyone_has_looked_is_still_reported(start):
    core = start()
    core.play([-2.0] + [math.nan] * (TIMEOUT + 1) + [-2.0])
    assert core.diagnose()["errors"][0].startswith("stale sensor: axis")
    assert says(core.diagnose()["loop"]) == (OK, "active")


def test_the_diagnostics_give_the_true_state_and_the_figures_since_the_last(start):
    core = start(DRIVE, {"method": "none", "command_limits": [-3, 3]})
    core.play([-2.0, -2.3, -1.6, -2.0])
    found = core.diagnose()["axis"]
    assert (says(found), float(found["error RMS"])) == ((OK, "baseline alone"), pytest.approx(0.25))
    core.play([-2.0, math.nan] * 5)
    assert says(core.diagnose()["axis"]) == (WARN, "50% of the samples are lost")
    core.play(-2.0, [-2.0, -2.0, -2.0, -3.5])
    assert says(core.diagnose()["axis"]) == (WARN, "the command is at a limit 25% of the time")
    core.play([-2.0] * 300, -2.0, lengths=1.25)
    assert core.diagnose()["errors"] == ["wrong rate: the cycles come at 400 Hz, but the update rate is 500 Hz"]
    core.stop()
    assert says(core.diagnose()["axis"]) == (OK, "inactive")


def test_a_network_of_version_1_runs_but_cannot_be_frozen_or_swapped_in_while_frozen(start):
    old, path = (ROOT / "test/samples/galvo_v1.network").read_text(), CONFIG / "galvo_harmonic.yaml"
    core = start(path, text=old)
    core.add_machine()
    measured = core.play(np.zeros(6000))[1]
    assert np.std(measured[-400:]) < 0.01 * np.std(measured[:100])
    assert core.diagnose()["axis"]["guard"] == "off"
    with pytest.raises(rc.SettingsError, match="freeze: axis: a network of version 1 .* Export it again"):
        core.tell("freeze 1")
    core.send(core.made)
    core.tell("freeze 1")
    with pytest.raises(rc.SettingsError, match="version 1"):
        core.send(old)
    assert abs(core.play(np.zeros(1000))[1]).max() < 0.1 * np.std(measured[:100])
    found = core.diagnose()["axis"]
    assert (found["message"], found["guard"]) == ("frozen", "on")


def test_a_design_that_cannot_be_frozen_is_not(start):
    program = Program.of_design(rc.design(DRIVE))
    core = start(text=replace(program, protection=replace(program.protection, freezable=0)).text())
    with pytest.raises(rc.SettingsError, match="freeze: axis: the design cannot be frozen"):
        core.tell("freeze 1")
    core.step([-2.0])
    assert core.diagnose()["axis"]["message"] == "learning"


def coupled(made, coupling, place):
    program = Program.of_design(made)
    outline = replace(program.plan.outline, coupling=coupling, place=place, joints=2)
    return replace(program, plan=replace(program.plan, outline=outline)).text()


def test_coupled_networks_are_taken_only_together_and_a_new_coupling_acts(start):
    core = start(joints=("a", "b"))
    first, second, other = (coupled(core.made, *own) for own in ((7, 0), (7, 1), (8, 1)))
    core.step([-2.0, 1.0])
    for texts, cause in (
        ((first, other), "one design"),
        ((first, core.made), "one design"),
        ((second, first), "order of their design"),
        ((first,), "order of their design"),
    ):
        for verb in ("design", "try"):
            if verb == "try":
                core.tell("begin 10 a b")
            with pytest.raises(rc.SettingsError, match=cause):
                core.send(*texts, verb=verb)
        core.tell("end 0")
        core.step([-2.0, 1.0])
    with pytest.raises(rc.SettingsError, match="must all be there"):
        start(text=first)
    # The same controllers but for the coupling. Were the old ones kept, one joint's guard would not stop the other.
    core.send(first, second)
    for k in range(4000):
        core.step([-2.0 + 1e-4 * math.exp(k / 400) * math.sin(2 * math.pi * 7.3 * k / 500), 1.0 + 1e-9 * (k % 7)])
        if k % 200 == 199 and (found := core.diagnose())["b"]["state"] != "learning":
            break
    assert found["a"]["state"] == found["b"]["state"] != "learning"


# Autotune


class Both:
    """Python's loop closed round a drive at -2, and the core, which must give the same commands."""

    def __init__(self, start, changes=None):
        self.loop, self.core, self.robot = rc.start(DRIVE, changes), start(DRIVE, changes), Robot()
        self.wave, self.time = sines([7.3, 14.6], 500, 10_000, 0.02), 0

    def run(self, samples):
        """The errors."""
        measurements, commands = record(self.loop, self.robot, self.wave[self.time : self.time + samples])
        np.testing.assert_array_equal(self.core.play(measurements)[2], commands)
        self.time += samples
        return measurements + 2

    def begin(self, patience=100):
        self.core.tell(f"begin {patience} axis")
        self.recorder = self.loop.begin_trial()
        self.apply({"method": "none"})

    def apply(self, changes):
        made = rc.design(self.loop.given, changes)
        self.loop.switch(self.loop.prepare([made]))
        self.core.send(made, verb="try")

    def excite(self, burst):
        self.recorder.excite(burst[:, None])
        self.core.tell(f"burst {len(burst)} {' '.join(map(str, burst))}")


@pytest.mark.parametrize("changes", [{}, {"method": "classic"}, {"baseline": PI}, {"method": "none", "baseline": PI}])
@pytest.mark.parametrize("end", ["keep", "cancel", "silence"])
def test_a_trial_gives_the_record_and_the_commands_of_python_and_the_old_correction_comes_back(start, changes, end):
    both = Both(start, changes)
    learned = np.std(both.run(2500)[-140:])
    both.begin(patience=1)
    uncorrected = np.std(both.run(900)[-140:])
    for refused in ("freeze 1", "reset", "design 1 design0", "begin 1 axis"):
        with pytest.raises(rc.SettingsError, match="autotune is"):
            both.core.tell(refused)
    both.excite(0.01 * np.sin(np.arange(400) / 9))
    both.run(100)
    both.apply({"method": "harmonic", "harmonics": [1]})
    both.run(100)
    failure, values = both.core.read()
    ours, theirs = Record.of_rows(values.reshape(-1, row_width(1))), both.recorder.record()
    assert not failure
    for name in ("references", "measurements", "commands", "excitations"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))
    np.testing.assert_array_equal(ours.angles, ours.measurements)
    if end == "silence":
        both.run(499)
        assert both.core.ask("tend") == [""]
        both.run(2)
        assert both.core.ask("tend") == ["the plugin heard nothing from its client for 1 s"]
        with pytest.raises(rc.SettingsError, match="heard nothing"):
            both.core.tell("end 1")
    else:
        both.core.tell(f"end {int(end == 'keep')}")
    both.loop.end_trial(end == "keep")
    back = np.std(both.run(300)[-140:])
    assert end == "keep" or back < learned + 0.2 * uncorrected
    for each in (both.loop.reset, lambda: both.core.tell("reset")):
        each()
    both.run(100)


@pytest.mark.parametrize("tried", [False, True])
@pytest.mark.parametrize("changes", [{}, {"method": "classic", "baseline": PI}])
def test_after_a_deactivation_in_a_trial_the_old_design_starts_afresh_and_moves_nothing(start, changes, tried):
    both = Both(start, changes)
    both.run(700)
    both.begin()
    both.run(50)
    if tried:
        both.apply({"method": "harmonic", "harmonics": [2]})
    both.excite(np.full(400, 0.01))
    both.run(50)
    assert both.core.stop() == both.loop.stop() == pytest.approx([-2], abs=0.05)
    assert "deactivated" in both.core.ask("tend")[0]
    both.loop.end_trial(keep=False)
    both.core.tell("start topic")
    assert np.abs(both.run(700)).max() < 0.12
    assert both.core.diagnose()["axis"]["state"] == "learning"


def test_orders_that_the_cycle_has_not_seen_leave_no_trace(start):
    both = Both(start)
    both.run(700)
    both.core.tell("begin 10 axis")
    both.core.send(rc.design(DRIVE, {"method": "none"}), verb="try")
    both.core.tell("burst 2 1 1")
    both.core.tell("end 0")
    both.run(100)


def test_the_record_loses_no_row_round_its_ring_and_ends_if_it_is_not_read(start):
    core, values = start(changes={"method": "none"}), -2 + 1e-3 * np.sin(np.arange(40_000))
    core.play(values[:5])
    core.tell("begin 1 axis")
    heard = np.zeros(0)
    for part in np.split(values[:20_000], 4):
        core.play(part)
        while (rows := core.read(len(heard))[1]).size:
            heard = np.r_[heard, rows[1 :: row_width(1)]]
    np.testing.assert_array_equal(heard, values[:20_000])
    with pytest.raises(rc.SettingsError, match="row 0 is not in the record"):
        core.read(0)
    core.play(values[20_000:])
    failure, rows = core.read(len(heard))
    assert (failure, rows[1]) == ("the client has not kept up with the record", values[20_000])


@pytest.mark.parametrize("source", ["angle", "frequency", "trigger"])
def test_a_trial_records_the_phase_and_gives_it_to_what_was_set_aside(start, source):
    settings, calls = phased.SETTINGS[source], phased.recorded(source)[0].calls[:1500]
    joint, plain = settings["joints"][0], rc.design(settings, {"method": "none"})
    loop, core = rc.start(settings), start(settings, joints=[joint], angle_joints=[joint] * (source == "angle"))

    def run(part):
        expected = [loop.step(*arguments, **more)[0] for arguments, more in part]
        np.testing.assert_array_equal(core.replay(part), expected)

    run(calls[:700])
    core.tell(f"begin 10 {joint}")
    core.send(plain, verb="try")
    recorder = loop.begin_trial()
    loop.switch(loop.prepare([plain]))
    run(calls[700:1200])
    ours = Record.of_rows(core.read()[1].reshape(-1, row_width(1)))
    name = {"angle": "angles", "frequency": "frequencies", "trigger": "starts"}[source]
    assert np.isfinite(getattr(ours, name)).any()
    np.testing.assert_array_equal(getattr(ours, name), getattr(recorder.record(), name))
    core.tell("end 0")
    loop.end_trial(keep=False)
    run(calls[1200:])


def test_a_trial_refuses_what_would_move_the_machine(start):
    core = start()
    with pytest.raises(rc.SettingsError, match="waiting for a measurement"):
        core.tell("begin 10 axis")
    core.play([-2.0] * 3)
    core.tell("freeze 1")
    core.play([-2.0])
    with pytest.raises(rc.SettingsError, match="frozen"):
        core.tell("begin 10 axis")
    core.tell("freeze 0")
    core.play([-2.0])
    core.tell("begin 10 axis")
    for name, value in {"setpoint": 0.0, "command_limits": [-1.0, 1.0], "baseline": PI}.items():
        with pytest.raises(rc.SettingsError, match=f"axis: the settings differ in {name}"):
            core.send(rc.design(DRIVE, {"method": "none", name: value}), verb="try")
    with pytest.raises(rc.SettingsError, match="must be finite"):
        core.tell("burst 2 0 nan")
    assert core.play([-2.0] * 5)[2].tolist() == [-2.0] * 5


def test_a_speed_loop_with_no_plant_is_exported_uncertified_and_with_its_angle(tmp_path, capsys):
    speed = {"state_interface": "velocity", "command_interface": "effort", "baseline": PI}
    (path := tmp_path / "motor.yaml").write_text(yaml.safe_dump({"sample_rate": 500, "joints": ["shaft"], **speed}))
    assert main(["export", str(path), "--to", "c", "-o", str(tmp_path)]) == 2
    assert main(["export", str(path), "--to", "ros2_control", "-o", str(tmp_path)]) == 0
    assert "shaft: none, not certified" in capsys.readouterr().out
    written = yaml.safe_load((tmp_path / "controllers.yaml").read_text())
    assert written["repetitive_controller"]["ros__parameters"]["angle_joints"] == ["shaft"]


@pytest.mark.parametrize("case", together.CASES)
def test_coupled_joints_get_the_commands_of_python(case, link, tmp_path, request):
    (calls, _, commands), made = together.recorded(case), rc.design(together.settings_of(case))
    joints = [each.joint for each in made.joints]
    core = Core(link("drive"), tmp_path, made, joints, angle_joints=["shaft"] * len(joints) * (case == "angle"))
    request.addfinalizer(core.close)
    core.send(*made.joints)
    core.tell("start topic")
    lines = []
    for measurements, references, cues in calls:
        lines += [f"refer {place} {value}" for place, value in enumerate(references)]
        lines += ["cycle_start 0 /"] * cues["cycle_start"] + [f"frequency {cues.get('frequency')}"] * (
            "frequency" in cues
        )
        lines.append(f"cycle {round(1e9 / core.rate)} {' '.join(map(str, measurements + cues.get('angles', [])[:1]))}")
    found = np.array([answer.split()[2:] for answer in core.ask(*lines) if answer], float)
    np.testing.assert_allclose(found, commands, rtol=0, atol=1e-9)
