"""The filters of Eielsen, Teo and Fleming, on the measured mirror, on models and on the fake nanopositioner."""

from functools import cache

import numpy as np
import pytest
from common import CONFIG, ROOT, HeldPlant, Plant, add_on, close, rms, sines
from scipy import optimize, signal

import repetitive_control as rc
from repetitive_control.lti.fitting import bounded_filter, over_bound

MIRROR = [ROOT.parent / f"shared/data/steering_mirror/axis1_{level}mV.csv" for level in (100, 200)]
TRIANGLE = np.interp(np.arange(160) / 160, [0, 0.25, 0.75, 1], [0, 1, -1, 0])
needs_mirror = pytest.mark.skipif(not MIRROR[0].exists(), reason="the steering mirror's data are absent")


@cache
def mirror(method="classic", **own):
    plant = {"response_files": MIRROR}
    return rc.design({"method": method, "sample_rate": 6400, "fundamental": 40, "plant": plant, "classic": own})


@cache
def measured(path):
    frequencies, real, imag = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    return frequencies, real + 1j * imag


def impulse_response(path, length, top="zero"):
    """From one sample after the command. The data end at 3 kHz; above that the response is zero, or held."""
    frequencies, response = measured(path)
    whole = np.interp(np.fft.rfftfreq(8192, 1 / 6400), frequencies, response, right=0 if top == "zero" else None)
    return np.fft.irfft(whole)[1:length]


def tracking(design, taps, periods=60):
    """The RMS error of each period, in percent of the span."""
    controller, reference = design.controller(), np.tile(TRIANGLE, periods)
    commands, errors, backwards = np.zeros(taps.size + reference.size), [], taps[::-1].copy()
    for k, target in enumerate(reference):
        measurement = backwards @ commands[k : k + taps.size]
        commands[k + taps.size] = controller.step(measurement, target)
        errors.append(target - measurement)
    return 50 * np.sqrt(np.mean(np.reshape(errors, (periods, -1)) ** 2, 1))


def robustness_filter(design, frequencies):
    taps, rate = design.learners[""][1].filters["robustness filter"]
    return np.abs(signal.freqz(taps, worN=frequencies, fs=rate)[1])


@needs_mirror
@pytest.mark.parametrize("path", MIRROR, ids=lambda path: path.stem)
def test_on_the_mirror_the_mismatch_filter_leaves_under_half_the_error_of_the_brick_wall(path):
    taps = impulse_response(path, 4096)
    mismatch, wall, alone = (
        tracking(design, taps)[-1] for design in (mirror(), mirror(filter="brick_wall"), mirror("none"))
    )
    assert 1.95 / 1.5 < alone < 1.95 * 1.5
    # The ideal brick wall leaves 0.19 in the paper's loop, which has no feedforward to excite the resonances above it.
    assert 0.19 < wall < 0.7
    assert 0.055 / 2 < mismatch < min(0.1, wall / 2)


@needs_mirror
@pytest.mark.parametrize(
    ("length", "top"), [(256, "zero"), (512, "held"), (1024, "zero"), (4096, "held"), (8192, "zero")]
)
@pytest.mark.parametrize("path", MIRROR, ids=lambda path: path.stem)
def test_the_mirror_is_stable_in_time_however_its_plant_is_built(path, length, top):
    errors = tracking(mirror(), impulse_response(path, length, top), 150)
    assert errors[-1] < 0.1
    assert errors[-20:].max() < 1.001 * errors[60:80].max()


@needs_mirror
@pytest.mark.parametrize("path", MIRROR, ids=lambda path: path.stem)
def test_the_mirror_meets_equation_48_at_every_measured_point(path):
    design, (frequencies, response) = mirror(), measured(path)
    term = design.learners[""][1].network.signals["learning"].terms[0]
    ahead = np.exp(2j * np.pi * frequencies / 6400 * (design.details["preview"] - term.lag))
    mismatch = np.abs(signal.freqz(term.taps, worN=frequencies, fs=6400)[1] * ahead * response - 1)
    assert (robustness_filter(design, frequencies) * mismatch).max() < 1.01 / 1.5
    assert 0.9999 < robustness_filter(design, np.linspace(0, 3200, 100_001)).max() < 1.0001
    assert robustness_filter(design, np.linspace(3000, 3200, 1000)).max() < 0.0101


@needs_mirror
@pytest.mark.parametrize("path", MIRROR, ids=lambda path: path.stem)
def test_without_feedforward_the_brick_wall_is_near_the_ideal_one(path):
    wall = mirror(filter="brick_wall")
    assert 0.85 * 634 < wall.details["cutoff"] < 634
    disturbance, taps = np.tile(TRIANGLE, 40), impulse_response(path, 256)
    errors, _ = close(wall.controller(), Plant(taps, np.eye(1, taps.size + 1)[0]), disturbance)
    assert 50 * rms(errors[-160:]) == pytest.approx(0.19, rel=0.15)


def test_the_over_bound_recovers_a_rational_magnitude():
    angles = np.linspace(0, np.pi, 3000)
    sizes = np.abs(signal.freqz([1, 0.3], [1, -0.8, 0.64], angles)[1])
    # It sees the highest sample in each 300th of the band, across which the magnitude changes by up to 2.5%.
    assert over_bound(angles, sizes, 2) == pytest.approx(sizes, rel=0.05)
    assert (over_bound(angles, sizes, 1) >= sizes * (1 - 1e-12)).all()


def test_the_bounded_filter_is_the_optimum_that_slsqp_finds():
    angles = np.linspace(0, np.pi, 400)
    wanted, basis = np.where(angles < 1, 1.0, -1.0), np.cos(np.outer(angles, np.arange(7)))
    best = optimize.minimize(
        lambda x: np.mean((basis @ x - wanted) ** 2),
        np.zeros(7),
        constraints=optimize.LinearConstraint(basis, -1, 1),
        method="SLSQP",
        tol=1e-12,
    )
    taps = bounded_filter(angles, wanted, np.ones(400), np.ones(400), 6)
    assert np.r_[taps[6], 2 * taps[7:]] == pytest.approx(best.x, abs=2e-3)


@pytest.mark.parametrize("kind", ["lowpass", "brick_wall", "mismatch"])
@pytest.mark.parametrize("inverse", ["zpetc", "fir"])
def test_every_inverse_and_filter_works_with_a_model(inverse, kind):
    settings = add_on(method="classic", classic={"inverse": inverse, "filter": kind})
    disturbance = sines([7.3, 14.6, 21.9], 500, 2000)
    errors, _ = close(rc.design(settings).controller(), HeldPlant(settings["plant"], 500, 2), disturbance)
    assert rms(errors[-200:]) < 0.01 * rms(disturbance)


def nanopositioner(hysteresis, frequency, amplitude):
    changes = {"method": "none", "reference.frequency": frequency, "reference.amplitude": amplitude}
    changes["simulation.nanopositioner.hysteresis"] = hysteresis
    return rc.simulate(rc.design(CONFIG / "nanopositioner_classic.yaml", changes), 3 / frequency)


@pytest.mark.parametrize(("hysteresis", "amplitude", "lag"), [(0, 5, 0), (0.15, 5, 0.15 * 1.55), (0.3, 0.2, 0.06)])
def test_the_nanopositioner_lags_a_slow_triangle_by_its_plays(hysteresis, amplitude, lag):
    """At a peak each play is behind by its half-width, whose mean is 1.55, or by the amplitude if that is less."""
    assert nanopositioner(hysteresis, 0.5, amplitude).measurement.max() == pytest.approx(amplitude - lag, abs=0.005)


def test_the_example_response_is_that_of_the_linear_nanopositioner():
    run = nanopositioner(0, 20, 1)
    lines = np.arange(1, 250, 2)
    response = np.fft.rfft(run.measurement[-500:])[lines] / np.fft.rfft(run.command[-500:])[lines]
    assert measured(CONFIG / "nanopositioner_response.csv")[1][::2] == pytest.approx(response, abs=1e-3)


@needs_mirror
def test_a_design_that_trusts_the_noise_in_the_files_is_not_certified():
    trusting = mirror(error_floor=0.0)
    assert trusting.certificate.verdict == "undecided"
    assert "causal part" in trusting.certificate.reason
    allowed = rc.design(trusting.settings, {"allow_uncertified": True})
    assert max(tracking(allowed, impulse_response(path, 4096), 150)[-1] for path in MIRROR) > 1
