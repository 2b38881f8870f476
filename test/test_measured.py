"""Designs from response files that are computed from known models, judged on those models."""

import numpy as np
import pytest
import yaml
from common import Plant, close, rms, sines
from scipy import signal

import repetitive_control as rc
from repetitive_control.methods import METHODS

RATE = 500.0
DENSE = np.linspace(0.25, 250, 1000)


def held(num, den, dead_samples=0):
    b, a, _ = signal.cont2discrete((num, den), 1 / RATE)
    return np.trim_zeros(b[0], "f"), np.r_[a, np.zeros(dead_samples)]


def mode(frequency, damping, dead_samples=1):
    speed = 2 * np.pi * frequency
    return held([speed**2], [1, 2 * damping * speed, speed**2], dead_samples)


SERVO, RESONANT, LATE = mode(40, 0.7), mode(65, 0.03), mode(60, 0.7, 18)
INTEGRATING, UNSTABLE = held([300], [1, 300, 0], 1), held([1], [1, -10], 1)


def write(path, model, frequencies=DENSE, noise=0.0, factor=1.0):
    z = np.exp(2j * np.pi * frequencies / RATE)
    response = factor * np.polyval(model[0], z) / np.polyval(model[1], z)
    response = response + noise * np.random.default_rng(0).normal(size=(z.size, 2)) @ [1, 1j]
    rows = np.c_[frequencies, response.real, response.imag]
    np.savetxt(path, rows, delimiter=",", header="frequency_hz,real,imag", comments="")
    return path


def design(files, method, changes=None):
    settings = {"method": method, "sample_rate": RATE, "fundamental": 10, "harmonics": [1, 2, 3]}
    return rc.design(settings | {"plant": {"response_files": files}}, changes)


def pole_radius(made, model):
    """Of the true loop, from how the impulse response of 1/(1 + P C) decays or grows.

    The controller is known here only by its own impulse response.
    """
    controller, count = made.unchecked_controller(), 5000
    controller.step(0.0, 0.0)  # an error at the very first sample is taken to have stood all along
    taps = np.array([controller.step(-float(k == 0), 0.0) for k in range(count)])
    num, den = np.r_[np.zeros(len(model[1]) - len(model[0])), model[0]], model[1]
    characteristic = np.convolve(num, taps)[:count]
    characteristic[: len(den)] += den
    errors = signal.lfilter(den, characteristic, np.eye(1, count)[0])
    if not np.abs(errors).max() < 1e100:
        return np.inf
    return ((rms(errors[-1000:]) + 1e-9) / (rms(errors[-3000:-2000]) + 2e-9)) ** (1 / 2000)


def under(kp):
    return {"baseline.kp": kp, "plant.stable_under_baseline": True}


CASES = {  # the model, how it is measured, settings, and whether the data are good enough to expect a design
    "clean": (RESONANT, {}, {}, True),
    "noisy": (RESONANT, {"noise": 0.03}, {}, True),
    "log-spaced": (SERVO, {"frequencies": np.geomspace(0.5, 250, 40)}, {}, True),
    "resonance between points": (RESONANT, {"frequencies": np.geomspace(0.5, 250, 25)}, {}, False),
    "band-limited": (RESONANT, {"frequencies": DENSE[DENSE < 55]}, {}, False),
    "no low end": (SERVO, {"frequencies": DENSE[DENSE > 26]}, {}, True),
    "gap": (SERVO, {"frequencies": DENSE[(DENSE < 45) | (DENSE > 90)]}, {}, True),
    "dead time": (LATE, {}, {}, True),
    "dead time, log-spaced": (LATE, {"frequencies": np.geomspace(0.5, 250, 40)}, {}, False),
    "PI baseline": (SERVO, {}, {"baseline.kp": 0.3, "baseline.ki": 20}, True),
    "integrating": (INTEGRATING, {}, under(60), True),
    "unstable": (UNSTABLE, {}, under(80), True),
}
DARING = {"classic.filter": "brick_wall", "classic.cutoff": 240, "classic.gain": 1.9}


@pytest.mark.parametrize(("method", "own"), [("harmonic", {}), ("classic", {}), ("classic", DARING)])
@pytest.mark.parametrize("case", CASES)
def test_stable_from_files_is_stable_on_the_true_model(tmp_path, case, method, own):
    model, measurement, changes, good = CASES[case]
    made = design([write(tmp_path / "a.csv", model, **measurement)], method, changes | own)
    if good and not own:
        assert made.certificate.stable, made.certificate.reason
    assert not made.certificate.stable or pole_radius(made, model) < 1 + 1e-5


@pytest.mark.parametrize(("kp", "stable"), [(0.05, True), (0.5, False)])
def test_the_verdict_on_a_baseline_is_that_of_the_roots(tmp_path, kp, stable):
    made = design([write(tmp_path / "a.csv", RESONANT)], "none", {"baseline.kp": kp})
    radius = np.abs(np.roots(np.polyadd(RESONANT[1], kp * RESONANT[0]))).max()
    assert made.certificate.stable == (radius < 1) == stable
    assert pole_radius(made, RESONANT) > 1 or stable


@pytest.mark.parametrize("model", [INTEGRATING, UNSTABLE])
def test_a_plant_that_needs_its_baseline_is_not_certified_without_that_promise(tmp_path, model):
    made = design([write(tmp_path / "a.csv", model)], "harmonic", {"baseline.kp": 5})
    assert made.certificate.verdict == "undecided"
    assert "plant.stable_under_baseline" in made.certificate.reason


@pytest.mark.parametrize(("method", "own"), [("harmonic", {}), ("classic", {"classic.filter": "lowpass"})])
def test_a_second_file_that_would_be_unstable_makes_it_unstable(tmp_path, method, own):
    first, second = write(tmp_path / "a.csv", SERVO), write(tmp_path / "b.csv", SERVO, factor=-0.3)
    assert design([first], method, own).certificate.stable
    for files in ([first, second], [second, first]):
        made = design(files, method, own)
        assert made.certificate.verdict == "unstable"
        assert "one of the response files" in made.certificate.reason


def test_the_mismatch_filter_gives_way_to_a_second_file(tmp_path):
    other = mode(80, 0.03)
    first, second = write(tmp_path / "a.csv", RESONANT), write(tmp_path / "b.csv", other)
    assert pole_radius(design([first], "classic"), other) > 1
    both = design([first, second], "classic")
    assert both.certificate.stable
    assert max(pole_radius(both, model) for model in (RESONANT, other)) < 1


@pytest.mark.parametrize(
    ("method", "own"),
    [
        ("harmonic", {}),
        ("auto", {}),
        *(("classic", {"classic.filter": f}) for f in ("mismatch", "brick_wall", "lowpass")),
    ],
)
@pytest.mark.parametrize(
    ("missing", "learned", "left"),
    [((0, 26), 50, 10), ((45, 90), 20, 60), ((75, 251), 20, 100)],
    ids=["low", "gap", "high"],
)
def test_nothing_is_learned_where_one_of_the_files_has_no_data(tmp_path, method, own, missing, learned, left):
    partial = write(tmp_path / "b.csv", SERVO, DENSE[(missing[0] > DENSE) | (missing[1] < DENSE)])
    changes = own | {"harmonics": [learned / 5, left / 5], "fundamental": 5, "harmonic.settling_periods": 20}
    made = design([write(tmp_path / "a.csv", SERVO), partial], method, changes)
    assert any(f"do not cover {left} Hz" in note for note in made.notes)
    errors, _ = close(made.controller(), Plant(*SERVO), sines([learned, left], RATE, 2500))
    amplitudes = np.abs(np.fft.rfft(errors[-500:])) / 250
    assert amplitudes[learned] < 0.1
    assert amplitudes[left] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("method", ["harmonic", "classic", "auto"])
def test_files_that_cover_no_line_are_refused(tmp_path, method):
    with pytest.raises(rc.SettingsError, match="do not cover 10, 20, 30 Hz"):
        design([write(tmp_path / "a.csv", SERVO, DENSE[DENSE > 50])], method)


@pytest.mark.parametrize("fundamental", [500 / 51, 7.3, 0.1], ids=["odd", "fractional", "long"])
@pytest.mark.parametrize("baseline", [{}, {"baseline.kp": 0.3, "baseline.ki": 20}], ids=["alone", "baseline"])
def test_classic_learns_any_period_at_once(tmp_path, fundamental, baseline):
    made = design([write(tmp_path / "a.csv", SERVO)], "classic", baseline | {"fundamental": fundamental})
    period = round(RATE / fundamental)
    disturbance = sines(fundamental * np.arange(1, 4), RATE, (8 if period < 100 else 3) * period)
    errors, _ = close(made.controller(), Plant(*SERVO), disturbance)
    assert rms(errors[-period:]) < 0.01 * rms(disturbance)


def test_two_families_share_the_learning_gain(tmp_path):
    changes = {"family.other.fundamental": 7.3, "family.other.method": "classic"}
    made = design([write(tmp_path / "a.csv", SERVO)], "classic", changes)
    errors, _ = close(made.controller(), Plant(*SERVO), sines([7.3, 10, 20], RATE, 3000))
    assert rms(errors[-500:]) < 0.02


def test_a_relative_path_starts_at_the_settings_file(tmp_path, monkeypatch):
    (tmp_path / "machine").mkdir()
    write(tmp_path / "machine/a.csv", SERVO, factor=4)
    write(tmp_path / "a.csv", SERVO)
    settings = {"method": "none", "sample_rate": RATE, "plant": {"response_files": ["a.csv"]}}
    (tmp_path / "machine/settings.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": settings}}))
    monkeypatch.chdir(tmp_path)
    assert rc.design("machine/settings.yaml").controller().step(1.0, 1.0) == pytest.approx(0.25, rel=0.01)


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"none", "harmonic", "classic"}))
def test_other_methods_are_refused_by_name(tmp_path, method):
    with pytest.raises(rc.SettingsError, match=f"method: {method} needs a model.*harmonic or classic"):
        design([write(tmp_path / "a.csv", SERVO)], method)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"classic.inverse": "zpetc"}, "classic.inverse: zpetc needs a model"),
        ({"classic.cutoff": 50}, "classic.cutoff: the mismatch filter has none"),
        ({"classic.taps": 2001}, "classic.taps: .* at most 1001"),
        ({"classic.taps": 201}, "fundamental: .* too short"),
        ({"plant.delay": 0.2}, "fundamental: .* too short for a dead time"),
        ({"baseline.kp": 0}, "harmonics: .* cannot be inverted"),
    ],
)
def test_classic_names_what_it_cannot_do(tmp_path, changes, message):
    with pytest.raises(rc.SettingsError, match=message):
        design([write(tmp_path / "a.csv", SERVO)], "classic", changes)
