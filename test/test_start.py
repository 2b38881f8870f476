"""`rc.start`, and the moves that nobody asks for."""

import math

import numpy as np
import pytest
from benches import ServoBench
from common import CONFIG, HeldPlant, Plant, add_on, rms, servo, sines

import repetitive_control as rc

DRIVE = add_on(joints=["axis"], method="harmonic")
PI = {"kp": 0.1, "ki": 5.0}


class Drive:
    """A position drive that stands far from zero, and holds its last command."""

    def __init__(self, position=-2.0, gain=1.0, resolution=0.0):
        self.plant, self.resolution = HeldPlant(servo(gain=gain, delay=0.004), 500, 1), resolution
        self.hold([position / gain], 300)

    def hold(self, commands, samples=100):
        for _ in range(samples):
            self.plant.step(commands[0])
        return self.plant.output

    def run(self, loop, samples, reference=None, disturbance=0.0):
        positions = []
        for added in np.broadcast_to(disturbance, samples):
            positions.append(self.plant.output + added)
            measured = self.resolution * round(positions[-1] / self.resolution) if self.resolution else positions[-1]
            self.plant.step(*loop.step([measured], None if reference is None else [reference]))
        return np.array(positions)


def test_with_no_plant_it_runs_the_baseline_or_passes_the_reference_on():
    assert rc.start({"sample_rate": 100, "joints": ["a", "b"]}).step([1.0, 2.0], [3.0, None]) == [3.0, 2.0]
    assert rc.start({"sample_rate": 100, "baseline": {"kp": 2.0}}).step([1.0], [3.0]) == [4.0]


def test_step_takes_arrays_and_the_arguments_of_the_contract():
    loop = rc.start(DRIVE)
    assert loop.step(np.array([1.0]), np.array([1.0]), angles=(0.0,), frequency=7.0, cycle_start=True) == [1.0]
    assert loop.step(references=[1], measurements=[None]) == loop.step([math.nan]) == [1.0]
    assert (loop.tripped, loop.fault, loop.status) == ([], "", {"axis": "learning"})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"measurements": [1.0, 2.0]}, "measurements: has 2 values for 1 joints"),
        ({"measurements": 1.0}, "measurements: must be a sequence"),
        ({"measurements": [5.0], "references": []}, "references: has 0 values"),
        ({"measurements": [5.0], "references": [9.0], "angles": ["x"]}, "must be real number"),
        ({"measurements": [5.0], "angle": [0.0]}, "'angle'"),
    ],
)
def test_bad_arguments_are_named_and_change_nothing(arguments, message):
    loop = rc.start(DRIVE)
    with pytest.raises((TypeError, ValueError), match=message):
        loop.step(**arguments)
    assert loop.step([1.0]) == [1.0]


def test_a_joint_with_several_commands_a_sample_gets_a_list_of_them():
    path = CONFIG / "stage_mr_fmdob.yaml"
    loop, controller = rc.start(path), rc.design(path).controller()
    for measurement in sines([2376], 2640, 50):
        assert loop.step([measurement]) == [[controller.step(value) for value in (measurement, None, None, None)]]


def test_a_refused_retune_leaves_the_loop_as_it_was():
    loop, twin = rc.start(DRIVE), rc.start(DRIVE)
    refusals = [
        ({"baseline.kp": 50.0}, "unstable"),
        ({"joints": ["x"]}, "cannot change"),
        ({"harmonix": 1}, "harmonics"),
    ]
    for (changes, cause), measurements in zip(refusals, np.split(sines([7.3], 500, 300)[:, None], 3), strict=True):
        with pytest.raises(rc.SettingsError, match=cause):
            loop.retune(changes)
        assert [loop.step(row) for row in measurements] == [twin.step(row) for row in measurements]


def test_retunes_add_up_and_reach_each_joint():
    loop = rc.start(DRIVE, {"joints": ["x", "y"], "joint.y.method": "classic"})
    loop.retune({"joint.x.method": "none"})
    loop.retune({"fundamental": 5.0})
    assert [(each.method, each.problem.fundamental) for each in loop.designs] == [("none", 5.0), ("classic", 5.0)]


@pytest.mark.parametrize("method", ["none", "harmonic", "classic", "plug_in", "pole_placement", "pff"])
@pytest.mark.parametrize(
    ("changes", "gain"),
    [
        ({"baseline": PI}, 1.0),
        ({"baseline.kp": 0.1}, 1.0),
        ({"plant": servo(gain=0.96, delay=0.003)}, 1.0),
        ({"plant": servo(gain=1.1, delay=0.003), "baseline": PI}, 1.0),
        ({"plant": servo(gain=-3.0, delay=0.003)}, -3.0),
        ({"plant": servo(gain=2.0, delay=0.003), "baseline": PI}, 2.0),
        ({"plant": servo(gain=0.96, delay=0.003), "plant.static_gain": 0.96}, 0.96),
    ],
)
@pytest.mark.parametrize("reference", [None, -2.0])
def test_starting_and_stopping_move_no_position_drive(method, changes, gain, reference):
    loop, drive = rc.start(DRIVE, {"method": method, **changes}), Drive(gain=gain)
    for _ in range(3):
        assert drive.run(loop, 300, reference) == pytest.approx(-2.0, abs=1e-6)
        assert drive.hold(loop.stop()) == pytest.approx(-2.0, abs=1e-6)


def test_a_baseline_with_no_plant_holds_a_position_drive_but_sends_no_position_as_a_torque():
    settings = {"sample_rate": 500}
    assert rc.start(settings, {"baseline": PI}).step([-2.0]) == [-2.0]
    for changes in ({"baseline": {"kp": 100.0, "ki": 500.0}}, {"baseline": PI, "command_interface": "effort"}):
        loop = rc.start(settings, changes)
        assert loop.step([-2.0]) == loop.stop() == [0.0]


def test_a_safe_command_that_was_given_wins_and_other_machines_get_zero():
    for changes, safe in [
        ({"safe_command": 0.0}, 0.0),
        ({"safe_command": 0.3}, 0.3),
        ({"state_interface": "velocity"}, 0),
    ]:
        loop = rc.start(DRIVE, {"baseline": PI, **changes})
        loop.step([-2.0])
        assert loop.stop() == [safe]


def test_after_a_move_under_a_baseline_the_drive_stays_where_it_is():
    loop, drive = rc.start(DRIVE, {"baseline": PI, "method": "classic"}), Drive()
    drive.run(loop, 1)
    assert drive.run(loop, 4000, 1.0)[-1] == pytest.approx(1.0, abs=1e-3)
    assert drive.hold(loop.stop()) == pytest.approx(1.0, abs=1e-3)


@pytest.mark.parametrize("gain", [1.0, 0.96])
def test_a_restart_after_a_move_stays_put_whether_or_not_the_models_gain_is_true(gain):
    loop, drive = rc.start(DRIVE, {"plant": servo(gain=0.96, delay=0.003), "method": "none"}), Drive(0.0, gain)
    drive.run(loop, 300, 2.0)
    for _ in range(3):
        stands = drive.hold(loop.stop())
        assert drive.run(loop, 200) == pytest.approx(stands, abs=0.005)


@pytest.mark.parametrize(
    "changes",
    [
        {"plant.num": servo(gain=0.96)["num"]},
        {"plant.num": servo(gain=1.4)["num"], "method": "classic"},
        {"baseline": PI},
        {"baseline": PI, "method": "pff"},
    ],
)
def test_a_swap_of_models_or_baselines_moves_no_position_drive(changes):
    loop, drive = rc.start(DRIVE), Drive()
    for each in (changes, {"plant.num": servo()["num"], "baseline.kp": None, "baseline.ki": None}):
        drive.run(loop, 100)
        loop.retune(each)
        assert drive.run(loop, 1500) == pytest.approx(-2.0, abs=1e-6)
    assert drive.hold(loop.stop()) == pytest.approx(-2.0, abs=1e-6)


@pytest.mark.parametrize("baseline", [None, PI])
@pytest.mark.parametrize("references", [None, [0.0, -2.0]])
def test_a_drive_that_starts_outside_its_limits_gets_no_command(baseline, references):
    loop = rc.start(DRIVE, {"joints": ["x", "y"], "command_limits": [-1.5, 1.5], "baseline": baseline})
    for _ in range(2):
        with pytest.raises(
            rc.SettingsError, match=r"outside command_limits: y: it is at -2, and they are \[-1.5, 1.5\]"
        ):
            loop.step([0.0, -2.0], references)
    assert math.isnan(loop.stop()[1])
    loop.retune({"command_limits": [-3, 3]})
    assert loop.step([0.0, -2.0], references) == [0.0, -2.0]


def test_a_reference_within_the_limits_brings_it_in_and_a_speed_may_start_anywhere():
    limited = {"command_limits": [-1.5, 1.5], "method": "none"}
    assert rc.start(DRIVE, limited).step([-2.0], [1.0]) == [1.0]
    assert rc.start(DRIVE, {**limited, "state_interface": "velocity"}).step([-2.0]) == [-1.5]


def test_before_the_first_measurement_no_command_is_made_up():
    loop = rc.start(DRIVE)
    assert math.isnan(loop.step([None])[0])
    assert math.isnan(loop.step([1e9])[0])
    assert loop.status["axis"].startswith("waiting")
    assert loop.step([None], [-2.0]) == [-2.0]
    assert rc.start(DRIVE, {"command_limits": [-1e5, 1e5]}).step([5e4]) == [5e4]


@pytest.mark.parametrize("cause", ["stop", "timeout"])
def test_a_restart_forgets_the_old_reference(cause):
    loop = rc.start(DRIVE)
    Drive(0.9).run(loop, 300, 1.0, sines([7.3], 500, 300, 0.1))
    if cause == "stop":
        assert loop.stop() == [1.0]
    else:
        commands = [loop.step([None])[0] for _ in range(300)]
        assert commands[249] != 1.0
        assert commands[250:] == [1.0] * 50
        assert loop.fault.startswith("stale sensor: axis")
    assert loop.step([-1.2]) == [-1.2]
    assert not loop.fault


def test_while_the_sensor_is_stale_a_reference_moves_nothing():
    loop = rc.start(DRIVE, {"joints": ["x", "y"]})
    loop.step([-2.0, 1.0])
    commands = [loop.step([-2.0, None], [-2.0, 1.0 + max(k - 300, 0)]) for k in range(400)]
    assert commands[-1] == [-2.0, 1.0]
    assert [text.split(":")[0] for text in loop.status.values()] == ["stopped", "stale sensor"]


@pytest.mark.parametrize("changes", [{}, {"method": "classic"}, {"baseline": PI}, {"command_limits": [-3.14, 3.14]}])
def test_a_sensor_that_keeps_one_value_while_the_command_moves_is_stale(changes):
    bench = ServoBench(rc.design(DRIVE, changes), noise=1e-4, amplitudes=0.1)
    bench.run(40)
    loop, stuck = bench.loop, -bench.errors[-1] * bench.uncorrected + 1e-4
    commands = [loop.step([stuck], [0.0])[0] for _ in range(600)]
    assert "kept one value" in loop.fault
    assert np.ptp(commands[:250]) > 0.1
    assert commands[300:] == pytest.approx([0.0] * 300, abs=1e-3)
    loop.step([stuck + 1e-4])
    assert not loop.fault


@pytest.mark.parametrize("changes", [{}, {"baseline": PI}])
def test_a_sensor_that_is_dead_from_the_start_is_stale_once_the_reference_has_moved(changes):
    loop = rc.start(DRIVE, changes)
    for _ in range(2000):
        loop.step([-2.0])
    assert not loop.fault
    for _ in range(450):
        loop.step([-2.0], [-1.0])
    assert "kept one value" in loop.fault


@pytest.mark.parametrize("changes", [{}, {"method": "classic"}, {"baseline": PI}])
@pytest.mark.parametrize("ripple", [0.0, 0.2])
@pytest.mark.parametrize(("position", "resolution"), [(-2.0, 0.05), (0.0, 0.01), (0.0, 0.05)])
def test_a_coarse_encoder_at_rest_is_not_stale(changes, ripple, position, resolution):
    loop, drive = rc.start(DRIVE, changes), Drive(position, resolution=resolution)
    for disturbance in np.split(sines([7.3], 500, 8000, ripple), 800):
        drive.run(loop, 10, position + 0.3 * resolution, disturbance)
        assert (loop.fault, loop.tripped) == ("", [])


def test_a_motor_that_stalls_is_not_stale():
    loop = rc.start(CONFIG / "pump_harmonic.yaml")
    assert [loop.step([speed])[0] for speed in [3.0, 2.0, 1.0] + [0.0] * 200][-1] > 5


@pytest.mark.parametrize("edge", [math.pi, 2 * math.pi])
@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("wraps_too", [False, True])
def test_an_angle_that_wraps_is_an_error_that_names_the_setting(edge, direction, wraps_too):
    def wrapped(angle):
        return (angle - edge) % (2 * math.pi) + edge - 2 * math.pi

    def turn(loop):
        for angle in edge - math.pi + direction * 0.02 * np.arange(1000):
            loop.step([wrapped(angle - 0.03 * direction)], [wrapped(angle) if wraps_too else angle])

    loop = rc.start(DRIVE)
    with pytest.raises(rc.SettingsError, match="wrapped angle: axis.*continuous"):
        turn(loop)
    with pytest.raises(rc.SettingsError, match="continuous"):
        loop.step([0.0])
    loop.retune({"continuous": True})
    turn(loop)
    assert not loop.fault


def test_one_wild_sample_of_a_turn_and_a_step_of_that_size_are_no_wrap():
    loop = rc.start(DRIVE)
    for measurement in [3.13] * 50 + [-3.13] + [3.13] * 50:
        loop.step([measurement])
    assert Drive(-3.14).run(rc.start(DRIVE, {"method": "none"}), 200, 3.14)[-1] == pytest.approx(3.14)


def test_freeze_and_reset():
    bench = ServoBench(rc.design(DRIVE), noise=0.0)
    bench.run(80)
    bench.loop.freeze()
    bench.run(20, size=1.5)
    assert bench.left(size=1.5) == pytest.approx(0.5, abs=0.01)
    assert bench.loop.status == {"axis": "frozen"}
    bench.loop.reset()
    bench.run(1)
    assert bench.left(10) == pytest.approx(1, abs=0.01)
    bench.loop.freeze(False)
    bench.run(60)
    assert bench.left() < 0.01


def test_a_forward_model_that_starts_in_a_running_loop_gives_no_kick():
    path = CONFIG / "vibration_pff.yaml"
    loop, settings = rc.start(path, {"method": "none"}), rc.design(path).settings
    plant = Plant(settings["plant.num"], settings["plant.den"])
    measurements = []
    for k, disturbance in enumerate(sines([25], 100, 400)):
        if k == 101:
            loop.retune({"method": "pff"})
        if k == 250:
            loop.reset()
        measurements.append(plant.output + disturbance)
        plant.step(*loop.step(measurements[-1:]))
    assert np.abs(measurements).max() < 1.3
    assert rms(measurements[-50:]) < 0.01


class Tuned(Drive):
    def __init__(self):
        super().__init__()
        self.loop = rc.start({"sample_rate": 500, "joints": ["axis"], "command_limits": [-3, 3], "setpoint": -2.0})
        self.disturbances = iter(
            np.split(sines([13.7], 500, 60_000, 0.05) + np.random.default_rng(0).normal(0, 1e-4, 60_000), 600)
        )

    def left(self):
        return np.std(self.run(self.loop, 100, None, next(self.disturbances))) / (0.05 / 2**0.5)


def test_autotune_goes_on_while_the_caller_steps(tmp_path):
    drive = Tuned()
    tuning = drive.loop.autotune(tmp_path / "tuned")
    with pytest.raises(rc.SettingsError, match="autotune is running"):
        drive.loop.retune({"method": "none"})
    while not tuning.done:
        drive.left()
    assert tuning.succeeded
    assert "13.7 Hz" in tuning.summary
    drive.loop.retune({"harmonic.settling_periods": 20})
    assert drive.left() < 0.05
    assert rc.start(tmp_path / "tuned/settings.yaml").designs[0].method == "harmonic"


def test_a_stop_cancels_autotune(tmp_path):
    drive = Tuned()
    tuning = drive.loop.autotune(tmp_path)
    while not tuning.progress.startswith("exciting"):
        drive.left()
    assert drive.loop.stop() == [-2.0]
    assert (tuning.done, tuning.succeeded, tuning.summary) == (True, False, "Autotune failed: the loop was stopped.")
    assert drive.loop.step([-2.0]) == [-2.0]
