"""What autotune promises of any machine: it is gentle, says what it did, and leaves things as they were if it fails."""

import re
from pathlib import Path

import numpy as np
import pytest
from common import rms, servo
from scipy import signal
from tuning_bench import Drives, Tuned, recorded, tuned_drives

import repetitive_control as rc

UNCORRECTED = 0.1 * np.sqrt((1 + 1 / 4 + 1 / 9) / 2)
MODEL = {"plant": servo(delay=0.002), "fundamental": 7.3, "harmonics": [1, 2, 3]}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    return *tuned_drives(folder), folder


def test_one_call_leaves_less_than_the_sensors_noise(plain):
    drives, tuned, _ = plain
    assert drives.run(tuned, 500) < drives.noise
    assert list(dict.fromkeys(filter(None, tuned.phases))) == ["listening", "exciting", "learning"]


def test_a_drive_far_from_zero_stays_where_it_is(plain):
    drives, tuned, _ = plain
    assert np.abs(np.array(tuned.commands) - 40).max() < 0.5
    periods = np.array_split(np.array(drives.errors)[tuned.during("exciting")], tuned.during("exciting").sum() // 137)
    assert max(map(rms, periods)) < 1.2 * UNCORRECTED


def test_the_excitation_starts_tiny_and_keeps_to_the_band_of_the_error(plain):
    excitation = recorded(plain[2])["excitation"]
    excitation = excitation[excitation.nonzero()[0][0] :]
    assert np.abs(excitation[:128]).max() < 0.01 * UNCORRECTED
    power, hertz = np.abs(np.fft.rfft(excitation)) ** 2, np.fft.rfftfreq(excitation.size, 1 / 500)
    assert power[(hertz > 7.3 / 4) & (hertz < 21.9 * 3)].sum() > 0.95 * power.sum()


def test_the_measured_response_is_the_drives(plain):
    hertz, real, imag = np.loadtxt(plain[2] / "response.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2)).T
    held = signal.cont2discrete((MODEL["plant"]["num"], MODEL["plant"]["den"]), 1 / 500)
    true = signal.freqz(np.r_[0, held[0][0]], held[1], hertz, fs=500)[1]
    assert np.abs((real + 1j * imag) / true - 1)[hertz < 30].max() < 0.15


def test_the_summary_gives_the_error_before_and_after_with_its_constant_part(tmp_path):
    drives = Drives()
    drives.sensor = lambda positions: positions - 0.05
    summary = tuned_drives(tmp_path, drives)[1].tuning.summary
    figures = re.search(r"RMS went from (\S+) to (\S+), and its constant part from (\S+) to (\S+),", summary)
    before, after, constant, constant_after = map(float, figures.groups())
    assert (before, constant) == pytest.approx((np.hypot(UNCORRECTED, 0.05), 0.05), rel=0.05)
    assert after == pytest.approx(drives.noise, rel=0.3)
    assert abs(constant_after) < 0.001
    assert "multiples of 7.3" in summary
    assert "Most of the rest does not repeat" in summary


def test_its_settings_load_from_any_folder_and_after_a_move(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tuned_drives(Path("relative/tuned"))
    moved = (tmp_path / "relative/tuned").rename(tmp_path / "has moved")
    monkeypatch.chdir(tmp_path / "relative")
    drives, loop = Drives(), rc.start(moved / "settings.yaml")
    drives.run(loop, 3000)
    assert drives.run(loop, 500) < drives.noise


@pytest.mark.parametrize(
    ("name", "order", "most"), [("amplitude", 0, 0.02), ("max_speed", 1, 2), ("max_acceleration", 2, 200)]
)
def test_the_excitation_keeps_to_its_bounds(tmp_path, name, order, most):
    tuned_drives(tmp_path, autotune={name: most})
    assert 0.5 * most < np.abs(np.diff(recorded(tmp_path)["excitation"], order)).max() * 500**order <= most * 1.0001


def test_the_commands_keep_to_limits_that_are_close(tmp_path):
    _, tuned = tuned_drives(tmp_path, command_limits=[39.0, 40.1])
    assert np.max(tuned.commands) == 40.1
    assert "at command_limits" in tuned.tuning.summary


def test_it_backs_off_where_the_response_stops_being_proportional(tmp_path):
    def peaks(folder, limit):
        drives = Drives(noise=0.003)
        tuned = Tuned(drives.settings(), folder)
        drives.shape = lambda moves: moves.clip(-limit, limit) if tuned.phase == "exciting" else moves
        tuned.finish(lambda: drives.run(tuned))
        excitation = np.abs(recorded(folder)["excitation"])
        return excitation[excitation.nonzero()[0][-1] - 500 :].max(), excitation.max()

    free, _ = peaks(tmp_path / "free", np.inf)
    last, highest = peaks(tmp_path / "saturates", free / 5)
    assert last < 0.8 * highest
    assert last < 0.7 * free


def test_it_waits_for_a_machine_that_has_yet_to_start(tmp_path):
    drives = Drives(size=0.0, noise=0.0)
    tuned = Tuned(drives.settings(), tmp_path)
    drives.run(tuned, 3 * drives.RATE)
    drives.size, drives.noise = 0.1, 0.002
    tuned.finish(lambda: drives.run(tuned))
    assert drives.run(tuned, 500) < drives.noise


# Several joints


def test_joints_that_hardly_move_each_other_learn_apart(tmp_path):
    drives, tuned = tuned_drives(tmp_path, Drives((40.0, -30.0), [[1, 0.05], [0.05, 1]]))
    assert "learn apart" in tuned.tuning.summary
    assert drives.run(tuned, 500).max() < drives.noise


def test_joints_that_would_diverge_apart_learn_together(tmp_path):
    drives, tuned = tuned_drives(tmp_path, Drives((40.0, -30.0), [[1, 1.5], [1.5, 1]]))
    assert "coupled" in tuned.tuning.summary
    assert np.abs(np.array(tuned.commands) - drives.homes).max() < 0.5
    assert drives.run(tuned, 500).max() < drives.noise


@pytest.mark.parametrize("coupling", [0.0, 1.5])
def test_a_joint_that_does_not_respond_is_named_and_the_others_are_tuned(tmp_path, coupling):
    drives = Drives((40.0, -30.0, 5.0), [[1, coupling, 0], [coupling, 1, 0], [0, 0, 0]])
    summary = tuned_drives(tmp_path, drives)[1].tuning.summary
    assert re.search(r"^c: .*learns nothing.*does not respond", summary, re.M)
    assert rms(np.array(drives.errors)[-100:, :2]) < drives.noise


def test_a_joint_that_runs_away_goes_back_to_its_baseline_and_the_other_learns(tmp_path):
    drives = Drives((40.0, -30.0))
    tuned = Tuned(drives.settings(), tmp_path)
    drives.shape = lambda moves: moves * [1, -1 if tuned.phase == "learning" else 1]
    assert re.search(r"^b: .*learns nothing.*error grew", tuned.finish(lambda: drives.run(tuned)), re.M)
    drives.run(tuned, 500)
    assert drives.run(tuned, 685) == pytest.approx([0, UNCORRECTED], abs=drives.noise)


def test_a_joint_at_a_limit_of_its_own_goes_back_to_its_baseline_before_it_has_wound_up(tmp_path):
    drives = Drives((40.0, -30.0))
    tuned = Tuned(drives.settings(), tmp_path)
    drives.shape = lambda moves: moves.clip([-9, -0.02], [9, 0.02]) if tuned.phase == "learning" else moves
    assert re.search(r"^b: .*learns nothing.*does not follow", tuned.finish(lambda: drives.run(tuned)), re.M)
    moves = np.array(tuned.commands) - drives.homes
    assert np.abs(moves[:, 1]).max() < 4 * np.abs(moves[-500:, 0]).max()
    assert not moves[-100:, 1].any()


def test_a_design_that_is_too_bold_gets_a_gentler_try(tmp_path):
    drives = Drives()
    tuned = Tuned(drives.settings(), tmp_path)
    drives.shape = lambda moves: moves * (25 if tuned.phase not in ("listening", "exciting") else 1)
    assert "slowed after a first try" in tuned.finish(lambda: drives.run(tuned))
    drives.run(tuned, 1000)
    assert drives.run(tuned, 500) < 0.1 * UNCORRECTED


# Failures


@pytest.mark.parametrize(
    ("machine", "settings", "cause"),
    [
        ({"shape": lambda moves: 0 * moves}, {}, "does not respond.*disconnected"),
        ({"sensor": lambda positions: 0 * positions + 40}, {}, "sensor reads a constant 40"),
        ({"sensor": lambda positions: np.where(positions > 40.05, np.nan, positions)}, {}, "sensor lost|has stopped"),
        ({"size": 0.0}, {"autotune": {"listening_time": 4}}, "no periodic error in 4 s"),
        (
            {"homes": np.zeros(1)},
            {"command_limits": None, "baseline": {"ki": 5.0}},
            "set autotune.amplitude or command_",
        ),
    ],
    ids=["actuator", "dead sensor", "lost samples", "nothing to do", "no bound"],
)
def test_it_fails_with_the_cause_and_keeps_the_record(tmp_path, machine, settings, cause):
    drives = Drives()
    vars(drives).update(machine)
    tuned = Tuned(drives.settings(**settings), tmp_path)
    while not tuned.tuning.done:
        drives.run(tuned)
    assert not tuned.tuning.succeeded
    assert re.search(cause, tuned.tuning.summary)
    assert recorded(tmp_path).size > 10
    assert not (tmp_path / "settings.yaml").exists()


def test_an_error_that_only_stops_repeating_is_no_success(tmp_path):
    drives, chance = Drives(), np.random.default_rng(2)
    tuned = Tuned(drives.settings(), tmp_path)
    drives.sensor = lambda positions: positions + (tuned.phase == "learning") * chance.normal(0, 0.8 * UNCORRECTED)
    while not tuned.tuning.done:
        drives.run(tuned)
    assert "did not fall" in tuned.tuning.summary


def test_a_folder_that_cannot_be_made_is_named_and_nothing_changes(tmp_path):
    (tmp_path / "file").touch()
    drives = Drives()
    tuned = Tuned(drives.settings(**MODEL))
    drives.run(tuned, 3000)
    tuned.begin(tmp_path / "file/tuned")
    assert tuned.tuning.done
    assert str(tmp_path / "file") in tuned.tuning.summary
    assert drives.run(tuned) < drives.noise


@pytest.mark.parametrize(
    ("phase", "factor", "cause"),
    [
        *((phase, None, "cancelled") for phase in ("listening", "exciting", "learning")),
        ("learning", -1, "error grew"),
        ("learning", 0, "did not fall"),
    ],
)
def test_the_old_settings_and_their_correction_come_back(tmp_path, phase, factor, cause):
    drives = Drives()
    tuned = Tuned(drives.settings(**MODEL, method="harmonic", harmonic={"settling_periods": 60.0}))
    drives.run(tuned, 6000)
    given = dict(tuned.loop.given.given)
    tuned.begin(tmp_path)
    drives.shape = lambda moves: moves * (factor if factor is not None and tuned.phase == phase else 1)
    while not tuned.tuning.done:
        drives.run(tuned, 10)
        if factor is None and tuned.during(phase).sum() > 300:
            tuned.tuning.cancel()
    assert cause in tuned.tuning.summary
    assert tuned.loop.given.given == given
    drives.run(tuned, 200)  # in three periods a new start would not have removed a third
    assert drives.run(tuned) < 0.1 * UNCORRECTED
    assert np.abs(drives.errors).max() < 10 * UNCORRECTED
