"""`phase.source: angle`."""

import functools
import math

import numpy as np
import pytest
from benches import rig, sliding_rms
from common import rms
from machines import TURN, Shaft

import repetitive_control as rc
from repetitive_control.cli.main import main


@functools.cache
def made(**changes):
    return rc.design(Shaft.SETTINGS, changes)


def fresh(**changes):
    return rc.ControlLoop([made(**changes)])


@functools.cache
def uncorrected(turns):
    return rms(Shaft().run(fresh(method="none"), 3, turns)[-2000:])


def learned(turns=2.0, shaft=None, loop=None):
    shaft, loop = shaft or Shaft(), loop or fresh()
    assert rms(shaft.run(loop, 24 / abs(turns), turns)[-2000:]) < 0.02 * uncorrected(turns)
    return shaft, loop


@pytest.mark.parametrize(("profile", "most"), [("constant", 0.055), ("ramp", 0.19 / 2), ("reversal", 0.31 / 2)])
@pytest.mark.parametrize("listed", [True, False])
def test_the_motor_with_measured_cogging(profile, most, listed):
    motor = rig("motor")
    settings = motor.SETTINGS | {"plant": motor.MODEL, "phase": {"source": "angle", "range": [0.2, 3.0]}}
    loop = rc.start(settings | ({"harmonics": motor.strongest_orders(40)} if listed else {}))
    left = motor.Motor().run(loop, motor.PROFILES[profile])
    print(f"{profile}: {left:.4f} rad/s")
    assert left <= most
    assert not loop.tripped


def test_naming_the_source_is_enough():
    settings = {name: value for name, value in Shaft.SETTINGS.items() if name not in ("phase", "harmonics")}
    errors = Shaft().run(rc.start(settings, {"phase.source": "angle"}), 15, lambda t: min(2 + t / 3, 5))
    assert rms(errors[-2000:]) < 0.1 * uncorrected(5.0)


@pytest.mark.parametrize("profile", ["constant", "ramp"])
def test_with_a_coarse_encoder_it_beats_the_table_too(profile, monkeypatch):
    motor = rig("motor")
    monkeypatch.setattr(motor, "COUNTS", 2048)
    settings = {"plant": motor.MODEL, "phase": {"source": "angle"}, "harmonics": motor.strongest_orders(40)}
    loops = rc.start(motor.SETTINGS | settings), motor.Yardstick()
    ours, table = (motor.Motor().run(each, motor.PROFILES[profile]) for each in loops)
    assert ours < table


def test_a_motor_that_sticks_and_slips_at_first_beats_the_table_too():
    motor = rig("motor")
    loop = rc.start(motor.SETTINGS | {"plant": motor.MODEL, "phase": {"source": "angle", "range": [0.1, 8.0]}})
    ours, table = (motor.Motor(2.5 * motor.COGGING).run(each, lambda _: 0.4) for each in (loop, motor.Yardstick()))
    assert ours < 0.5 * table


@pytest.mark.parametrize("turns", [2.0, -2.0, 15.0])
@pytest.mark.parametrize(
    "wrapped", [lambda true: true, lambda true: math.remainder(true, TURN), lambda true: true % TURN]
)
def test_either_direction_and_any_wrapping(turns, wrapped):
    errors = Shaft(angle=1e3).run(fresh(), max(24 / abs(turns), 4), turns, wrapped)
    assert rms(errors[-2000:]) < 0.02 * uncorrected(turns)


@pytest.mark.parametrize(
    ("latency", "counts_speed", "drag", "domain"),
    [(0, False, 0.5, "s"), (1, False, 0.5, "s"), (3, True, 0.5, "s"), (2, False, 0.5, "z"), (1, True, 100.0, "s")],
)
def test_what_was_learned_holds_through_a_reversal_with_any_lag_and_either_sensor(latency, counts_speed, drag, domain):
    rate, decay = 1000, math.exp(-drag / 1000)
    plant = {"domain": "s", "num": [1.0], "den": [1.0, drag], "delay": (latency + counts_speed / 2) / rate}
    if domain == "z":
        plant = {"domain": "z", "num": [(1 - decay) / drag], "den": [1.0, -decay] + [0.0] * latency}
    settings = {"sample_rate": rate, "state_interface": "velocity", "plant": plant, "harmonics": [1, 24]}
    settings |= {"baseline": {"kp": 120.0, "ki": 4000.0}, "phase": {"source": "angle", "range": [0.3, 6.0]}}
    references = 4 * TURN * np.r_[np.ones(6000), np.cos(np.linspace(0, np.pi, 2000))]

    def speeds(method, cogging):
        loop, waiting, record = rc.start(settings, {"method": method}), [0.0] * latency, []
        angle = speed = measured = 0.0
        for reference in references.tolist():
            waiting += loop.step([measured], [reference], angles=[angle])
            load = cogging * math.sin(24 * (angle + speed / (2 * rate)))
            before, speed = speed, decay * speed + (1 - decay) / drag * (waiting.pop(0) - load)
            angle += (before + speed) / (2 * rate)
            measured = (before + speed) / 2 if counts_speed else speed
            record.append(speed)
        return np.array(record[-2000:])

    smooth = speeds("none", 0.0)
    assert rms(speeds("auto", 100.0) - smooth) < 0.1 * rms(speeds("none", 100.0) - smooth)


def test_orders_that_pass_the_nyquist_frequency_drop_out_and_come_back():
    shaft, loop = learned()
    shaft.run(loop, 3, lambda t: min(2 + 15 * t, 35))
    assert loop.axes[0].controller.report()["fundamental"] == pytest.approx(35, rel=0.01)
    corrections = [(shaft.run(loop, 1 / 2000, 35.0), loop.axes[0].controller.correction)[1] for _ in range(2000)]
    spectrum = np.abs(np.fft.rfft(corrections)) / 1000
    assert spectrum[12 * 35] > 0.15
    assert spectrum[2000 - 36 * 35] < 0.002  # where it would be heard
    shaft.run(loop, 3, lambda t: max(35 - 15 * t, 2))
    assert rms(shaft.run(loop, 1)) < 0.05 * uncorrected(2.0)


def test_below_the_range_and_through_a_stall_it_plays_on_and_learns_nothing():
    shaft, loop = learned()
    shaft.run(loop, 2, lambda t: max(2 - t, 0.2))
    before = loop.axes[0].controller._follower()[3]
    assert rms(shaft.run(loop, 5, 0.2)) < 0.1 * uncorrected(0.2)
    shaft.run(loop, 2, lambda t: max(0.2 - t, 0))
    assert loop.status["shaft"].startswith("playing")
    assert loop.axes[0].controller._follower()[3] == before
    assert rms(shaft.run(loop, 3, lambda t: -min(t, 2))[-2000:]) < 0.05 * uncorrected(2.0)


def test_a_cam_follows_another_joints_linear_travel_with_a_gear_between():
    plant = {"domain": "z", "num": [0.5], "den": [1.0, -0.5]}
    cam = {"harmonics": [1, 2.5], "phase": {"source": "angle", "joint": "belt", "travel": 0.3, "range": [1, 10]}}
    loop = rc.start(
        {
            "sample_rate": 500,
            "joints": ["belt", "knife"],
            "plant": plant,
            "joint": {"knife": cam, "belt": {"method": "none"}},
        }
    )
    travel, knife, errors = np.cumsum(np.linspace(0.6, 1.8, 8000)) / 500, 0.0, []
    for position in travel:
        errors.append(knife + 0.1 * math.sin(TURN * position / 0.3) + 0.05 * math.cos(2.5 * TURN * position / 0.3))
        knife += 0.5 * (loop.step([position, errors[-1]], [position, 0.0], angles=[position, knife])[1] - knife)
    assert rms(errors[-1000:]) < 0.002


CHANCE = np.random.default_rng(0)
FAULTS = {
    "missing": lambda true: None,
    "stale": lambda true: 1.0,
    "wild": lambda true: CHANCE.uniform(0, TURN),
    "absurd": lambda true: 1e300,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_angle_is_reported_and_does_no_harm(fault):
    shaft, loop = learned()
    errors = shaft.run(loop, 3, angle=FAULTS[fault])
    assert loop.status["shaft"].startswith("no phase")
    assert sliding_rms(errors, 1000)[1000:].max() < 1.02 * uncorrected(2.0)
    assert rms(shaft.run(loop, 12)[-2000:]) < 0.03 * uncorrected(2.0)


def test_single_bad_angles_and_a_gap_cost_nothing_that_was_learned():
    shaft, loop = learned()
    errors = shaft.run(loop, 2, angle=lambda true: CHANCE.choice([true, math.nan, true + 1.3], p=[0.96, 0.02, 0.02]))
    assert rms(errors) < 0.05 * uncorrected(2.0)
    shaft.run(loop, 0.7, angle=FAULTS["missing"])
    assert rms(shaft.run(loop, 1)[600:]) < 0.15 * uncorrected(2.0)


def test_an_encoder_that_slips_is_learned_afresh():
    shaft, loop = learned()
    errors = shaft.run(loop, 12, angle=lambda true: true + TURN / 24)
    assert sliding_rms(errors, 1000).max() < 1.1 * uncorrected(2.0)
    assert rms(errors[-2000:]) < 0.03 * uncorrected(2.0)


@pytest.mark.parametrize("swing", [0.0, 1.0])
def test_the_guard_stops_it_when_the_drive_gets_late(swing):
    shaft, loop = learned(10.0)
    shaft.waiting *= 3
    errors = shaft.run(loop, 30, lambda t: 10 + swing * math.sin(t))
    assert loop.tripped == ["shaft"]
    assert sliding_rms(errors, 200).max() < 2 * uncorrected(10.0)


@pytest.mark.parametrize(
    "changes", [{"harmonics": [1, 6, 12, 18, 24, 36]}, {"baseline.kp": 0.3}, {"plant.delay": 0.0008}]
)
def test_a_retune_keeps_what_was_learned(changes):
    shaft, loop = learned()
    loop.retune(changes)
    assert np.abs(shaft.run(loop, 1)).max() < 0.1 * uncorrected(2.0)


def test_freeze_reset_and_a_change_of_source():
    shaft, loop = learned()
    loop.freeze()
    assert rms(shaft.run(loop, 3, lambda t: min(2 + t, 3))[-2000:]) < 0.05 * uncorrected(3.0)
    loop.freeze(False)
    shaft.run(loop, 1)
    loop.retune({"phase.source": "clock", "method": "none"})
    errors = shaft.run(loop, 3)
    assert rms(errors[:10]) < 0.2 * uncorrected(2.0)
    assert rms(errors[-1000:]) == pytest.approx(uncorrected(2.0), rel=0.02)
    loop.retune({"phase.source": "angle", "method": "auto"})
    learned(shaft=shaft, loop=loop)
    loop.reset()
    assert rms(shaft.run(loop, 0.3)[200:]) > 0.7 * uncorrected(2.0)


def test_what_was_learned_survives_a_restart_and_makes_a_table(tmp_path, capsys):
    settings = Shaft.SETTINGS | {"state_file": str(tmp_path / "state.json")}
    learned(loop=rc.start(settings))[1].save()
    loop = rc.start(settings, {"baseline.kp": 0.22})
    assert rms(Shaft(angle=2.5).run(loop, 2)[1000:]) < 0.15 * uncorrected(2.0)
    assert loop.status["shaft"] == "learning"
    assert "phase.travel" in rc.start(settings, {"phase.travel": 1.0}).axes[0].restored

    assert main(["table", settings["state_file"], "-o", str(tmp_path / "table.csv"), "--points", "256"]) == 0
    angles, table = np.loadtxt(tmp_path / "table.csv", delimiter=",", skiprows=1).T
    load = sum((amplitude * np.exp(1j * order * angles)).real for order, amplitude in Shaft.LOAD.items())
    assert rms(table - load) < 0.03 * rms(load)
    assert main(["table", settings["state_file"], "-o", str(tmp_path / "table.csv"), "--points", "64"]) == 2
    assert "to hold order 36" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"phase.range": [3, 1]}, r"must be \[lowest, highest\]"),
        ({"phase.range": [60, 3000]}, "turns a second"),
        ({"fundamental": 50.0}, "outside phase.range"),
        ({"method": "pff"}, "it is auto or harmonic"),
        ({"family.b.fundamental": 3.0}, "families"),
        ({"baseline.kp": 30.0}, "not stable|unstable"),
    ],
)
def test_bad_settings_are_named(changes, message):
    with pytest.raises(rc.SettingsError, match=message):
        rc.start(Shaft.SETTINGS, changes)
