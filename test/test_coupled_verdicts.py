"""Random coupled plants and settings: the claims of the certificate against eigenvalues.

VERDICT_CASES=1000 runs the long set, and -s prints the counts. Each case has its own seed, which a failure names.
"""

import os
from collections import Counter

import numpy as np
import pytest
from coupled_machines import CoupledMatrices, CoupledTruth
from test_verdicts import ON_THE_CIRCLE, RATE, random_family

import repetitive_control as rc
from repetitive_control.recordings.response_writer import write_response

FORMS = ["s", "z", "file", "noisy file"]
OWN_METHODS = ["none", "harmonic", "harmonic", "classic", "plug_in", "quasi", "low_rate", "pole_placement", "pff"]


def random_plant(rng, count, stable):
    """A slow mode for each joint, and light ones up to the sample rate. It may be nearly singular."""
    light, coupling = rng.integers(3), 10 ** rng.uniform(-1.5, 0.3)
    hz = np.r_[10 ** rng.uniform(0.5, 1.5, count), rng.uniform(0.05, 1, light) * RATE]
    dampings = np.r_[10 ** rng.uniform(-1.2, 0.3, count), 10 ** rng.uniform(-3.5, -1, light)]
    if not stable and rng.random() < 0.1:
        dampings[0] = -0.02
    inputs, outputs = np.eye(count + light, count) + coupling * rng.normal(size=(2, count + light, count))
    inputs[count:] *= 10 ** rng.uniform(-2, -0.5)
    if rng.random() < 0.2:
        inputs[:, -1] = inputs[:, 0] + rng.choice([0, 1e-6, 1e-3, 3e-2]) * inputs[:, -1]
    return CoupledTruth.of_modes(
        hz, dampings, inputs, outputs.T, (rng.integers(3) + rng.choice([0, rng.random()])) / RATE
    )


def in_form(rng, plant, form, path):
    """Its settings, and the plant that they stand for."""
    if form in ("s", "z"):
        plant = plant.in_z(RATE) if form == "z" else plant
        return plant.rotated(rng).settings(), plant
    count, noisy = round(10 ** rng.uniform(2.2, 3)), form == "noisy file"
    grid = rng.choice([np.linspace, np.geomspace])(
        RATE / 4 / count, RATE / 2 * (rng.uniform(0.5, 1) if noisy else 1), count
    )
    response = plant.response(grid, RATE)
    noise = noisy * 10 ** rng.uniform(-3.5, -1.5) * np.median(np.abs(response).max((1, 2)))
    write_response(path, grid, response + noise * rng.normal(size=(*response.shape, 2)) @ [1, 1j], plant.joints)
    return {"response_files": [path]}, plant


def random_case(rng, form, folder):
    """Settings, and the true plants."""
    count, measured, gain = rng.choice([2, 2, 3, 4]), form.endswith("file"), 10 ** rng.uniform(-3, 3)
    plants = [random_plant(rng, count, measured).changed(gain)]
    if form == "noisy file":  # which vouches for no resonance that is beyond its band or lost in its noise
        plants = [plants[0].slow_modes()]
    if rng.random() < 0.15:
        plants.append(plants[0].changed(rng.uniform(0.5, 2), rng.uniform(0, 0.5) / RATE))
    given, plants = zip(*(in_form(rng, each, form, folder / f"{k}.csv") for k, each in enumerate(plants)), strict=True)
    settings = {"sample_rate": RATE, "joints": plants[0].joints, "plant": list(given) if given[1:] else given[0]}
    settings |= random_family(rng, str(rng.choice(["harmonic", "harmonic", "classic"])))
    if rng.random() < 0.4:
        settings["baseline"] = {"kp": 10 ** rng.uniform(-2, 0) / gain, "ki": rng.choice([0, 0.1, 1]) / gain}
    if rng.random() < 0.5:
        methods = OWN_METHODS[: 4 if measured else None]
        own = [name for name in settings["joints"] if rng.random() < 0.7]
        settings["joint"] = {name: random_family(rng, str(rng.choice(methods))) for name in own}
    return settings, plants


def check_ranges(rng, certificate, loop, plants):
    low, high = certificate.gain_range
    for gain in (max(low * 1.01, 1e-3), min(high / 1.01, 1e3)) if low * 1.01 < 1 < high / 1.01 else ():
        radius = max(loop.radius(plant.changed(gain)) for plant in plants)
        assert radius < 1 + ON_THE_CIRCLE, f"{radius} at a gain of {gain} in {certificate.gain_range}"
    ends = max(certificate.delay_range[0], -min(p.delay for p in plants)), min(certificate.delay_range[1], 10 / RATE)
    for delay in (*ends, rng.uniform(*ends)) if not certificate.problem.measured else ():
        radius = max(loop.radius(plant.changed(delay=delay)) for plant in plants)
        assert radius < 1 + ON_THE_CIRCLE, f"{radius} at a delay of {delay} in {certificate.delay_range}"


def check_peak(certificate, loop, plants):
    peak = 0.0
    for plant in plants:
        poles = loop.poles(plant)
        poles = poles[(poles.imag >= 0) & (np.abs(poles) > 0.97)]
        near = np.angle(poles)[:, None] + np.outer(1 - np.abs(poles), np.tan(np.linspace(-1.5, 1.5, 21)))
        angles = np.unique(np.clip(np.r_[near.ravel(), np.linspace(0, np.pi, 400)], 1e-7, np.pi))
        units = np.tile(certificate.problem.outputs, loop.samples)
        peak = max(peak, np.linalg.norm(loop.sensitivity(plant, angles) * units / units[:, None], 2, (1, 2)).max())
    assert peak / 1.01 <= certificate.peak_sensitivity <= peak * 1.05, (
        f"peak of {certificate.peak_sensitivity} is {peak}"
    )


def check_case(seed, folder, counts):
    rng, form = np.random.default_rng([2025, seed]), FORMS[seed % len(FORMS)]
    while True:
        settings, plants = random_case(rng, form, folder)
        try:
            design = rc.design(settings)
        except rc.SettingsError:
            continue
        assemblies = [joint.assembly for joint in design.joints]
        if sum(sum(each.network.history().values()) for each in assemblies) < 600:  # or the eigenvalues take too long
            break
    certificate, loop = design.certificate, CoupledMatrices(assemblies)
    radius = max(map(loop.radius, plants))
    counts[certificate.verdict] += 1
    counts[form, certificate.verdict] += 1
    assert not certificate.stable or radius < 1, f"called stable at a radius of {radius}"
    assert certificate.verdict != "unstable" or radius > 1 - ON_THE_CIRCLE, f"called unstable at a radius of {radius}"
    if certificate.stable:
        check_ranges(rng, certificate, loop, plants)
    if certificate.stable and not certificate.problem.measured:
        check_peak(certificate, loop, plants)


def test_no_claim_is_false(tmp_path):
    cases, counts = int(os.environ.get("VERDICT_CASES", "20")), Counter()
    for seed in range(cases):
        try:
            check_case(seed, tmp_path, counts)
        except AssertionError as error:
            pytest.fail(f"case {seed}: {error}")
    print(*sorted(map(str, counts.items())), sep="\n")
    assert counts["stable"] > cases / 3
    assert counts["unstable"] > cases / 10
    assert counts["undecided"] < cases / 4
