"""Coupled joints that share a frequency or an angle.

RANGE_CASES=300 runs the long check against eigenvalues; -s prints the counts.
"""

import os
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from common import rms
from coupled_machines import RATE, SERVOS, CoupledBench, CoupledMatrices, coupled
from test_coupled_verdicts import FORMS, in_form, random_plant
from test_verdicts import ON_THE_CIRCLE
from test_verdicts import RATE as RANDOM_RATE

import repetitive_control as rc
from repetitive_control.kernel import tap
from repetitive_control.loop.sections import add_rotor

SOURCES = {
    "frequency": {"source": "frequency", "range": [3.0, 8.0]},
    "angle": {"source": "angle", "joint": "shaft", "range": [3.0, 8.0]},
}


def at_speed(assembly, speed):
    """With the resonators that the runtime makes of its tables, at so many turns a sample."""
    if not (phasing := assembly.phasing):
        return assembly
    harmonics, knots, paces = np.split(assembly.numbers, np.cumsum([phasing.order_count, 5 * phasing.knot_count]))
    knots, network, parts = knots.reshape(-1, 5), assembly.network.copy(), []
    for line in speed * harmonics:
        gain = np.interp(line, knots[:, 0], knots[:, 1:3] @ [1, 1j]) * np.interp(speed, *paces.reshape(-1, 2).T)
        if abs(gain := gain * np.exp(2j * np.pi * line * (phasing.delay + 1))) > 1e-7:
            drive = [tap(phasing.lesson, gain.real, 1)], [tap(phasing.lesson, gain.imag, 1)]
            parts.append(tap(add_rotor(network, f"line {line}", 2 * np.pi * line, drive)[0]))
    network.signals[phasing.signal] = replace(network.signals[phasing.signal], terms=tuple(parts))
    return replace(assembly, network=network)


def matrices(design, speed):
    return CoupledMatrices([at_speed(joint.assembly, speed) for joint in design.joints])


def random_case(rng, form, path):
    count = rng.choice([2, 2, 3])
    plant = random_plant(rng, count, True)
    if form == "noisy file":  # which vouches for no resonance that is beyond its band or lost in its noise
        plant = plant.slow_modes()
    given, plant = in_form(rng, plant, form, path)
    lowest = 10 ** rng.uniform(0, 1.3)
    settings = {"sample_rate": RANDOM_RATE, "joints": plant.joints, "plant": given}
    settings["harmonics"] = np.unique(np.r_[1, rng.choice([2, 2.5, 3, 5, 8], rng.integers(3))]).tolist()
    settings["phase"] = SOURCES[rng.choice(list(SOURCES))] | {"range": [lowest, lowest * rng.uniform(1.1, 4)]}
    if rng.random() < 0.4:
        settings["baseline"] = {"kp": 10 ** rng.uniform(-2, -0.5), "ki": rng.choice([0, 1.0])}
    return settings | ({"joint": {"j2": {"method": "none"}}} if rng.random() < 0.3 else {}), plant


def check_claims(rng, design, plant):
    certificate, phasing = design.certificate, design.assembly.phasing
    changes = [(1, 0)] + [(gain, 0) for gain in np.multiply(certificate.gain_range, [1.001, 0.999])]
    samples = 0.999 * np.clip(np.multiply(certificate.delay_range, RANDOM_RATE), -plant.delay * RANDOM_RATE, 10)
    # Measured points tell nothing of what is aliased, and so nothing of a dead time between two samples.
    changes += [(1, each / RANDOM_RATE) for each in (np.trunc(samples) if certificate.problem.measured else samples)]
    for speed in rng.uniform(phasing.lowest, phasing.highest, 2):
        loop = matrices(design, speed)
        for gain, delay in changes:
            assert loop.radius(plant.changed(gain, delay)) < 1 + ON_THE_CIRCLE, (speed, gain, delay)
        near = 2 * np.pi * speed * np.outer(design.settings["harmonics"], np.linspace(0.7, 1.3, 40)).ravel()
        units = certificate.problem.outputs
        found = loop.sensitivity(plant, np.r_[near, np.linspace(1e-3, np.pi, 100)]) * units / units[:, None]
        assert np.linalg.norm(found, 2, (1, 2)).max() < 1.02 * certificate.peak_sensitivity, speed


def test_no_claim_is_false_at_any_speed(tmp_path):
    cases, counts = int(os.environ.get("RANGE_CASES", "4")), Counter()
    for seed in range(cases):
        rng = np.random.default_rng([7, seed])
        settings, plant = random_case(rng, FORMS[seed % len(FORMS)], tmp_path / "plant.csv")
        try:
            design = rc.design(settings)
        except rc.SettingsError as error:
            counts[str(error)[:40]] += 1
            continue
        # A longer filter makes the eigenvalues slow.
        checked = design.certificate.stable and design.details["filter taps"] * len(plant.joints) ** 2 < 700
        counts["checked" if checked else design.certificate.verdict] += 1
        try:
            if checked:
                check_claims(rng, design, plant)
        except AssertionError as error:
            pytest.fail(f"case {seed}: {error}")
    print(counts)
    assert counts["checked"] >= cases / 4


def told(phases, frequencies):
    return lambda k: {"angles": [phases[k]] * 3, "frequency": frequencies[k]}


@pytest.mark.parametrize("source", SOURCES)
def test_the_runtime_learns_as_the_certified_loop_does(source):
    loop = rc.start(coupled(phase=SOURCES[source], baseline={"kp": 0.1, "ki": 5.0}, guard=False, max_jump=100.0))
    pulse, cues = np.zeros((1200, 3)), told(2 * np.pi * 6.3 * np.arange(1200) / RATE, np.full(1200, 6.3))
    pulse[700, 1] = 1
    errors, _ = CoupledBench(SERVOS, RATE, noise=1e-12).run(loop, 1200, None, pulse, cues=cues)
    (transition, inlet), (outlet, _) = (
        np.split(part, [-3], 1) for part in matrices(loop.designs[0], 6.3 / RATE).closed(SERVOS)
    )
    state = inlet[:, 1]
    for error in errors[701:]:
        np.testing.assert_allclose(-error, outlet @ state, atol=1e-7)
        state = transition @ state


def ramp(loop, start, end, seconds):
    """The errors, and the disturbance. Its second harmonic has another phase in each joint."""
    frequencies = np.linspace(start, end, round(seconds * RATE))
    phases = 2 * np.pi * np.cumsum(frequencies) / RATE
    load = np.sin(phases)[:, None] * [1, -0.5, 0] + 0.5 * np.sin(2 * phases[:, None] + [0, 1, 2])
    return CoupledBench(SERVOS, RATE).run(loop, phases.size, None, load, cues=told(phases, frequencies))[0], load


@pytest.mark.parametrize(
    ("source", "own"), [("frequency", {}), ("angle", {}), ("frequency", {"j2": {"method": "none"}})]
)
def test_the_error_stays_small_while_the_speed_changes(source, own):
    loop = rc.start(coupled(phase=SOURCES[source], joint=own))
    errors, load = ramp(loop, 4.0, 6.0, 16)
    assert rms(errors[-2000:, [0, 2]]) < 0.03 * rms(load)
    assert not loop.tripped


def test_by_angle_a_saved_state_and_a_retune_keep_all_corrections(tmp_path):
    settings = coupled(phase=SOURCES["angle"], state_file=str(tmp_path / "state.json"))
    ramp(loop := rc.start(settings), 5.0, 5.0, 10)
    loop.retune({"phase.settling_periods": 40})
    loop.save()
    (again := rc.start(settings)).freeze()
    errors, load = ramp(again, 5.0, 5.0, 2)
    assert rms(errors[-200:]) < 0.02 * rms(load)


@pytest.mark.parametrize("source", SOURCES)
def test_it_is_simulated(source):
    error = rc.simulate(rc.design(coupled(phase=SOURCES[source], fundamental=None), joint="j3"), 8.0).error
    assert rms(error[-200:]) < 0.01 * rms(error[:200])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"phase": {"source": "angle"}}, "must share one angle"),
        ({"joint": {"j1": {"harmonics": [1]}}}, "joint j1: .* learn together"),
        ({"method": "classic"}, "it is auto or harmonic"),
        ({"baseline": {"kp": 50.0}}, "certified without the learning"),
    ],
)
def test_what_is_not_sound_is_refused(changes, message):
    with pytest.raises(rc.SettingsError, match=message):
        rc.design(coupled(phase=SOURCES["frequency"]) | changes)
