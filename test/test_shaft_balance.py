"""The response of a shaft and the load on it, from a run in which the load all but stops it."""

import math

import numpy as np
import pytest

from repetitive_control.identify.local_fit import Spectra, fit_points
from repetitive_control.identify.shaft import Run, fit_balance
from repetitive_control.lti.rational import Rational

RATE, INERTIA, DRAG, FRICTION, KP, KI = 1000, 3e-4, 1e-3, 0.03, 0.03, 0.8
LOAD = {6: 0.06, 30: 0.35, 60: 0.05}
BAND = 0.5, 400.0
BASELINE = Rational(np.array([KP + KI / RATE, -KP]), np.array([1.0, -1.0]))


def turned(excitation, load=LOAD, *, inner=False, behind=0.0, counts=1 << 15, speed=lambda _: 6.0):
    """With a sample of latency. An `inner` loop takes speeds, and an inertia may swing `behind` it at 60 Hz."""
    angle = own = other = twist = counted = measured = integral = command = 0.0
    h, rows = 0.25 / RATE, []
    for k, added in enumerate(excitation.tolist()):
        error = speed(k / RATE) - measured
        integral += (not inner) * KI * error / RATE
        acting, command = command, added + (speed(k / RATE) if inner else KP * error + integral)
        rows.append((counted / math.tau, measured, command))
        for _ in range(4):
            integral += inner * KI * (acting - own) * h
            torque = KP * (acting - own) + integral if inner else acting
            spring = behind * (377**2 * twist + 60 * (own - other))
            pull = sum(size * math.sin(order * angle) for order, size in load.items())
            free = own + h * (torque - pull - spring - DRAG * own) / INERTIA
            own = math.copysign(max(abs(free) - h * FRICTION / INERTIA, 0), free)
            other += h * spring / (behind or 1)
            angle, twist = angle + h * own, twist + h * (own - other)
        now = math.floor(angle * counts / math.tau) * math.tau / counts
        measured, counted = (now - counted) * RATE, now
    return np.array(rows).T


def measured(excitation, inner=False, **machine):
    run = Run(*turned(excitation, inner=inner, **machine), excitation, np.arange(excitation.size) > RATE)
    balance = fit_balance(run, 400, tuple(math.tau * each / RATE for each in BAND))
    spectra = balance.spectra(excitation[:, None], 0, RATE, BAND, None if inner else BASELINE, run.counted)
    return run, balance, fit_points([spectra], BAND)


def noise(size, seconds=16):
    """With the same power in each octave."""
    hertz = np.fft.rfftfreq(seconds * RATE, 1 / RATE)
    phases = np.exp(1j * math.tau * np.random.default_rng(1).random(hertz.size))
    wave = np.fft.irfft(phases * (hertz >= BAND[0]) / np.sqrt(np.maximum(hertz, BAND[0])))
    return size * wave / wave.std()


@pytest.mark.parametrize(
    ("size", "machine"),
    [(0.03, {}), (0.03, {"behind": 2e-4}), (1.0, {"inner": True})],
    ids=["rigid", "soft coupling", "the drive's own loop"],
)
def test_the_response_is_that_of_the_same_shaft_with_no_load(size, machine):
    run, _, points = measured(noise(size), **machine)
    assert np.mean(run.speeds[RATE:] < 0.6) > 0.05
    pulse = np.eye(1, 5 * RATE, 2 * RATE)[0] * size
    with_it, without = (turned(each, {}, counts=1e15, **machine)[1, 2 * RATE :] for each in (pulse, 0 * pulse))
    true = np.polyval((with_it - without)[::-1] / size, np.exp(-1j * math.tau * points.frequencies / RATE))
    misses, known = np.abs(points.responses[:, 0, 0] / true - 1), points.doubts < 0.1
    assert np.diff(np.log2(points.edges))[known].sum() > 6
    assert np.median(misses[known]) < 0.05
    assert np.mean(misses[known] > 4 * points.doubts[known]) < 0.05


def test_the_load_is_found_order_by_order():
    _, balance, _ = measured(noise(0.03))
    orders = np.arange(1, 91)
    sizes = np.sqrt(2 * balance.powers(orders)) * INERTIA * RATE
    assert sizes == pytest.approx([LOAD.get(order, 0) for order in orders], rel=0.08, abs=0.003)


def test_an_order_is_weighed_against_the_rounding_of_the_counts():
    """That is uniform within a count, and differenced twice."""
    _, balance, _ = measured(noise(0.03), load={90: 0.02}, counts=4096)
    order, period = np.array([90]), math.tau * RATE / 6
    rounding = (math.tau / 4096 * RATE) ** 2 / 12 * (2 * np.sin(np.pi * order / period)) ** 4 * 2 / period
    expected = (0.02 / INERTIA / RATE) ** 2 / 2 / rounding
    assert balance.powers(order) / balance.noises(order, period) == pytest.approx(expected, rel=0.4)


def test_what_is_played_while_the_shaft_sticks_measures_nothing():
    excitation = noise(0.001, 12) * (np.arange(12 * RATE) > 9 * RATE)
    _, _, points = measured(excitation, speed=lambda time: 6.0 * (time < 8))
    assert (points.doubts > 0.5).all()


def test_a_record_with_no_sample_that_counts_has_no_points():
    spectra = Spectra.of(noise(1, 1)[:, None], noise(1, 1), RATE, BAND, counted=np.zeros(RATE, bool))
    assert not fit_points([spectra], BAND).frequencies.size
