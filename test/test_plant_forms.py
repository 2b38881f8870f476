"""Plants in state space, as zeros and poles, as measured data and in lists."""

import json
from functools import reduce

import control
import numpy as np
import pytest
import yaml
from brute_force import Matrices, Truth
from common import add_on, rms, servo
from scipy import signal

import repetitive_control as rc
from repetitive_control.cli.main import main
from repetitive_control.recordings.writing import write_settings

RATE = 1000.0
SLOW = {"sample_rate": RATE, "fundamental": 2, "harmonics": [1, 2, 3]}
SERVO = {"domain": "s", "a": [[0, 190], [-190, -266]], "b": [[0], [190]], "c": [[1, 0]], "delay": 0.003}


def modes(frequencies):
    plant = reduce(Truth.__add__, (Truth.mode(hz, 0.02, 1 / len(frequencies)) for hz in frequencies))
    return plant.rotated(np.random.default_rng(0))


def system(plant):
    return signal.StateSpace(plant.a, plant.b[:, None], plant.c[None], [[0]], dt=1 / RATE)


@pytest.mark.parametrize(
    "frequencies", [[1, 2.5, 4.5, 7], np.geomspace(1, 100, 28), np.geomspace(1, 400, 48)], ids=[8, 56, 96]
)
def test_a_state_space_system_in_z_keeps_its_response_and_is_certified(frequencies):
    plant = modes(frequencies).in_z(RATE)
    design, hz = rc.design(SLOW | {"plant": system(plant), "method": "harmonic"}), np.geomspace(0.1, 500, 60)
    assert design.problem.baseline_loop(hz)[0] == pytest.approx(plant.response(hz, RATE), rel=1e-6)
    assert design.problem.feedforward_gain == pytest.approx(1)
    assert design.certificate.stable
    assert Matrices(design.assembly).radius(plant) < 1


@pytest.mark.parametrize("method", ["classic", "pole_placement"])
@pytest.mark.parametrize("domain", ["s", "z"])
def test_a_plant_of_56_states_is_inverted_without_drowning_in_rounding(method, domain):
    plant = modes(np.geomspace(1, 100, 28))
    design = rc.design(SLOW | {"plant": (plant if domain == "s" else plant.in_z(RATE)).settings(), "method": method})
    controller, true, state, errors = design.controller(), plant.in_z(RATE), np.zeros(56), []
    for disturbance in np.sin(2 * np.pi * 2 * np.arange(12_000) / RATE):
        errors.append(true.c @ state + disturbance)
        state = true.a @ state + true.b * controller.step(errors[-1], 0.0)
    assert rms(errors[-500:]) < 0.01


def test_two_hundred_states_in_s_and_no_more():
    plant = modes(np.geomspace(1, 4000, 100)).changed(delay=0.0013)
    design = rc.design(SLOW | {"plant": plant.settings(), "method": "harmonic"})
    loop, late = Matrices(design.assembly), design.certificate.delay_range[1]
    assert loop.radius(plant.changed(delay=late)) < 1 < loop.radius(plant.changed(delay=1.02 * late))
    with pytest.raises(rc.SettingsError, match="plant: has 202 states; the most is 200"):
        rc.design(SLOW | {"plant": system(modes(range(1, 102)).in_z(RATE))})


@pytest.mark.parametrize(
    "plant",
    [
        signal.ZerosPolesGain([], [-50] * 12, 50.0**12),
        signal.ZerosPolesGain(*signal.butter(12, 5, output="zpk", fs=RATE), dt=1 / RATE),
        signal.ZerosPolesGain([0.99, 0.5], [0.9, 0.9, 0.9, 0, 0, 0], 2, dt=1 / RATE),
    ],
    ids=["repeated in s", "crowded in z", "repeated in z"],
)
def test_zeros_and_poles_are_not_expanded(plant):
    hz = np.array([0.5, 2, 4, 6])
    found = rc.design(SLOW | {"plant": plant, "method": "none"}, {"plant.delay": 1 / RATE}).problem.baseline_loop(hz)[0]
    z = np.exp(2j * np.pi * hz / RATE)
    if plant.dt:
        expected = signal.freqz_zpk(plant.zeros, plant.poles, plant.gain, hz, fs=RATE)[1]
    else:  # so steep that its images are nothing
        expected = signal.freqs_zpk([], plant.poles, plant.gain, 2 * np.pi * hz)[1] * np.sinc(hz / RATE) / z**0.5
    assert found == pytest.approx(expected / z, rel=1e-6)


def test_a_baseline_that_would_lose_its_poles_is_refused():
    with pytest.raises(rc.SettingsError, match="baseline: loses its poles"):
        rc.design(SLOW | {"plant": servo(), "baseline": system(modes([1, 2.5, 4.5, 7]).in_z(RATE))})


@pytest.mark.parametrize(
    "changes",
    [{}, {"a": [0, 190, -190, -266], "b": [0, 190], "c": [1, 0], "d": 0}, {"a": "[0 190; -190 -266]", "b": "[0; 190]"}],
    ids=["rows", "flat", "text"],
)
def test_state_space_in_a_settings_file_is_its_transfer_function(tmp_path, capsys, changes):
    (tmp_path / "a.yaml").write_text(yaml.safe_dump(add_on(method="classic", plant=SERVO | changes)))
    assert main(["design", str(tmp_path / "a.yaml"), "--json"]) == 0
    printed, same = json.loads(capsys.readouterr().out), servo(190 / 2 / np.pi, delay=0.003)
    expected = rc.design(add_on(method="classic", plant=same)).certificate
    assert printed["gain_range"] == pytest.approx(expected.gain_range)
    assert printed["delay_range"] == pytest.approx(expected.delay_range)


@pytest.mark.parametrize(
    ("plant", "message"),
    [
        (SERVO | {"a": [[0, 1], [2]]}, "plant.a: has a row of 2 entries and one of 1"),
        (SERVO | {"a": [1, 2, 3]}, "plant.a: must be square"),
        (SERVO | {"a": [[1], [2], [3], [4]]}, "plant.a: must be square"),
        (SERVO | {"a": [[0, "x"], [1, 2]]}, "plant.a: must be a number"),
        (SERVO | {"b": [1, 2, 3]}, "plant.b: must be one row or column of 2"),
        (SERVO | {"c": None}, "plant.c: is required"),
        (SERVO | {"c": [0, 0]}, "does not reach the measurement"),
        (SERVO | {"b": [1e200, 0]}, "too large"),
        (SERVO | {"num": [1]}, "plant: give either a, b and c, or num and den"),
        (SERVO | {"domain": "z", "d": 1, "delay": 0}, "plant.d: .* at least one sample"),
        ([SERVO, {"num": [1]}], "plant.2.den: is required"),
        ([SERVO, 3], "plant: entry 2"),
        ([SERVO | {"dealy": 1}], "did you mean 'plant.delay'"),
        ([SERVO | {"static_gain": 1}], "set plant.static_gain"),
        ({"response": [1, 2, 3, 4]}, "plant.response: must have rows of three"),
    ],
)
def test_a_bad_plant_is_named_with_the_cause(plant, message):
    with pytest.raises(rc.SettingsError, match=message):
        rc.design(add_on(plant=plant))


def test_a_list_of_plants_must_be_stable_on_each_and_survives_a_settings_file(tmp_path):
    plants = [control.tf([900], [1, 40, 900]), SERVO, control.ss(control.tf([1000], [1, 30, 900]))]
    design = rc.design(add_on(plant=plants, method="harmonic", fundamental=1.0))
    truths = [Truth.of([900], [1, 40, 900]), Truth.of([36100], [1, 266, 36100], 0.003), Truth.of([1000], [1, 30, 900])]
    loop, highest = Matrices(design.assembly), design.certificate.gain_range[1]
    inside, outside = (max(loop.radius(plant.changed(share * highest)) for plant in truths) for share in (0.99, 1.01))
    assert inside < 1 < outside
    write_settings(tmp_path / "a.yaml", design.settings)
    assert rc.design(tmp_path / "a.yaml").certificate.gain_range == design.certificate.gain_range

    reversed_too = rc.design(add_on(plant=[servo(), servo(), servo(gain=-0.5)], method="harmonic")).certificate
    assert "one of the plants, number 3, the closed loop is unstable" in reversed_too.reason


@pytest.mark.parametrize(
    ("common", "own", "gains"),
    [
        ([servo(), SERVO], servo(gain=3), [3]),
        ([servo(), SERVO], [servo(gain=3)], [3]),
        (servo(), [SERVO, servo(gain=3)], [1, 3]),
    ],
    ids=["one for a list", "a list for a list", "a list for one"],
)
def test_a_joints_own_plant_takes_the_place_of_the_common_one(common, own, gains):
    design = rc.design(add_on(method="none", plant=common, joints=["a", "b"], joint={"a": {"plant": own}}), joint="a")
    assert [each.plant.static_gain for each in design.problem.for_each_plant()] == pytest.approx(gains)


def test_a_change_to_a_list_of_plants_is_made_or_refused():
    settings = add_on(method="none", plant=[servo(), SERVO])
    changed = rc.design(settings, {"plant.2.delay": 0.01})
    assert [each.plant.delay for each in changed.problem.for_each_plant()] == [0, 0.01]
    with pytest.raises(rc.SettingsError, match="plant.delay: has no effect.* set plant.1.delay"):
        rc.design(settings, {"plant.delay": 0.01})


@pytest.mark.parametrize("numbered", [False, True])
def test_a_file_in_a_list_of_plants_is_found_from_the_settings_file(tmp_path, numbered):
    Truth.of([3000], [1, 1500], 0.002).write(tmp_path / "a.csv", np.arange(1, 251.0), 500)
    plants = [{"response_files": ["a.csv"]}, SERVO]
    settings = add_on(method="none", plant=dict(enumerate(plants, 1)) if numbered else plants)
    (tmp_path / "a.yaml").write_text(yaml.safe_dump(settings))
    found = [each.plant.static_gain for each in rc.design(tmp_path / "a.yaml").problem.for_each_plant()]
    assert found == pytest.approx([2, 1], rel=1e-3)


def test_measured_data_of_python_control_are_as_a_response_file(tmp_path):
    plant, hz = Truth.of([1500], [1, 1500], 0.001), np.arange(1, 501.0)
    data = control.frd(plant.response(hz, RATE), 2 * np.pi * hz)
    file = {"response_files": plant.write(tmp_path / "a.csv", hz, RATE)}
    given, read = (rc.design(SLOW | {"plant": each, "method": "harmonic"}).certificate for each in (data, file))
    assert given.gain_range == pytest.approx(read.gain_range, rel=1e-5)


@pytest.mark.parametrize("trace", ["warm", 2])
def test_a_trace_of_a_response_file_is_chosen_by_name_or_number(tmp_path, trace):
    hz = np.arange(1, 501.0)
    response = Truth.of([1500], [1, 1500], 0.001).response(hz, RATE)
    rows = np.c_[hz, response.real, response.imag, 4 * response.real, 4 * response.imag]
    header = "frequency_hz,cold real,cold imag,warm real,warm imag"
    np.savetxt(tmp_path / "a.csv", rows, delimiter=",", header=header, comments="")
    plant = {"response_files": [tmp_path / "a.csv"], "response_trace": trace}
    assert rc.design(SLOW | {"plant": plant, "method": "none"}).problem.feedforward_gain == pytest.approx(
        0.25, rel=0.01
    )
