"""The verb identify: the matrix of coupled joints, and its warnings of lines that it has dropped."""

import re
import shlex

import numpy as np
import pytest
from benches import rig
from common import ROOT, rms
from coupled_machines import PERIOD, RATE, TABLE, CoupledBench, CoupledTruth, coupled
from scipy.signal import butter, lfilter
from test_identify import MIRROR, report

import repetitive_control as rc
from repetitive_control.cli.main import main
from repetitive_control.identify.excitation import excitation
from repetitive_control.recordings.response_matrix import read_response_matrix
from repetitive_control.recordings.response_writer import write_columns, write_response

# The first joint moves the second, and the second does not move the first.
PLANT = CoupledTruth.of_modes([30, 50], [0.5, 0.7], np.array([[1, 0], [0.8, 1]]), np.eye(2), 0.002)
BOTH = "run_1.csv run_2.csv --period 512 --input ua --input ub --output ya --output yb"


class Player:
    def __init__(self, rows):
        self.rows = iter(rows)

    def step(self, *_, **__):
        return next(self.rows)


@pytest.fixture
def runs(tmp_path, monkeypatch, capsys):
    """The recordings of the experiments that the manual makes."""
    monkeypatch.chdir(tmp_path)
    make, *_ = commands = re.findall(r"^repetitive-control (.*)", (ROOT / "docs/coupling.md").read_text(), re.M)
    assert main(shlex.split(make)) == 0
    for run in (1, 2):
        time, *played = np.loadtxt(f"excitation_{run}.csv", delimiter=",", skiprows=1).T
        errors, _ = CoupledBench(PLANT, RATE).run(Player(np.transpose(played)), time.size)
        measured = np.random.default_rng(run).normal(-errors, 1e-4).T
        write_columns(
            f"run_{run}.csv", dict(zip(["time", "ua", "ub", "ya", "yb"], [time, *played, *measured], strict=True))
        )
    capsys.readouterr()
    return commands[1:]


def test_the_commands_of_the_manual_write_a_matrix_from_which_the_joints_learn(runs, tmp_path):
    (settings,) = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/coupling.md").read_text(), re.S)
    (tmp_path / "coupled.yaml").write_text(settings)
    assert [main(shlex.split(command)) for command in runs] == [0, 0]
    hz, found = read_response_matrix("plant.csv", ["a", "b"])
    assert hz[-1] > 0.8 * RATE / 2  # though one entry is nothing but noise
    assert np.abs(found - PLANT.response(hz, RATE)).max() < 0.01
    errors, _ = CoupledBench(PLANT, RATE).run(rc.start("coupled.yaml"), 60 * PERIOD, np.zeros((1, 2)), TABLE[:, :2])
    assert rms(errors[-PERIOD:]) < 0.01 * rms(TABLE)


def test_the_matrix_has_the_order_of_the_flags_and_its_details(runs, capsys, tmp_path):
    words = "run_1.csv run_2.csv --period 512 --input ub --input ua --output yb --output ya"
    found = report(capsys, *words.split(), "-o", "plant.csv", "--details", "details.csv", "--plot", "plant.png")
    assert (found["joints"], found["warnings"]) == (["1", "2"], [])
    hz, response = read_response_matrix("plant.csv", ["b", "a"])
    assert np.abs(response - PLANT.response(hz, RATE)[:, ::-1, ::-1]).max() < 0.01
    details = (tmp_path / "details.csv").read_text()
    assert details.startswith("frequency_hz,real[1<-1],imag[1<-1],deviation[1<-1],real[1<-2],")
    assert details.splitlines()[0].endswith(",coherence[1],coherence[2]")
    assert (tmp_path / "plant.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (BOTH.removesuffix(" --output yb"), "one --input and one --output, but there are 2 and 1"),
        (f"{BOTH} --joints a b c", "--joints names 3"),
        (f"{BOTH} --joints a a", "--joints: has a twice"),
        (BOTH.replace("yb", "ya"), "--output: has ya twice"),
        (f"{BOTH} --arx", "fits one input and one output"),
        (BOTH.removeprefix("run_1.csv "), "need at least 2 experiments"),
    ],
)
def test_a_matrix_that_cannot_be_had_is_refused(runs, capsys, words, message):
    assert main(["identify", *words.split()]) == 2
    assert message in capsys.readouterr().err


def test_inputs_that_were_driven_alike_give_no_matrix(runs, capsys, tmp_path):
    assert main(["identify", *BOTH.replace("run_2", "run_1").split(), "-o", "plant.csv", "--details", "all.csv"]) == 1
    assert "driven independently" in capsys.readouterr().err
    assert not (tmp_path / "plant.csv").exists()


@pytest.mark.skipif(not MIRROR.is_dir(), reason="the steering mirror's data are absent")
def test_the_measured_mirror_matches_the_model_of_its_makers_and_controls_it(capsys, tmp_path):
    arrays = MIRROR / "u_100mV_train.npy", MIRROR / "y_100mV_train.npy"
    report(capsys, *arrays, "--rate", 6400, "--joints", "a", "b", "c", "-o", tmp_path / "mirror.csv")
    (hz, found), model = read_response_matrix(tmp_path / "mirror.csv", "abc"), np.load(MIRROR / "model_100mV.npz")
    shifted = np.exp(2j * np.pi * hz[::20] / 6400)[:, None, None] * np.eye(len(model["A"])) - model["A"]
    known = 1e-6 * (model["C"] @ np.linalg.solve(shifted, model["B"][None]) + model["D"])
    assert np.median(np.linalg.norm(found[::20] - known, axis=(1, 2)) / np.linalg.norm(known, axis=(1, 2))) < 0.1
    mirror = rig("mirror")  # in µm, and a sample late
    write_response(tmp_path / "mirror.csv", hz, 1e6 * found, "abc")
    plant = {"response_files": [tmp_path / "mirror.csv"], "delay": 1 / mirror.RATE}
    loop = rc.start(mirror.SETTINGS | {"fundamental": 40.0, "harmonics": mirror.HARMONICS, "plant": plant})
    assert mirror.Mirror().run(loop, 60)[-1] < 1.0  # nm


def warned(capsys, path, *words, size=1.0, band=None):
    """Of a servo at 500 Hz, with strong noise under 8 Hz."""
    command = size * excitation("noise", 20_000, RATE, 1.0, band)
    noise = lfilter(*butter(6, 8, fs=RATE), np.random.default_rng(1).normal(0, 6, command.size))
    measured = lfilter([0, 0.2], [1, -0.8], command) + noise
    write_columns(path, {"time": np.arange(command.size) / RATE, "u": command, "y": measured})
    return report(capsys, path, "--input", "u", "--output", "y", "-o", path.with_stem("plant"), *words)["warnings"]


def test_lines_that_are_lost_in_noise_are_named_and_the_remedy_brings_them_back(capsys, tmp_path):
    path, lines = tmp_path / "log.csv", ("--lines", 2, 4, 40)
    (warning,) = warned(capsys, path, *lines)
    assert "does not cover 2, 4 Hz" in warning
    settings = coupled(joints=None, method="harmonic", fundamental=2.0, harmonics=[1, 2])
    settings["plant"] = {"response_files": [tmp_path / "plant.csv"]}
    with pytest.raises(rc.SettingsError, match="cover"):
        rc.design(settings)
    assert not warned(capsys, path, *lines, size=int(re.search(r"(\d+) times as hard", warning)[1]))
    assert rc.design(settings).certificate.stable


@pytest.mark.parametrize(
    ("words", "options", "message"),
    [
        ((), {}, r"Every point under [\d.]+ Hz is left out.*times as hard"),
        (("--lines", 30, 200), {"band": (15, 60), "size": 9}, "does not cover 200 Hz.*--band"),
        (("--lines", 0.5, "--segment", 20), {"size": 99}, "does not cover 0.5 Hz.*--segment of 3000 samples"),
    ],
)
def test_each_warning_says_what_to_change(capsys, tmp_path, words, options, message):
    (warning,) = warned(capsys, tmp_path / "log.csv", *words, **options)
    assert re.search(message, warning)


def test_the_warning_is_printed_too(capsys, tmp_path):
    (warning,) = warned(capsys, tmp_path / "log.csv")
    assert main(["identify", str(tmp_path / "log.csv"), "--input", "u", "--output", "y"]) == 0
    assert f"Warning: {warning}" in capsys.readouterr().out
