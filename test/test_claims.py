"""Loops about which the certificate once said something false, each against brute force."""

import numpy as np
import pytest
from brute_force import Matrices, Truth
from common import CONFIG, add_on, servo

import repetitive_control as rc
from repetitive_control.analysis import settling

LAG = Truth.of([1500], [1, 1500], delay=1 / 2000)


def from_files(*files, **changes):
    settings = {"sample_rate": 2000, "fundamental": 40, "harmonics": [1, 2, 3]}
    return rc.design(settings | {"plant": {"response_files": list(files)}}, changes)


def noisy(path, size):
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    rows[:, 1:] += np.random.default_rng(0).normal(0, size, (len(rows), 2))
    np.savetxt(path, rows, delimiter=",", header="frequency_hz,real,imag", comments="")
    return path


@pytest.mark.parametrize("method", ["classic", "harmonic"])
@pytest.mark.parametrize("noise", [0, 0.003])
@pytest.mark.parametrize(
    ("mode", "grid", "vouched"),
    [
        (Truth.mode(301, 5e-4, 0.05), np.arange(2, 1001, 2), "0.33%"),  # half the spacing over the frequency
        (Truth.mode(300, 2e-3, 0.02), np.geomspace(1, 1000, 100), "3.4%"),
    ],
    ids=["even", "logarithmic"],
)
def test_nothing_is_learned_at_a_resonance_between_two_points(tmp_path, mode, grid, vouched, noise, method):
    plant = LAG + mode
    design = from_files(noisy(plant.write(tmp_path / "a.csv", grid, 2000), noise), method=method)
    assert design.certificate.stable, design.certificate.reason
    assert any("resonance near" in note and f"{vouched} of damping" in note for note in design.notes)
    assert max(line.residual for line in design.certificate.lines) < 0.1
    loop = Matrices(design.assembly)
    for gain in (1, 0.98 * design.certificate.gain_range[1]):
        assert loop.radius(plant.changed(gain)) < 1


def test_the_certificate_says_what_damping_the_grid_vouches_for(tmp_path):
    certificate = from_files(LAG.write(tmp_path / "a.csv", np.geomspace(1, 1000, 100), 2000)).certificate
    ratio = 1000 ** (1 / 99)
    assert certificate.resolved_damping == pytest.approx((ratio - 1) / (ratio + 1))
    assert "damping of 3.5%" in certificate.covers


def test_noise_is_not_taken_for_a_resonance(tmp_path):
    design = from_files(noisy(LAG.write(tmp_path / "a.csv", np.linspace(0.25, 1000, 4000), 2000), 0.01), method="none")
    assert design.notes == ()


@pytest.mark.parametrize(
    ("plant", "changes"),
    [
        (
            Truth.of([250], [1, 250], 0.0015) + Truth.mode(1160, 0.01, 0.2),
            {"fundamental": 60, "harmonics": [1, 2, 3], "method": "harmonic"},
        ),
        (
            Truth.of([1000], [1, 1000, 0], 0.00104),
            {
                "fundamental": 57,
                "harmonics": [1, 1.01, 2],
                "method": "pole_placement",
                "baseline": {"kp": 40, "ki": 160},
            },
        ),
    ],
    ids=["a mode beyond the Nyquist frequency", "a zero of the sampling"],
)
def test_the_delay_range_ends_before_a_stretch_that_is_unstable(plant, changes):
    design = rc.design({"sample_rate": 1000, "plant": plant.settings(), **changes})
    loop, (early, late) = Matrices(design.assembly), design.certificate.delay_range
    assert max(loop.radius(plant.changed(delay=delay)) for delay in np.linspace(early, late, 60)) < 1
    assert loop.radius(plant.changed(delay=1.01 * late)) > 1 > loop.radius(plant.changed(delay=0.001))


def test_the_delay_range_goes_past_the_jump_of_a_direct_term():
    """k + 1/s under unit feedback loses nothing at the first whole sample, and has a crossover where |k + 1/s| = 1."""
    plant = {"domain": "s", "num": [0.3, 10], "den": [1, 0]}
    certificate = rc.design({"method": "none", "sample_rate": 1000, "plant": plant, "baseline": {"kp": 1}}).certificate
    crossover = 10 / np.sqrt(1 - 0.3**2)
    assert certificate.delay_range[1] == pytest.approx((np.pi / 2 + np.arcsin(0.3)) / crossover, rel=0.01)


@pytest.mark.parametrize("method", ["harmonic", "classic"])
@pytest.mark.parametrize(
    "baseline", [{}, {"baseline.kp": 0.3}, {"baseline.kp": 0.3, "plant.stable_under_baseline": True}]
)
def test_the_gain_range_allows_for_the_band_above_the_data(tmp_path, method, baseline):
    design = from_files(LAG.write(tmp_path / "a.csv", np.arange(1, 201), 2000), method=method, **baseline)
    highest = design.certificate.gain_range[1]
    assert highest > 1.5
    assert Matrices(design.assembly).radius(LAG.changed(0.99 * highest)) < 1


@pytest.mark.parametrize("grid", [np.arange(2, 1001, 2), np.geomspace(2, 1000, 300)], ids=["even", "logarithmic"])
def test_the_gain_range_holds_below_the_lowest_point(tmp_path, grid):
    """Positive feedback of a half is lost at 0 Hz, at twice the static gain. At 2 Hz that has fallen by 3%."""
    path = Truth.of([50], [1, 50]).write(tmp_path / "a.csv", grid, 2000)
    assert 1.98 < from_files(path, method="none", **{"baseline.kp": -0.5}).certificate.gain_range[1] <= 2


def test_the_noise_of_a_file_does_not_blunt_a_resonance_that_it_resolves(tmp_path):
    grid, between = np.arange(2.0, 1001, 2), np.arange(3.0, 1000, 2)
    plant = LAG + Truth.mode(101, 0.025, 0.5) + Truth.mode(203, 0.012, 0.2) + Truth.mode(307, 0.008, 0.1)
    design = from_files(noisy(plant.write(tmp_path / "a.csv", grid, 2000), 1e-4), method="none")
    errors = np.abs(design.problem.baseline_loop(between)[0] - plant.response(between, 2000))
    assert (errors / np.maximum(np.abs(plant.response(between, 2000)), 1)).max() < 0.003


def test_each_figure_is_the_worst_over_the_files_in_any_order(tmp_path):
    plants, grid = [LAG, LAG.changed(1.8)], np.arange(2, 1001, 2)
    files = [plant.write(tmp_path / f"{k}.csv", grid, 2000) for k, plant in enumerate(plants)]
    peak = max(np.abs(1 / (1 + 0.6 * plant.response(grid, 2000))).max() for plant in plants)
    for order in (files, files[::-1]):
        design = from_files(*order, method="harmonic", **{"baseline.kp": 0.6})
        loop, frequencies = Matrices(design.assembly), np.array([41.0, 100.0, 118.0])
        residuals = [
            loop.errors(loop.sensitivity(plant), frequencies) * np.abs(1 + 0.6 * plant.response(frequencies, 2000))
            for plant in plants
        ]
        # The figure allows for a plant that is 0.3% off between its points, and |T| is under the peak.
        assert peak <= design.certificate.baseline_peak_sensitivity <= peak / (1 - 0.003 * peak)
        predicted = [line.residual for line in design.certificate.predict(frequencies)]
        assert predicted == pytest.approx(np.max(residuals, 0), rel=1e-3)


def test_the_gain_range_of_adaptive_pff_holds_at_any_fundamental_in_its_range():
    example = CONFIG / "vibration_adaptive_pff.yaml"
    design = rc.design(example)
    plant = Truth.of(design.settings["plant.num"], design.settings["plant.den"], domain="z")
    for fundamental in (8.3, 13.7, 29.1, 44.2):
        loop = Matrices(rc.design(example, {"fundamental": fundamental}).supervision.operating_points[0][1])
        assert max(loop.radius(plant.changed(gain)) for gain in design.certificate.gain_range) < 1


@pytest.mark.parametrize(
    ("method", "periods"),
    # The first decays by 5.5 e-foldings in 50 periods. The second leaves 0.75 each period, from the second on.
    [("harmonic", 50 * np.log(100) / 5.5), ("classic", np.ceil(np.log(0.01) / np.log(0.75)))],
)
def test_the_settling_time_of_a_period_of_a_hundred_thousand_samples(method, periods):
    design = rc.design(add_on(method=method, sample_rate=1e4, fundamental=0.1, harmonics=[1]))
    assert design.certificate.settling_time == pytest.approx(10 * periods, rel=0.05)


@pytest.mark.parametrize("method", ["harmonic", "classic", "low_rate"])
def test_the_settling_time_by_transform_is_the_simulated_one(monkeypatch, method):
    settings = add_on(method=method, fundamental=1.3, plant=servo(damping=0.1))
    simulated = rc.design(settings).certificate.settling_time
    monkeypatch.setattr(settling, "_MOST_TICKS", 1)
    assert rc.design(settings).certificate.settling_time == pytest.approx(simulated, rel=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plant.delay": 100.0}, "plant.delay: 100 s .* write 100 ms as 0.1"),
        ({"fundamental": 1e-6}, "fundamental: 1e-06 Hz .* Its unit is Hz"),
        ({"harmonics": range(1, 300_001)}, "harmonics: has 300000 entries; the most is 500"),
    ],
)
def test_a_slip_gets_a_message_about_that_value(changes, message):
    with pytest.raises(rc.SettingsError, match=message):
        rc.design(add_on(), changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plant.delay": 100}, "plant.delay is 100 s, or 50 periods"),
        ({"fundamental": 1e-6}, "fundamental is 1e-06 Hz, a period of 1e+06 s"),
    ],
)
def test_a_slip_that_can_be_designed_for_is_a_warning(changes, message):
    assert message in rc.design(CONFIG / "pump_harmonic.yaml", changes).warnings[0]


def test_a_method_that_gives_up_over_a_slip_names_it():
    with pytest.raises(rc.SettingsError, match="pole_placement.alpha: .* fundamental is 1e-06 Hz"):
        rc.design(CONFIG / "pump_pole_placement.yaml", {"fundamental": 1e-6})


def test_learning_that_is_too_slow_to_tell_is_not_called_unstable():
    certificate = rc.design(add_on(method="harmonic"), {"harmonic.settling_periods": 2e8}).certificate
    assert certificate.verdict == "undecided"
    assert "learn faster" in certificate.reason
