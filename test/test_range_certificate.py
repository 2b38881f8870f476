"""The certificate over `phase.range`, against the eigenvalues of loops that are built here from the exported tables.

RANGE_CASES=500 runs the long one; -s prints the counts.
"""

import os

import numpy as np
import pytest
from common import HeldPlant, rms
from machines import Cell, Shaft
from scipy import signal

import repetitive_control as rc

RATE = 1000.0


def random_settings(chance):
    modes = [
        (2 * np.pi * 10 ** chance.uniform(1, 2.7), 10 ** chance.uniform(-2.5, -0.3), chance.normal(0, 0.2))
        for _ in range(chance.integers(3))
    ]
    num, den = np.ones(1), np.array([1 / (2 * np.pi * 10 ** chance.uniform(0.5, 2.3)), 1])
    for speed, damping, share in modes:
        mode = [speed**-2, 2 * damping / speed, 1]
        num, den = np.polyadd(np.polymul(num, mode), share * den), np.polymul(den, mode)
    source, lowest = str(chance.choice(["angle", "frequency", "error"])), 10 ** chance.uniform(0, 1.6)
    highest = lowest * chance.uniform(1.05, 12 if source == "angle" else 3)
    harmonics = np.unique(np.r_[1, chance.choice([2, 2.5, 3, 5, 8, 13, 24], chance.integers(4))])
    settings = {
        "sample_rate": RATE,
        "plant": {"domain": "s", "num": num.tolist(), "den": den.tolist(), "delay": chance.integers(6) / RATE},
        "harmonics": harmonics.tolist(),
        "phase": {
            "source": source,
            "range": [lowest, min(highest, 400)],
            "tones": int(chance.integers(1, 4)),
            "orders": 1,
        },
    }
    gains = {"kp": chance.uniform(0, 0.4), "ki": chance.choice([0, 5.0])}
    return settings | ({"baseline": gains} if chance.random() < 0.5 else {})


def system(num, den):
    """Of polynomials in 1/z."""
    size = max(len(num), len(den), 2)
    return signal.tf2ss(np.pad(num, (0, size - len(num))), np.pad(den, (0, size - len(den))))


def closed_loop(settings, design, speeds, gain=1.0, delay=0.0):
    """The transition matrix, and the input and the output of the sensitivity, with a tone at each of `speeds`."""
    plant, phasing, numbers = settings["plant"], design.assembly.phasing, np.array(design.assembly.numbers)
    whole, fraction = divmod(max(plant["delay"] + delay, 0) * RATE + 1e-9, 1)
    continuous = signal.tf2ss(plant["num"], plant["den"])
    (a, b, c, *_), (late_a, late_b, *_) = (signal.cont2discrete(continuous, t / RATE) for t in (1, 1 - fraction))
    harmonics, knots, paces = np.split(numbers, np.cumsum([phasing.order_count, 5 * phasing.knot_count]))
    knots, paces = knots.reshape(-1, 5), paces.reshape(-1, 2)
    lines = np.outer(speeds, harmonics)
    gains = np.interp(lines, knots[:, 0], knots[:, 1] + 1j * knots[:, 2]) * np.interp(speeds, *paces.T)[:, None]
    turns = np.exp(2j * np.pi * lines[np.abs(gains) > 1e-9])
    gains = gains[np.abs(gains) > 1e-9] * turns**phasing.delay
    signals = design.assembly.network.signals
    on_error, *on_feedback = signals["harmonic/missing"].terms
    pole = signals["harmonic/lesson"].terms[1].taps[0]
    kp, ki = (settings.get("baseline", {}).get(name, 0) for name in ("kp", "ki"))
    sizes = [len(a), int(whole) + 2, on_error.lag + on_error.taps.size, phasing.delay + 1, 3, 2 * turns.size]

    def step(state, added):
        x, commands, errors, feedbacks, (integral, missed, lesson), lines = np.split(state, np.cumsum(sizes)[:-1])
        error = -(gain * c[0] @ x + added)
        real, imag = np.split(lines, 2)
        feedbacks = np.vstack([kp * error + integral * bool(ki), feedbacks[:-1]])
        errors, commands = np.vstack([error, errors[:-1]]), np.vstack([feedbacks[0] + real.sum(0), commands[:-1]])
        missing = on_error.taps @ errors[on_error.lag :] + bool(on_feedback) * feedbacks[-1]
        lesson = missing - missed + pole * lesson
        lines = turns[:, None] * (real + 1j * imag + gains[:, None] * lesson)
        x = a @ x + late_b * commands[-2] + (b - late_b) * commands[-1]
        rows = [x, commands, errors, feedbacks, (integral + ki * error / RATE) * bool(ki), missing, lesson]
        return np.vstack([*rows, lines.real, lines.imag]), -error

    transition, output = step(np.eye(sum(sizes)), 0.0)
    return transition, step(np.zeros((sum(sizes), 1)), 1.0)[0], output


def test_no_claim_is_false_at_any_speed():
    chance, cases, certified = np.random.default_rng(12), int(os.environ.get("RANGE_CASES", "25")), 0
    for _ in range(cases):
        settings = random_settings(chance)
        try:
            design = rc.design(settings)
        except rc.SettingsError:
            continue
        certificate, phasing = design.certificate, design.assembly.phasing
        if not certificate.stable or design.details["filter taps"] > 128:  # a longer one makes eigenvalues slow
            certified += certificate.stable
            continue
        certified += 1
        low, high = certificate.gain_range
        changes = [(1, 0)] * 4 + [(max(low, 0.01), 0), (min(high, 100) * 0.999, 0)]
        changes += [(1, np.clip(delay, -1, 0.02) * 0.999) for delay in certificate.delay_range]
        for gain, delay in changes:
            speeds = chance.uniform(phasing.lowest, phasing.highest, phasing.count)
            transition, inlet, outlet = closed_loop(settings, design, speeds, gain, delay)
            poles, vectors = np.linalg.eig(transition)
            assert np.abs(poles).max() < 1 + 1e-9, (settings, speeds, gain, delay)
            if (gain, delay) == (1, 0):
                z = np.exp(
                    1j * np.r_[np.linspace(1e-4, np.pi, 30), np.abs(np.angle(poles[np.abs(poles) > 0.9])) * 1.002]
                )
                peak = max(
                    abs(1 + outlet @ np.linalg.solve(at * np.eye(len(poles)) - transition, inlet))[0] for at in z
                )
                assert peak < 1.005 * certificate.peak_sensitivity, (settings, speeds)
    print(f"{certified} of {cases} certified")
    assert certified > 0.8 * cases


def test_the_runtime_learns_as_the_certified_loop_does():
    """Its error for a pulse is that of the matrices, so they stand for it."""
    settings = {"sample_rate": RATE, "plant": {"domain": "s", "num": [1.0], "den": [0.01, 1.0], "delay": 0.002}}
    settings |= {"baseline": {"kp": 0.3, "ki": 5.0}, "harmonics": [1, 2.5, 7], "state_interface": "effort"}
    for source in ("angle", "frequency"):
        own = settings | {"phase": {"source": source, "range": [3.0, 30.0]}, "guard": False, "max_jump": 100.0}
        loop, plant, errors = rc.start(own), HeldPlant(settings["plant"], RATE, 1), []
        for k in range(2000):
            errors.append(plant.output + (k == 1000) + 1e-12 * (k % 2))
            plant.step(*loop.step(errors[-1:], [0.0], angles=[2 * np.pi * 11 * k / RATE], frequency=11.0))
        transition, state, outlet = closed_loop(own, loop.designs[0], np.array([11 / RATE]))
        expected = [(outlet @ np.linalg.matrix_power(transition, k) @ state)[0] for k in range(999)]
        assert rms(errors[1001:] - np.array(expected)) < 1e-6 * rms(expected)


def test_measured_responses_bound_where_it_learns(tmp_path):
    hz = np.arange(0.25, 120, 0.25)
    response = np.exp(-2j * np.pi * hz * 2 / 2000) / (1 + 1j * hz / 20)
    np.savetxt(
        tmp_path / "plant.csv",
        np.c_[hz, response.real, response.imag],
        delimiter=",",
        header="frequency_hz,real,imag",
        comments="",
    )
    settings = {"sample_rate": 2000, "plant": {"response_files": [str(tmp_path / "plant.csv")]}, "harmonics": [1, 10]}
    loop = rc.start(settings | {"phase": {"source": "angle", "range": [2.0, 20.0]}})
    edge = float(" ".join(loop.designs[0].notes).split("A line learns nothing from ")[1].split()[0])
    assert 80 < edge <= hz[-1] / 1.15  # a line keeps 15% from a gap, and the one at 80 Hz is learned below
    for turns, left in ((8.0, 0.0), (16.0, 0.1 / 2**0.5)):
        plant, errors = HeldPlant({"num": [1.0], "den": [1 / (40 * np.pi), 1], "delay": 0.00075}, 2000, 2), []
        loop.stop()
        for angle in 2 * np.pi * turns * np.arange(12_000) / 2000:
            errors.append(plant.output + 0.1 * np.sin(angle) + 0.1 * np.sin(10 * angle))
            plant.step(*loop.step(errors[-1:], [0.0], angles=[angle]))
        assert rms(errors[-2000:]) == pytest.approx(left, abs=0.003)


def test_it_says_what_it_does_not_cover():
    assert "Not covered: a speed that changes" in rc.design(Shaft.SETTINGS).certificate.covers
    assert "any pauses" in rc.design(Cell.SETTINGS, {"phase.source": "trigger"}).certificate.covers


def test_a_cycle_whose_memory_has_too_much_gain_on_one_of_its_plants_is_refused():
    plants = [signal.lti(gain * np.array(Cell.PLANT["num"]), Cell.PLANT["den"]) for gain in (1, 3)]
    with pytest.raises(rc.SettingsError, match="not certified stable"):
        rc.start(Cell.SETTINGS, {"phase.source": "trigger", "classic.cutoff": 10.0, "plant": plants})
