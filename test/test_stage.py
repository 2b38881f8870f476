"""Chen and Xiao. The expected values were recomputed separately from the printed model."""

import numpy as np
import pytest
from common import CONFIG, STAGE, HeldPlant, rms, sines

import repetitive_control as rc
from repetitive_control.methods.mr_fmdob import predictor

EXAMPLE = CONFIG / "stage_mr_fmdob.yaml"
BETWEEN_SAMPLES = {
    1.3: {2: 0.173, 3: 0.031, 4: 0.012, 8: 0.0014},
    1.7: {2: 0.90, 3: 0.093, 4: 0.030, 8: 0.0032},
    1.8: {2: 1.51, 3: 0.120, 4: 0.037, 8: 0.0038},
    1.9: {2: 2.77, 3: 0.155, 4: 0.046, 8: 0.0045},
}


def stage(ratio, count=None, **changes):
    return rc.design(EXAMPLE, {"fundamental": ratio * 1320, "mr_fmdob.commands_per_sample": count, **changes})


def continuous_output(design, plant, frequencies, samples, offset=0.0):
    """Through the public `step`, on a plant that SciPy integrates ten times a command."""
    count = round(design.command_rate / design.sample_rate)
    disturbance = sines(frequencies, 10 * design.command_rate, 10 * count * samples)
    controller, plant = design.controller(), HeldPlant(plant, design.command_rate)
    for tick in range(count * samples):
        measurement = None if tick % count else plant.output + disturbance[10 * tick]
        plant.step(controller.step(measurement, offset))
    return plant.trace + disturbance - offset


@pytest.mark.parametrize(
    ("ratio", "count"), [(ratio, count) for ratio, row in BETWEEN_SAMPLES.items() for count in row]
)
def test_the_residual_between_the_samples(ratio, count):
    (line,) = stage(ratio, count).certificate.lines
    assert line.between_samples == pytest.approx(BETWEEN_SAMPLES[ratio][count], rel=0.05)  # it has two digits
    assert line.residual < 1e-9


@pytest.mark.parametrize("ratio", BETWEEN_SAMPLES)
def test_two_commands_a_sample_zero_the_output_at_both(ratio):
    design = stage(ratio, 2)
    assert design.details["k2"] == pytest.approx(0.9765, abs=5e-5)
    assert design.command_rate == 5280
    output, before = (rc.simulate(each, 1.0).output[::8] for each in (design, stage(ratio, method="none")))
    assert np.abs(output[-500:]).max() < 1e-9
    assert 0.9045 < 1 - output.std() / before.std() < 0.9075
    assert any("remains between the commands" in note for note in design.notes)


@pytest.mark.parametrize(("ratio", "count"), [(1.3, 3), (1.7, 4), (1.8, 4), (1.9, 4)])
def test_unset_it_takes_the_fewest_commands_that_leave_five_percent(ratio, count):
    design = stage(ratio, method="auto", **{"plant.delay": 0.0})
    assert (design.method, design.command_rate) == ("mr_fmdob", count * 2640)
    output = continuous_output(design, {"num": STAGE[0], "den": STAGE[1]}, [ratio * 1320], 900, offset=50.0)
    left = rms(output[-2000 * count :]) * np.sqrt(2)
    assert left < 0.05
    assert left == pytest.approx(design.certificate.lines[0].between_samples, rel=0.03)


@pytest.mark.parametrize(("ratio", "amplification"), [(1.3, 1.6512), (1.7, 1.3772), (1.8, 1.3338), (1.9, 1.2038)])
def test_cancelling_the_alias_amplifies_the_true_output_as_in_table_1(ratio, amplification):
    aliased, alone = stage(ratio, method="harmonic"), stage(ratio, method="none")
    ratio = aliased.certificate.lines[0].between_samples / alone.certificate.lines[0].between_samples
    assert ratio == pytest.approx(amplification, abs=0.03)
    assert "worse" in aliased.notes[-1]


def test_the_printed_delay_is_refused_and_the_corrected_one_has_its_margin():
    printed = stage(1.8, **{"plant.delay": 0.01})
    assert printed.certificate.verdict == "unstable"
    with pytest.raises(rc.SettingsError, match="unstable.*baseline alone"):
        printed.controller()
    assert stage(1.8, method="none").certificate.peak_sensitivity == pytest.approx(1.52, abs=0.005)


def test_the_predictor_is_that_of_corollary_1():
    fast = 2 * np.pi * 2376 / 5280
    expected = [[1, 0], [2 * np.cos(fast) - 0.5 / np.cos(fast), -0.5 / np.cos(fast)]]
    assert predictor(np.array([2 * fast]), 2) == pytest.approx(np.array(expected), abs=1e-12)


@pytest.mark.parametrize(
    "den", [STAGE[1], [1.0, 565.5, 0.0], [1.0, 565.5, -50000.0]], ids=["stable", "free", "unstable"]
)
def test_several_lines_at_once_on_both_sides_of_the_nyquist_frequency(den):
    lines = [400.0, 1716.0, 2500.0, 3300.0]
    design = stage(1 / 1320, 7, harmonics=lines, **{"plant.delay": 0.0, "plant.den": den, "baseline.ki": 0.01})
    output = continuous_output(design, {"num": STAGE[0], "den": den}, lines, 1500)
    assert np.abs(output[-7000::10]).max() < 1e-7
    assert rms(output[-7000:]) < 0.03


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fundamental": 1, "harmonics": [1716, 3564]}, "1716, 3564 Hz share the alias 924 Hz"),
        ({"fundamental": 2640}, "2640 Hz is on a multiple of the Nyquist"),
        ({"fundamental": 3960}, "3960 Hz is on a multiple of the Nyquist"),
        ({"mr_fmdob.commands_per_sample": 1}, "needs at least 2"),
        ({"plant.domain": "z"}, "plant in s"),
    ],
)
def test_what_has_no_solution_is_refused_by_name(changes, message):
    with pytest.raises(rc.SettingsError, match=message):
        rc.design(EXAMPLE, changes)
