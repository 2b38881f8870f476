"""Finding the families of lines in a record, and the verb `spectrum`."""

import json

import numpy as np
import pytest
import yaml
from common import CONFIG, ROOT, servo
from scipy import signal

import repetitive_control as rc
from repetitive_control.cli.main import main
from repetitive_control.identify.angle import by_angle
from repetitive_control.identify.periods import Family, dominant_lines_apart, find_families
from repetitive_control.simulation.runner import simulate

MOTOR = ROOT.parent / "shared/data/motor_logs/speed_test.txt"
needs_motor = pytest.mark.skipif(not MOTOR.exists(), reason="the measured motor log is absent")


def record(lines, rate, duration, noise=0.01, seed=0):
    random, time = np.random.default_rng(seed), np.arange(round(rate * duration)) / rate
    tones = (size * np.sin(2 * np.pi * frequency * time + random.uniform(0, 7)) for frequency, size in lines)
    return sum(tones) + noise * random.normal(size=time.size)


def falling(fundamental, count):
    return [(k * fundamental, 1 / k**2) for k in range(1, count + 1)]


def fundamentals(values, rate):
    return sorted(family.fundamental for family in find_families(values, rate))


DRIVE_BELTS = falling(1.724, 15) + falling(5.421, 7)


@pytest.mark.parametrize(
    "sizes", [{1: 1}, {1: 0.1, 2: 1, 3: 0.4}, {2: 1, 3: 1, 4: 1}, {3: 1, 5: 0.6, 7: 0.4}, {1: 0.2, 6: 1}]
)
def test_one_family_whichever_harmonics_it_has(sizes):
    values = record([(7.3 * k, size) for k, size in sizes.items()], 2000, 20 / 7.3, noise=0.003)
    (family,) = find_families(values + 100 + np.linspace(0, 30, values.size), 2000)
    assert family.fundamental == pytest.approx(7.3, rel=1e-5)
    assert dict(zip(family.harmonics, family.amplitudes, strict=True)) == pytest.approx(sizes, abs=1e-3)


@pytest.mark.parametrize("lines", [(50, 70, 113.1), (30, 50), (3.55, 3.63, 3.76, 3.84)])
def test_unrelated_lines_get_no_subharmonic(lines):
    values = record([(line, 1) for line in lines], 500, 60)
    assert fundamentals(values, 500) == pytest.approx(lines, rel=1e-5)


@pytest.mark.parametrize("duration", [8, 13, 30])
def test_drive_belts(duration):
    low, high = sorted(find_families(record(DRIVE_BELTS, 500, duration), 500), key=lambda family: family.fundamental)
    assert (low.fundamental, high.fundamental) == pytest.approx((1.724, 5.421), rel=3e-5)
    assert (low.harmonics, high.harmonics) == (tuple(range(1, 16)), tuple(range(1, 8)))


def test_whole_belt():
    rollers = [3.55, 3.63, 3.76, 3.84]
    values = record(DRIVE_BELTS + falling(0.23, 50) + [(roller, 0.25) for roller in rollers], 500, 60)
    assert fundamentals(values, 500) == pytest.approx([0.23, 1.724, *rollers, 5.421], rel=3e-5)


def test_pump_has_two_rollers_at_half_a_turn_a_second():
    design = rc.design(CONFIG / "pump_harmonic.yaml", {"method": "none", "simulation.noise": 0.02})
    (family,) = find_families(simulate(design, 20.0).measurement, 20)
    assert family.fundamental == pytest.approx(1, rel=2e-3)
    assert family.harmonics[:3] == (1, 2, 3)


def test_triangle_error_with_a_resonance_stays_one_family():
    odd = tuple(range(1, 125, 2))
    values = record([(40 * k, (30 if k == 19 else 1) / k) for k in odd], 1e4, 0.5)
    (family,) = dominant_lines_apart(find_families(values, 1e4))
    assert (family.fundamental, family.harmonics) == (pytest.approx(40, rel=1e-5), odd)


def test_an_hour_at_a_kilohertz():
    assert fundamentals(record(falling(7.3, 2), 1000, 3600, noise=1), 1000) == pytest.approx([7.3], rel=1e-6)


@pytest.mark.parametrize("duration", [4, 20, 200])
@pytest.mark.parametrize("wander", [0.003, 0.02])
def test_wandering_fundamental_is_one_family(duration, wander):
    random = np.random.default_rng(1)
    drift = signal.lfilter(*signal.butter(2, 0.002), random.normal(size=500 * duration + 5000))[5000:]
    phase = 2 * np.pi * np.cumsum(20 * (1 + wander * (drift - drift.mean()) / drift.std())) / 500
    (family,) = find_families(np.sin(phase) + 0.5 * np.sin(2 * phase) + 0.05 * random.normal(size=phase.size), 500)
    assert (family.fundamental, family.harmonics) == (pytest.approx(20, rel=wander), (1, 2))
    assert family.amplitudes == pytest.approx((1, 0.5), rel=0.1)


NOT_PERIODIC = {
    "white": lambda noise: noise,
    "walk": np.cumsum,
    "low pass": lambda noise: signal.lfilter(*signal.butter(4, 0.1), noise),
    "resonance": lambda noise: signal.lfilter([1], [1, -1.8, 0.95], noise),
    "step": lambda noise: 1e-3 * noise + (np.arange(noise.size) > noise.size * (0.5 + noise[0] / 8)),
    "decay": lambda noise: np.exp(-np.linspace(0, 5 + noise[0], noise.size)),
    "constant": lambda noise: np.full(noise.size, noise[0]),
    "zero": np.zeros_like,
}


@pytest.mark.parametrize("kind", NOT_PERIODIC)
@pytest.mark.parametrize("size", [33, 400, 5000])
def test_nothing_periodic(kind, size):
    for seed in range(5):
        assert find_families(NOT_PERIODIC[kind](np.random.default_rng(seed).normal(size=size)), 100) == []


def test_cogging_is_set_apart_from_the_turn():
    shaft = Family(6.0, (1, 2, 12, 15, 24), (0.1, 0.2, 1.0, 0.3, 0.5))
    assert dominant_lines_apart([shaft]) == [Family(72.0, (1, 2), (1.0, 0.5)), Family(6.0, (1, 2, 15), (0.1, 0.2, 0.3))]


def impacts(random, fundamental, ringing, quality, slips, noise):
    """150 blows on a resonance, at 1 kHz. Each comes early or late by 0.1% of the period, and `slips` adds those up."""
    errors = 1e-3 * random.normal(size=150)
    time, values = np.arange(round(149_000 / fundamental)) / 1000, 0
    for start in (np.arange(150) + (np.cumsum(errors) if slips else errors)) / fundamental:
        since = np.maximum(time - start, 0)
        values = values + np.exp(-np.pi * ringing / quality * since) * np.sin(2 * np.pi * ringing * since)
    return values + noise * values.std() * random.normal(size=time.size)


@pytest.mark.parametrize("slips", [False, True])
@pytest.mark.parametrize(("quality", "noise"), [(8, 0.03), (20, 0.3), (60, 0.03), (60, 1)])
def test_a_comb_through_a_resonance_is_one_family(quality, noise, slips):
    random = np.random.default_rng(quality)
    fundamental = random.uniform(8, 20)
    values = impacts(random, fundamental, random.uniform(200, 300), quality, slips, noise)
    assert [family.fundamental for family in dominant_lines_apart(find_families(values, 1000))] == [
        pytest.approx(fundamental, rel=1e-3)
    ]


def test_a_comb_whose_lines_stand_out_only_here_and_there():
    harmonics = (14, 25, 29, 30, 33, 34, 35, 36, 37)
    (family,) = find_families(record([(11.3 * k, 1) for k in harmonics], 1000, 10), 1000)
    assert (family.fundamental, family.harmonics) == (pytest.approx(11.3, rel=1e-5), harmonics)


def test_high_harmonics_that_are_split_stay_in_their_comb():
    lines = [(10 * k, 1) for k in range(1, 25)] + [(10.02 * k, 0.7) for k in (21, 22, 23, 24)]
    (family,) = find_families(record(lines, 1000, 20), 1000)
    assert family.amplitudes == pytest.approx([1] * 20 + [np.hypot(1, 0.7)] * 4, rel=0.01)


@pytest.mark.parametrize(("ringing", "jitter"), [(48.2, 3e-3), (24.6, 1e-3)])
def test_blows_that_ring_between_their_harmonics(ringing, jitter):
    """Jitter sends noise through the resonance, and blows that fall on whole samples send aliases through it."""
    random, period, blows = np.random.default_rng(0), 4.07 * ringing, np.zeros(20_000)
    count = int(blows.size / period) - 1
    blows[np.round(period * (np.arange(1, count) + jitter * random.normal(size=count - 1))).astype(int)] = 1
    values = signal.lfilter(*signal.iirpeak(2 * ringing / period, 30), blows) + 1e-4 * random.normal(size=blows.size)
    (family,) = dominant_lines_apart(find_families(values, period))
    assert family.fundamental == pytest.approx(1, rel=1e-4)


def test_a_tone_beside_a_comb_keeps_its_own_family():
    values = record([(10 * k, 1) for k in range(1, 48)] + [(233.7, 0.2)], 1000, 15)
    assert fundamentals(values, 1000) == pytest.approx([10, 233.7], rel=1e-5)


@pytest.mark.parametrize("cycles", [5.3, 8.3, 14.6, 25.2])
def test_a_line_on_a_random_walk(cycles):
    floor = 6 / 1000 / (2 * np.sin(np.pi * cycles / 1000)) ** 2  # the walk's mean squared amplitude under the window
    for seed in range(5):
        walk = np.cumsum(np.random.default_rng(seed).normal(size=1000))
        values = walk + record([(cycles, np.sqrt(60 * floor))], 1000, 1, noise=0, seed=seed)
        assert fundamentals(values, 1000) == pytest.approx([cycles], abs=0.3)


def saved(folder, rate, **columns):
    table = np.column_stack(list(columns.values()))
    path = folder / "log.csv"
    header = ",".join(["time", *columns])
    np.savetxt(path, np.c_[np.arange(len(table)) / rate, table], "%.12g", ",", header=header, comments="")
    return path


def reported(capsys, *words):
    assert main(["spectrum", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_report_and_plot(tmp_path, capsys):
    path = saved(tmp_path, 500, error=record([(7.3, 1), (14.6, 2), (31, 3)], 500, 10, noise=1))
    report = reported(capsys, path, "--column", "Error", "--plot", tmp_path / "plot.png")
    assert (report["unit"], report["fundamentals"]) == ("Hz", pytest.approx([31, 7.3], rel=1e-3))
    assert [family["share"] for family in report["families"]] == pytest.approx([4.5 / 8, 2.5 / 8], abs=0.02)
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("lines", [[7, 14, 21], [7, 14, 31.3]])
def test_printed_settings_load(tmp_path, capsys, lines):
    assert main(["spectrum", str(saved(tmp_path, 500, error=record([(line, 1) for line in lines], 500, 10)))]) == 0
    pasted = yaml.safe_load(capsys.readouterr().out.split("ros__parameters:\n\n")[1].split("\n\n")[0])
    assert ("family" in pasted) == (31.3 in lines)
    design = rc.design({"sample_rate": 500.0, "plant": servo(), "method": "harmonic", **pasted})
    assert design.certificate.stable
    assert design.problem.lines == pytest.approx(lines, rel=1e-5)


@pytest.mark.parametrize("direction", [1, -1])
def test_by_angle_through_standstill_reversal_and_wrapping(tmp_path, capsys, direction):
    speed = np.interp(np.arange(16000), [1000, 1500, 6000, 6200, 6400, 9000, 9100, 11000, 11100, 16000],
                      [0, 1, 2, -0.5, 1.5, 1, 0, 0, 1, 2.5])  # fmt: skip
    random = np.random.default_rng(0)
    angle = direction * 2 * np.pi * np.cumsum(speed) / 1000
    ripple = np.sin(12 * angle) + 0.5 * np.sin(24 * angle) + 0.3 * np.sin(7.31 * angle)
    encoder = (angle + 1e-4 * random.normal(size=angle.size)) % (2 * np.pi)
    path = saved(tmp_path, 1000, torque=ripple + 0.02 * random.normal(size=angle.size), shaft=encoder)
    report = reported(capsys, path, "--angle", "shaft")
    assert (report["unit"], report["fundamentals"]) == ("cycles per revolution", pytest.approx([12, 7.31], rel=1e-4))
    assert [line["amplitude"] for line in report["lines"]] == pytest.approx([1, 0.5, 0.3], rel=0.01)
    assert report["fundamentals_hz"][0] == pytest.approx(12 * speed[speed > 0].mean(), rel=0.03)
    assert any("left out" in note for note in report["notes"])


@pytest.mark.parametrize("periods", [1.6, 2, 3.1])
def test_the_harmonics_of_a_wave_that_is_too_short_are_no_settings(tmp_path, capsys, periods):
    report = reported(capsys, saved(tmp_path, 1000, x=record([(periods, 1), (5 * periods, 0.2)], 1000, 1)))
    assert report["settings"] == ""
    assert float(report["notes"][0].split("about ")[1].split()[0]) == pytest.approx(periods, rel=0.03)


@pytest.mark.parametrize(
    ("name", "turn", "low"), [("q", 2 * np.pi, -np.pi), ("yaw", 360, 0), ("encoder", 4096, 0), ("position", 1, 0)]
)
@pytest.mark.parametrize("speed", [0.9, -7.7, 61.7])
def test_a_position_is_unwrapped(tmp_path, capsys, name, turn, low, speed):
    turns = speed * np.arange(2000) / 200 + record([(13.2, 1e-3)], 200, 10, noise=1e-4)
    report = reported(capsys, saved(tmp_path, 200, **{name: turn * (turns % 1) + low}))
    assert report["fundamentals"] == pytest.approx([13.2], rel=1e-3)
    assert report["lines"][0]["amplitude"] == pytest.approx(1e-3 * turn, rel=0.02)


def test_another_sawtooth_is_only_pointed_out(tmp_path, capsys):
    path = saved(tmp_path, 200, x=(np.arange(2000) * 0.0613 + record([(13.2, 0.01)], 200, 10, noise=1e-4)) % 5)
    report = reported(capsys, path)
    assert report["fundamentals"][0] == pytest.approx(200 * 0.0613 / 5, rel=1e-3)
    assert "--wrap" in report["notes"][0]
    assert reported(capsys, path, "--wrap", 5)["fundamentals"] == pytest.approx([13.2], rel=1e-3)


def test_a_square_wave_of_position_is_left_alone(tmp_path, capsys):
    steps = np.arange(2000) // 20 % 2 + 1e-4 * np.random.default_rng(0).normal(size=2000)
    report = reported(capsys, saved(tmp_path, 200, position=steps))
    assert (report["fundamentals"], report["notes"]) == (pytest.approx([5], rel=1e-4), [])


def test_shaft_at_rest_is_refused():
    with pytest.raises(rc.SettingsError, match="--angle"):
        by_angle(np.ones(1000), np.random.default_rng(0).normal(0, 1e-4, 1000), 100)


@pytest.mark.parametrize(
    ("columns", "cause"), [({"a": np.ones(99), "b": np.ones(99)}, "--column"), ({"a": np.ones(20)}, "20 samples")]
)
def test_bad_input(tmp_path, capsys, columns, cause):
    assert main(["spectrum", str(saved(tmp_path, 100, **columns))]) == 2
    assert cause in capsys.readouterr().err


def test_constant_column(tmp_path, capsys):
    report = reported(capsys, saved(tmp_path, 100, a=np.zeros(500)), "--plot", tmp_path / "plot.svg")
    assert (report["fundamentals"], report["settings"]) == ([], "")
    assert "No line" in report["notes"][-1]


@needs_motor
def test_motor_cogging_by_angle(capsys):
    report = reported(capsys, MOTOR, "--column", "Velocity", "--angle", "Position")
    assert report["fundamentals"][0] == pytest.approx(72, abs=0.05)
    assert [line["frequency"] for line in report["lines"][:2]] == pytest.approx([72, 144], abs=0.05)


@needs_motor
def test_motor_cogging_in_time(capsys):
    assert 50 < reported(capsys, MOTOR, "--column", "Velocity")["fundamentals"][0] < 58
