"""Random plants and settings: each claim of the certificate against brute force.

VERDICT_CASES=2000 runs the long set, and -s prints the counts. Each case has its own seed, which a failure names.
"""

import os
from collections import Counter

import numpy as np
import pytest
from brute_force import Matrices, Truth
from scipy import signal

import repetitive_control as rc
from repetitive_control.methods import METHODS

RATE = 100.0
LINEAR = [method for method in METHODS if method not in ("adaptive_pff", "neural_pff")]
FORMS = ["s", "z", "state space in s", "state space in z", "file"]
ON_THE_CIRCLE = 1e-7  # nearer than this, rounded eigenvalues do not tell the side
TOLERANCE = {"model": 0.005, "file": 0.01}  # of a figure


def random_plant(rng, stable):
    """A slow part with any zeros, and modes up to three times the Nyquist frequency. Its gain is about 1."""
    poles = []
    for _ in range(rng.integers(1, 3)):
        speed, damping = 10 ** rng.uniform(0.7, 2.4), 10 ** rng.uniform(-2, 0)
        poles += list(np.roots([1, 2 * damping * speed, speed**2])) if rng.random() < 0.6 else [-speed]
    if not stable and rng.random() < 0.15:
        poles.append(rng.choice([0.0, 1.0, 4.0]))
    zeros = rng.choice([-1, -1, 1], rng.integers(len(poles))) * 10 ** rng.uniform(1, 2.5)
    num, den = np.atleast_1d(np.poly(zeros)), np.poly(poles).real
    plant = Truth.of(num * np.polyval(den, 10) / np.polyval(num, -1e-3), den)
    for _ in range(rng.integers(3)):
        share = rng.choice([-1, 1]) * 10 ** rng.uniform(-2.5, -0.5)
        plant += Truth.mode(rng.uniform(0.05, 1.5) * RATE, 10 ** rng.uniform(-5, -1), share)
    return plant


def in_form(rng, plant, form, path):
    """Its settings, and the plant that they stand for."""
    plant = plant.in_z(RATE) if form.endswith("z") else plant
    if form == "file":
        count = round(10 ** rng.uniform(2, 3))
        grid = rng.choice([np.linspace, np.geomspace])(RATE / 2 / count / 2, RATE / 2, count)
        return {"response_files": [plant.write(path, grid, RATE)]}, plant
    if form.startswith("state space"):
        return plant.rotated(rng).settings(), plant
    scale = np.abs(plant.c).max()
    (num,), den = signal.ss2tf(plant.a, plant.b[:, None], plant.c[None] / scale, 0)
    settings = {"domain": form, "num": scale * num[1:], "den": den, "delay": plant.delay}
    return settings, Truth.of(settings["num"], den, plant.delay, form)


def random_family(rng, method):
    period = rng.integers(24, 60) + rng.choice(
        [0, 1 / 2, 1 / 3] if method in ("quasi", "multirate") else [0, rng.random()]
    )
    if method == "mr_fmdob" and rng.random() < 0.6:
        period = rng.uniform(0.8, 1.9)
    own = {}
    if method in ("plug_in", "wide_band", "quasi", "multirate"):
        own = {"alpha": rng.uniform(0.85, 0.999), "lowpass_order": rng.integers(4)}
        own |= {"upsampling": rng.choice(["zeros", "hold"]).item()} if method == "multirate" else {}
    elif method in ("classic", "low_rate", "multirate_buffer"):
        own = {
            "gain": rng.uniform(0.05, 1.99),
            "periods": rng.choice([1, 1, 2, 3]),
            "fractional_period": rng.random() < 0.5,
        }
        own |= {} if method == "classic" else {"factor": rng.integers(2, 4)}
    elif method == "harmonic":
        own = {"settling_periods": 10 ** rng.uniform(0, 3), "max_sensitivity": 50}
    elif method == "pole_placement":
        own = {"model": rng.choice(["harmonics", "delay"]).item(), "retention": rng.random()}
        own |= {"degrees_of_freedom": rng.integers(1, 3)}
    elif method == "mr_fmdob":
        own = {"commands_per_sample": rng.integers(3, 5), "bandwidth": 10 ** rng.uniform(-1, 1)}
    elif method == "pff":
        own = {"max_sensitivity": rng.uniform(2, 6)}
    harmonics = [1] if period < 2 else 1 + rng.choice(6, rng.integers(1, 4), replace=False)
    return {"method": method, "fundamental": RATE / period, "harmonics": harmonics, **({method: own} if own else {})}


def random_case(rng, form, folder):
    """Settings, and the true plants."""
    methods = ["none", "harmonic", "harmonic", "classic", "classic"] if form == "file" else LINEAR
    method = str(rng.choice([method for method in methods if method != "mr_fmdob" or form.endswith("s")]))
    gain = rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 3)
    delay = (rng.integers(4) + rng.choice([0, rng.random()])) / RATE
    plants = [random_plant(rng, form == "file").changed(gain, delay)]
    if rng.random() < 0.15:
        plants.append(plants[0].changed(rng.uniform(0.5, 2), rng.uniform(0, 0.5) / RATE))
    given, plants = zip(
        *(in_form(rng, plant, form, folder / f"{k}.csv") for k, plant in enumerate(plants)), strict=True
    )
    settings = {"sample_rate": RATE, "plant": list(given) if given[1:] else given[0], **random_family(rng, method)}
    if rng.random() < 0.4:
        settings["baseline"] = {"kp": 10 ** rng.uniform(-2, 0) / gain, "ki": rng.choice([0, 0.1, 1]) / gain}
    if rng.random() < 0.15:
        other = rng.choice(["classic", "harmonic"] + ["plug_in"] * (form != "file"))
        settings["family"] = {"other": random_family(rng, str(other))}
    return settings | {"wander": rng.choice([0, 0, 0, rng.uniform(0.1, 2)])}, plants


def check_ranges(rng, certificate, loop, plants, tolerance, counts):
    """Stable at the ends and anywhere between. It counts the ends that are followed by instability within 3%."""

    def radius(gain=1.0, delay=0.0):
        return max(loop.radius(plant.changed(gain, delay)) for plant in plants)

    low, high = certificate.gain_range
    ends = max(low * (1 + tolerance), 1e-3), min(high / (1 + tolerance), 1e3)
    for gain in (*ends, *np.exp(rng.uniform(*np.sort(np.log(ends)), 2))) if ends[0] < 1 < ends[1] else ():
        assert radius(gain=gain) < 1 + ON_THE_CIRCLE, f"at a gain of {gain} in {certificate.gain_range}"
    if tolerance == TOLERANCE["file"]:
        return
    early, late = max(certificate.delay_range[0], -min(p.delay for p in plants)), certificate.delay_range[1]
    ends = early, min(late, 30 / RATE)
    for delay in (*ends, *rng.uniform(*ends, 5)):
        assert radius(delay=delay) < 1 + ON_THE_CIRCLE, f"at a delay of {delay} in {certificate.delay_range}"
    if high < 1e3:
        counts["ends of the gain", any(radius(gain=high * (1 + step)) > 1 for step in (0.001, 0.03))] += 1
    if late < 30 / RATE:
        counts["ends of the delay", any(radius(delay=late * (1 + step)) > 1 for step in (0.003, 0.03))] += 1


def check_phase(certificate, angles, sensitivity, tolerance):
    """For a file a dead time is a phase, so the margin is the textbook's, at each crossover."""
    loop = 1 / sensitivity(angles)[:, 0, 0] - 1
    crossing = np.flatnonzero(np.diff(np.abs(loop) > 1))
    left, right, rising = angles[crossing], angles[crossing + 1], np.abs(loop[crossing]) <= 1
    for _ in range(20 * bool(crossing.size)):
        middle = (left + right) / 2
        loop = 1 / sensitivity(middle)[:, 0, 0] - 1
        left, right = np.where((np.abs(loop) > 1) == rising, [left, middle], [middle, right])
    if crossing.size:
        early, late = ((sign * np.angle(-loop) % (2 * np.pi) / (left * RATE)).min() for sign in (-1, 1))
        assert -early * (1 + tolerance) <= certificate.delay_range[0]
        assert certificate.delay_range[1] <= late * (1 + tolerance)


def peak(sensitivity, angles):
    gains = np.linalg.norm(sensitivity(angles), 2, axis=(1, 2))
    tops = signal.find_peaks(np.pad(gains, 1))[0] - 1
    tops = tops[np.argsort(gains[tops])[-10:]]
    closer = np.linspace(angles[np.maximum(tops - 1, 0)], angles[np.minimum(tops + 1, angles.size - 1)], 21).ravel()
    return np.linalg.norm(sensitivity(np.r_[angles[tops], closer]), 2, axis=(1, 2)).max()


def check_responses(design, loop, plants, tolerance):
    """The peaks and the residuals: for a model from both sides, and for a file, which may have gaps, from above."""
    certificate, exact = design.certificate, tolerance == TOLERANCE["model"]
    alone, lines = Matrices(rc.design(design.settings, {"method": "none"}).assembly), design.problem.lines
    frequencies = np.outer(lines, 1 + np.linspace(-1, 1, 41) * design.settings["wander"] / 100).ravel()
    peaks, baseline_peaks, residuals = [], [], []
    for plant in plants:
        sensitivity, angles = loop.sensitivity(plant), loop.telling_angles(plant)
        peaks.append(peak(sensitivity, angles))
        baseline = alone.sensitivity(plant)
        stable = alone.radius(plant) < 1 - 1e-9  # the manual's circle, which an integrator is outside
        baseline_peaks.append(peak(baseline, alone.telling_angles(plant)) if stable else np.inf)
        residuals.append(loop.errors(sensitivity, frequencies) / alone.errors(baseline, frequencies))
        if not exact:
            check_phase(certificate, angles, sensitivity, tolerance)
    residuals = np.max(residuals, 0).reshape(lines.size, -1)
    # Peaks are taken 1e-9 inside the circle, which is that much nearer to the pole that makes one.
    overstated = 1.02 / (1 - 1e-9 / (1 - max(map(loop.radius, plants))))
    for name, claimed, true in (
        ("peak", certificate.peak_sensitivity, max(peaks)),
        ("baseline's peak", certificate.baseline_peak_sensitivity, max(baseline_peaks)),
        *(("residual", line.residual, true[20]) for line, true in zip(certificate.lines, residuals, strict=True)),
    ):
        assert true <= claimed * (1 + tolerance) + 1e-6, f"{name} of {claimed} is {true}"
        assert not exact or claimed <= true * overstated + 1e-6, f"{name} of {claimed} is {true}"
    for line, true in zip(certificate.lines, residuals.max(1), strict=True):
        assert true <= line.worst_residual * (1 + tolerance) + 1e-6, f"worst residual of {line} is {true}"


def check_case(seed, folder, counts):
    rng, form = np.random.default_rng([2024, seed]), FORMS[seed % len(FORMS)]
    while True:
        settings, plants = random_case(rng, form, folder)
        try:
            design = rc.design(settings)
        except rc.SettingsError:
            continue
        if sum(design.assembly.network.history().values()) < 500:  # or the eigenvalues take too long
            break
    certificate, loop = design.certificate, Matrices(design.assembly)
    radius, tolerance = max(map(loop.radius, plants)), TOLERANCE["file" if form == "file" else "model"]
    counts[certificate.verdict] += 1
    counts[form, certificate.verdict] += 1
    assert not certificate.stable or radius < 1, f"called stable at a radius of {radius}"
    assert certificate.verdict != "unstable" or radius > 1 - ON_THE_CIRCLE, f"called unstable at a radius of {radius}"
    if certificate.stable:
        check_ranges(rng, certificate, loop, plants, tolerance, counts)
        check_responses(design, loop, plants, tolerance)
    return certificate


@pytest.mark.parametrize("seed", [1665, 1749], ids=["between two points of the sweep", "between two points of a file"])
def test_the_gain_range_ends_where_the_loop_only_grazes_the_axis(tmp_path, seed):
    certificate = check_case(seed, tmp_path, Counter())
    assert certificate.gain_range[0] > 0.05


def test_no_claim_is_false(tmp_path):
    cases, counts = int(os.environ.get("VERDICT_CASES", "60")), Counter()
    for seed in range(cases):
        try:
            check_case(seed, tmp_path, counts)
        except AssertionError as error:
            pytest.fail(f"case {seed}: {error}")
    print(*sorted(map(str, counts.items())), sep="\n")
    assert min(counts["stable"], counts["unstable"]) > cases / 5
    assert counts["undecided"] < cases / 20
    for name in ("ends of the gain", "ends of the delay"):
        assert counts[name, False] <= counts[name, True] / 10
