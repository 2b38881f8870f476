"""Random plants and settings: the verdict against the eigenvalues of the loop's monodromy matrix.

The matrix comes from stepping the kernel, one unit state at a time, round a plant that SciPy samples.
So it shares nothing with the certificate. VERDICT_CASES=2000 runs the long set; -s prints the counts.
"""

import os
from collections import Counter

import numpy as np
from scipy import signal

import repetitive_control as rc
from repetitive_control.kernel import Runner
from repetitive_control.methods import METHODS

RATE = 100.0
LINEAR = [method for method in METHODS if method not in ("adaptive_pff", "neural_pff")]


def random_plant(rng, continuous):
    poles = []
    for _ in range(rng.integers(1, 3)):
        speed, damping = 10 ** rng.uniform(0.7, 2.4), 10 ** rng.uniform(-2, 0)
        poles += list(np.roots([1, 2 * damping * speed, speed**2])) if rng.random() < 0.6 else [-speed]
    if rng.random() < 0.15:
        poles.append(rng.choice([0.0, 1.0, 4.0]))
    zeros = rng.choice([-1, -1, 1], rng.integers(len(poles))) * 10 ** rng.uniform(1, 2.5)
    num, den = np.atleast_1d(np.poly(zeros)), np.poly(poles).real
    gain = rng.choice([-1, 1]) * 10 ** rng.uniform(-4, 3)
    num = num * gain * np.polyval(den, 10) / np.polyval(num, -1e-3)
    if not continuous:
        (num,), den, _ = signal.cont2discrete((num / gain, den), 1 / RATE)
        num = num[1:] * gain
    return {"domain": "s" if continuous else "z", "num": num, "den": den, "delay": rng.integers(4) / RATE}, gain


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
    harmonics = [1] if period < 2 else 1 + rng.choice(6, rng.integers(1, 4), replace=False)
    return {"method": method, "fundamental": RATE / period, "harmonics": harmonics, **({method: own} if own else {})}


def random_case(rng):
    method = str(rng.choice(LINEAR))
    plant, gain = random_plant(rng, method == "mr_fmdob" or rng.random() < 0.5)
    settings = {"sample_rate": RATE, "plant": plant, **random_family(rng, method)}
    if rng.random() < 0.5:
        settings["baseline"] = {"kp": 10 ** rng.uniform(-1.5, 0.3) / gain, "ki": rng.choice([0, 0.5, 4]) / gain}
    if rng.random() < 0.15:
        settings["family"] = {"other": random_family(rng, str(rng.choice(["classic", "harmonic", "plug_in"])))}
    return settings


def spectral_radius(design, plant):
    """Over one period of the schedule."""
    assembly = design.assembly
    count = assembly.commands_per_sample
    if plant["domain"] == "s":
        scale = np.abs(plant["num"]).max()  # SciPy drops leading coefficients that look small
        a, b, c, _, _ = signal.cont2discrete(signal.tf2ss(plant["num"] / scale, plant["den"]), 1 / (RATE * count))
    else:
        scale = np.abs(plant["num"]).max()
        a, b, c, _ = signal.tf2ss(plant["num"] / scale, plant["den"])
    runner = Runner(assembly.network.linear(), "command", assembly.ticks_per_sample // count)
    lengths = assembly.network.history()
    sizes = [len(a), round(plant["delay"] * RATE) * count, *lengths.values()]
    columns = []
    for unit in np.eye(sum(sizes)):
        state, queue, *pasts = np.split(unit, np.cumsum(sizes)[:-1])
        for name, past in zip(lengths, pasts, strict=True):
            runner.set_past(name, past)
        for _ in range(np.lcm(assembly.network.period, assembly.ticks_per_sample) * count // assembly.ticks_per_sample):
            queue = np.r_[queue, runner.run([[scale * c[0] @ state, 0]], ["command"])[0]]
            state, queue = a @ state + b[:, 0] * queue[0], queue[1:]
        columns.append(np.concatenate([state, queue, *map(runner.past, lengths)]))
    return np.abs(np.linalg.eigvals(np.transpose(columns))).max()


def test_the_verdict_agrees_with_brute_force():
    cases, rng = int(os.environ.get("VERDICT_CASES", "100")), np.random.default_rng(2024)
    counts = Counter()
    while counts.total() < cases:
        settings = random_case(rng)
        try:
            design = rc.design(settings)
        except rc.SettingsError:
            continue
        plant, certificate = settings["plant"], design.certificate
        if certificate.stable and rng.random() < 0.5:
            # The same controller on a plant whose gain is just inside or outside the certified range.
            limit = rng.choice([limit for limit in certificate.gain_range if 0 < limit < 1e4] or [1.0])
            factor = limit * rng.choice([0.98, 1.02])
            plant = {**plant, "num": plant["num"] * factor}
            problem = type(design.problem).from_settings(design.settings.changed({"plant.num": plant["num"]}))
            inside = certificate.gain_range[0] < factor < certificate.gain_range[1]
            certificate = rc.Certificate([(problem, design.assembly)])
            assert certificate.verdict != "unstable" or not inside, settings
        radius = spectral_radius(design, plant)
        assert not certificate.stable or radius < 1, settings
        assert certificate.verdict != "unstable" or radius > 1 - 1e-7, settings
        counts[certificate.verdict] += 1
    print(dict(counts))
    assert min(counts["stable"], counts["unstable"]) > cases / 5
    assert counts["undecided"] <= cases / 50
