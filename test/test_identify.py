import json
import re
import shlex

import numpy as np
import pytest
import yaml
from common import ROOT, rms
from numpy.polynomial.polynomial import polyadd
from scipy.signal import freqz, lfilter

import repetitive_control as rc
from repetitive_control.cli.main import main
from repetitive_control.identify.arx import ArxModel, fit_arx
from repetitive_control.identify.excitation import KINDS, excitation, excitations
from repetitive_control.identify.response import estimate_response, estimate_responses
from repetitive_control.recordings.response_writer import write_columns, write_response

MIRROR = ROOT.parent / "shared/data/steering_mirror"
# b, a, rate, baseline, disturbance lines, noise
BELT = [0, 0, 0, 0, 7.698e-4, -6.865e-4], [1, -4.513, 8.386, -8.041, 3.979, -0.8109167], 500, ([0], [1]), 5.421, 1e-3
PUMP = [0, 0, 0, 0, 0.374], [1, -0.644], 20, ([0.15, -0.1], [1, -1]), 0.937, 0.03
HARMONICS = np.arange(1, 6)


def record(machine, period=None, seed=0, size=5.0, band=None, samples=4096):
    """Excitation, command and measurement, from rest, under a disturbance several times the excitation."""
    b, a, rate, (num, den), fundamental, noise = machine
    random = np.random.default_rng(seed)
    r = np.resize(excitation("multisine" if period else "noise", period or samples, rate, 1, band, seed=seed), samples)
    angles = 2 * np.pi * (np.outer(np.arange(samples) / rate, fundamental * HARMONICS) + random.random(5))
    disturbance = np.sin(angles) @ (size / HARMONICS**2) + noise * random.standard_normal(samples)
    closed = polyadd(np.convolve(a, den), np.convolve(b, num))
    u = lfilter(np.convolve(a, den), closed, r) - lfilter(np.convolve(a, num), closed, disturbance)
    return r, u, lfilter(b, a, u) + disturbance


def truth(machine, estimate):
    return freqz(*machine[:2], estimate.frequencies, fs=machine[2])[1]


def errors(machine, estimate):
    return np.abs(estimate.response / truth(machine, estimate) - 1)


def report(capsys, *words):
    assert main(["identify", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    r, u, y = record(PUMP, 512)
    write_columns("log.csv", {"time": np.arange(r.size) / 20, "excitation": r, "command": u, "speed": y})
    return ["log.csv", "--input", "command", "--output", "speed", "--excitation", "excitation"]


@pytest.mark.parametrize(
    ("kind", "crest", "share"), [("multisine", 1.5, 0.999), ("noise", 3, 0.999), ("prbs", 1, 0.65)]
)
def test_an_excitation_keeps_to_its_amplitude_and_band(kind, crest, share):
    signal = excitation(kind, 2000, 500, 0.3, (0, 50))
    power = np.abs(np.fft.rfft(signal)) ** 2
    assert 0.3 / crest - 1e-12 <= rms(signal) <= np.max(np.abs(signal)) <= 0.3
    # A PRBS that holds for 4 samples has 2∫sinc² from 0 to 0.4, which is 67%, of its power in this band.
    assert power[:201].sum() > share * power.sum()
    assert not np.array_equal(signal, excitation(kind, 2000, 500, 0.3, (0, 50), seed=1))


def test_multisines_are_flat_and_orthogonal_at_every_line():
    lines = np.fft.rfft(excitations("multisine", 256, 256, 1, (10, 40), inputs=3), axis=0)[10:41]
    assert np.allclose(lines @ lines.conj().swapaxes(1, 2) / abs(lines[0, 0, 0]) ** 2, 3 * np.eye(3))


@pytest.mark.parametrize("machine", [BELT, PUMP])
@pytest.mark.parametrize("period", [None, 512, 2048])
@pytest.mark.parametrize("known", [False, True])
def test_the_deviation_is_the_scatter_of_repeated_runs(machine, period, known):
    scores = []
    for seed in range(4):
        r, u, y = record(machine, period, seed)
        lines = machine[4] * HARMONICS if known else ()
        estimate = estimate_response(u, y, machine[2], excitation=r, period=period, lines=lines)
        scores += list(np.abs(estimate.response - truth(machine, estimate)) / estimate.deviation)
        assert estimate.reliable().frequencies.size > 10
        assert np.median(errors(machine, estimate.reliable())) < 0.1
    assert 0.9 < rms(scores) < 1.25
    assert max(scores) < 7


def test_the_instrument_removes_the_bias_of_the_loop():
    noisy = (*PUMP[:3], ([0.6], [1]), 1, 0.7)
    r, u, y = record(noisy, size=0, samples=250_000)
    direct, instrumented = (estimate_response(u, y, 20, excitation=given, segment=128) for given in (None, r))
    assert np.mean(errors(noisy, direct)) > 0.5
    assert abs(np.mean(instrumented.response / truth(noisy, instrumented)) - 1) < 0.03


@pytest.mark.parametrize("period", [None, 512])
def test_known_lines_win_back_the_frequencies_round_them(period):
    r, u, y = record(BELT, period, size=30)
    blind, told = (estimate_response(u, y, 500, period=period, lines=f) for f in ((), 5.42101 * HARMONICS))
    assert np.sum(told.reliable().frequencies < 30) >= max(20, 2 * np.sum(blind.reliable().frequencies < 30))
    assert np.median(errors(BELT, told)[told.frequencies < 30]) < 0.02


@pytest.mark.parametrize("lines", [(), 0.9375 * HARMONICS])
def test_a_disturbance_on_the_grid_is_left_out(lines):
    r, u, y = record((*PUMP[:4], 0.9375, 0.01), 512)
    kept = estimate_response(u, y, 20, excitation=r, period=512, lines=lines).reliable()
    assert kept.frequencies.size > 240
    assert errors(PUMP, kept).max() < 0.1


def test_distortion_that_repeats_is_in_the_deviation():
    r, u, y = record((*PUMP[:5], 1e-4), 512, size=0)
    estimate = estimate_response(u, y + 0.1 * np.resize(r[-512:][::-1], r.size), 20, excitation=r, period=512)
    assert 0.7 < rms(np.abs(estimate.response - truth(PUMP, estimate)) / estimate.deviation) < 1.5


@pytest.mark.parametrize(("period", "radius"), [(None, 0.98), (512, 0.99)])
def test_a_resonance_keeps_its_peak_despite_the_start(period, radius):
    machine = [0, 0.1], [1, -2 * radius * np.cos(np.pi / 4), radius**2], 100, ([0], [1]), 1, 1e-4
    _, u, y = record(machine, period, size=0)
    kept = estimate_response(u, y + 100 * np.exp(-np.arange(y.size) / 10), 100, period=period).reliable()
    peak = np.abs(kept.frequencies - 12.5) < 0.15
    assert peak.any()
    assert errors(machine, kept)[peak].max() < 0.1


@pytest.mark.parametrize("period", [None, 512])
def test_nothing_is_kept_without_excitation_or_without_response(period):
    r, u, y = record(PUMP, period, band=(2, 5), size=0)
    kept = estimate_response(u, y, 20, excitation=r, period=period).reliable()
    assert 1.85 < kept.frequencies[0] < 2.1
    assert 4.9 < kept.frequencies[-1] < 5.15
    noise = np.random.default_rng(0).standard_normal(r.size)
    assert not estimate_response(r, noise, 20, period=period).reliable().frequencies.size
    # An excitation that never reached the loop leaves only the baseline's inverse to be found.
    assert not estimate_response(-noise, noise, 20, excitation=r, period=period).reliable().frequencies.size


@pytest.mark.parametrize("kind", KINDS)
def test_inputs_driven_at_once_are_told_apart(kind):
    period = 256 if kind == "multisine" else None
    u = np.tile(excitations(kind, period or 4096, 1, 1, inputs=2), (4 if period else 1, 1, 1))
    paths = [[([0, 1], [1, -0.5]), ([0, 0, 2], [1, 0.3])], [([0, -1e-6], [1]), ([0, 3e-6], [1, -0.7])]]
    y = np.stack([sum(lfilter(*path, u[:, i], axis=0) for i, path in enumerate(row)) for row in paths], 1)
    for row, estimates in zip(paths, estimate_responses(u, y, 1, period=period), strict=True):
        for path, estimate in zip(row, estimates, strict=True):
            assert estimate.frequencies.size > 90
            assert errors((*path, 1), estimate).max() < 0.01


@pytest.mark.parametrize(("machine", "structure"), [(PUMP, (1, 1, 4)), (BELT, (5, 2, 4))])
@pytest.mark.parametrize("given", [False, True])
def test_arx_finds_the_plant(machine, structure, given):
    r, u, y = record(machine)
    estimate = estimate_response(u, y, machine[2], excitation=r, lines=machine[4] * HARMONICS)
    model = fit_arx(estimate, machine[2], **({"orders": structure[:2], "delay": structure[2]} if given else {}))
    assert model.stable
    assert model.misfit(estimate) < 1.2
    kept = estimate.reliable()
    assert np.abs(model.at(kept.frequencies) / truth(machine, kept) - 1).max() < 0.05
    assert (model.a.size - 1, model.b.size, model.delay) == structure


@pytest.mark.parametrize(("a", "b", "delay"), [([1], [1, 2], 3), ([1, 0.2, 0.1, 0.1], [1], 2), ([1, -0.5], [1, 2], 1)])
def test_arx_settings_mean_the_same_model(a, b, delay):
    plant = ArxModel(np.array(a, float), np.array(b, float), delay, 10).settings()
    z = np.exp(1j * np.linspace(0, 3, 7))
    found = np.polyval(plant["num"], z) / np.polyval(plant["den"], z) * z ** (-10 * plant["delay"])
    assert np.allclose(found, freqz(np.r_[np.zeros(delay), b], a, np.angle(z))[1])


def test_the_printed_model_and_the_written_response_both_design(log, capsys):
    assert main(["identify", *log, "--period", "512", "--arx", "-o", "pump.csv"]) == 0
    printed = yaml.safe_load(re.search(r" +sample_rate:.*", capsys.readouterr().out, re.DOTALL)[0])
    assert printed["plant"]["num"] == pytest.approx([0.374], abs=0.005)
    assert printed["plant"]["den"] == pytest.approx([1, -0.644], abs=0.005)
    assert printed["plant"]["delay"] == pytest.approx(0.15)
    rest = {"method": "harmonic", "fundamental": 0.5, "harmonics": [1, 2]}
    assert rc.design(printed | rest).certificate.stable
    assert rc.design(printed | rest | {"plant": {"response_files": ["pump.csv"]}}).certificate.stable


def test_the_commands_of_the_manual_run(log, capsys, tmp_path):
    commands = re.findall(r"^repetitive-control (identify (?!u_).*)", (ROOT / "docs/identify.md").read_text(), re.M)
    assert [main(shlex.split(command)) for command in commands] == [0, 0]
    assert (tmp_path / "plant.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "plant.csv").read_text().startswith("frequency_hz,real,imag\n")
    assert (tmp_path / "details.csv").read_text().startswith("frequency_hz,real,imag,deviation,coherence\n")
    made = np.loadtxt("excitation.csv", delimiter=",", skiprows=1)
    assert np.array_equal(made[:512, 1], made[-512:, 1])


def test_recordings_of_several_experiments(log, capsys):
    words = "--make multisine --rate 10 --amplitude 1 --samples 64 --inputs 2 -o run.csv"
    files = report(capsys, *words.split())["files"]
    for name in files:
        time, a, b = np.loadtxt(name, delimiter=",", skiprows=1, unpack=True)
        write_columns(name, {"time": time, "a": a, "b": b, "y": 2 * a + 5 * b})
    words = "--input b --other-inputs a --output y --period 64 -o b.csv"
    report(capsys, *files, *words.split())
    assert np.allclose(np.loadtxt("b.csv", delimiter=",", skiprows=1)[:, 1:], [5, 0])


@pytest.mark.skipif(not MIRROR.is_dir(), reason="the steering mirror's data are absent")
@pytest.mark.parametrize(("tolerance", "share"), [(0.2, 0.5), ("inf", 1)])
def test_the_mirror_matches_its_derived_response(capsys, tmp_path, tolerance, share):
    arrays = MIRROR / "u_100mV_train.npy", MIRROR / "y_100mV_train.npy"
    report(capsys, *arrays, "--rate", 6400, "--tolerance", tolerance, "-o", tmp_path / "axis1.csv")
    found, known = (
        np.loadtxt(p, delimiter=",", skiprows=1) for p in (tmp_path / "axis1.csv", MIRROR / "axis1_100mV.csv")
    )
    _, here, there = np.intersect1d(*(np.round(t[:, 0] * 8192 / 6400) for t in (found, known)), return_indices=True)
    assert len(found) == here.size >= share * len(known)
    assert np.median(np.abs((found[here, 1:] @ [1, 1j]) / (known[there, 1:] @ [1, 1j]) - 1)) < 0.1


GOOD = np.random.default_rng(0).standard_normal((64, 1, 1, 2))


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}]), "not a whole .npy"),
        (b"", "not a whole .npy"),
        (b"text", "not a whole .npy"),
        (GOOD * 1j, "real numbers"),
        (GOOD * np.nan, "not finite"),
        (GOOD * 0, "never changes"),
        (GOOD[:32], "same period"),
        (GOOD[..., :1], "do not match"),
        (GOOD[None], "shape"),
    ],
)
def test_bad_arrays_are_refused(log, capsys, tmp_path, array, message):
    np.save("u.npy", GOOD)
    (tmp_path / "y.npy").write_bytes(array) if isinstance(array, bytes) else np.save("y.npy", array)
    assert main(["identify", "u.npy", "y.npy", "--rate", "10"]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--period 3000", "fit twice"),
        ("--segment 4000", "the segment must"),
        ("--period 512 --segment 64", "not both"),
        ("--lines nan", "positive frequencies"),
        ("--orders 1 0", "coefficients"),
        ("--delay 0", "delay"),
        ("-o log.csv", "must differ"),
        ("--make noise", "either"),
    ],
)
def test_bad_options_are_refused(log, capsys, words, message):
    assert main(["identify", *log, *words.split()]) == 2
    assert message in capsys.readouterr().err


def test_a_record_of_noise_fails_and_writes_no_response(log, capsys, tmp_path):
    assert main(["identify", *log, "--period", "300", "-o", "plant.csv"]) == 1
    assert "stand out from the noise" in capsys.readouterr().err
    assert not (tmp_path / "plant.csv").exists()


def test_a_refused_response_leaves_the_old_file(tmp_path):
    write_response(tmp_path / "a.csv", [1, 2], [0.1 + 2j, 3])
    with pytest.raises(rc.SettingsError, match="finite"):
        write_response(tmp_path / "a.csv", [1, 2], [np.nan, 3])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["frequency_hz,real,imag\n1.0,0.1,2.0\n2.0,3.0,0.0\n"]
