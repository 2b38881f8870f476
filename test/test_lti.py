import numpy as np
import pytest
from common import GALVO, HeldPlant, servo
from scipy import signal

from repetitive_control.kernel import Network, Runner
from repetitive_control.loop.sections import add_plant
from repetitive_control.lti import ContinuousPlant, DiscretePlant, Rational
from repetitive_control.lti.filters import zero_phase_filter
from repetitive_control.lti.inverse import stable_inverse

Z = np.exp(1j * np.linspace(0.01, 3.1, 50))


def continuous(plant):
    return ContinuousPlant(np.array(plant["num"], float), np.array(plant["den"], float), plant.get("delay", 0.0))


def response_in_time(sampled, commands):
    network = Network("u")
    add_plant(network, "y", "u", sampled)
    return Runner(network, "y").run(commands[:, None], ["y"])[:, 0]


@pytest.mark.parametrize("delay", [0.0, 0.0003, 0.002, 0.0047])
@pytest.mark.parametrize(
    "plant",
    [servo(), {"num": [-3, 500], "den": [1, 20, 900, 0]}, {"num": [1, 3, 40, 7], "den": [1, 60, 1100, 6000, -50]}],
)
def test_sampling_with_any_dead_time_matches_a_finer_simulation(plant, delay):
    plant = {**plant, "delay": delay}
    commands = np.random.default_rng(1).normal(size=200)
    fine = HeldPlant(plant, 1000)
    expected = [fine.step(command) or fine.output for command in commands]
    assert response_in_time(continuous(plant).sampled(1000), commands) == pytest.approx(expected, abs=1e-11)


def test_a_badly_scaled_plant_of_sixteenth_order_keeps_its_step_response():
    # 1e-6 / (1 + s/a)^16 has the gamma distribution for a step response.
    from scipy.special import gammainc

    plant = ContinuousPlant(np.array([1e-6 * 5e3**16]), np.poly([-5e3] * 16))
    times = np.arange(1, 1001) / 1e5
    assert response_in_time(plant.sampled(1e5), np.ones(1000)) * 1e6 == pytest.approx(
        gammainc(16, 5e3 * times), abs=1e-9
    )


@pytest.mark.parametrize("plant", [servo(delay=0.0013), {"num": [2, 1], "den": [1, 30]}, {"num": [3], "den": [1]}])
def test_the_factors_are_those_of_the_sampled_plant(plant):
    sampled = continuous(plant).sampled(1000)
    factors = sampled.factors()
    product = np.prod(1 - factors.zeros[:, None] / Z, 0) / np.prod(1 - factors.poles[:, None] / Z, 0)
    assert factors.gain * product * Z**-factors.lag == pytest.approx(sampled.at(Z), rel=1e-8)


def test_a_fraction_of_a_sample_delays_a_plant_in_z():
    plant = DiscretePlant.from_descending([0.5], [1, -0.5], 100, delay=0.0537)
    low = Z[:12]
    assert plant.sampled(100).at(low) == pytest.approx(0.5 / (low - 0.5) * low**-5.37, rel=1e-4)


def test_the_zero_phase_filter_is_that_of_wang_and_chen():
    angles = np.angle(Z)
    taps = zero_phase_filter(3, [2.0])
    expected = np.cos(angles / 2) ** 6 * ((np.cos(angles) - np.cos(2.0)) / (1 - np.cos(2.0))) ** 2
    assert signal.freqz(taps, worN=angles)[1] * Z ** (taps.size // 2) == pytest.approx(expected, abs=1e-12)


def inverted(system, most_preview=0):
    inverse = stable_inverse(system.factors(), most_preview)
    assert all((np.abs(section.poles) < 1).all() for section in inverse.sections)
    return np.prod([section.at(Z) for section in inverse.sections], 0) * Z**inverse.preview * system.at(Z)


def test_the_inverse_of_the_galvo_has_no_phase_error():
    zero = np.roots(GALVO[0]).min().real
    assert inverted(Rational.from_descending(*GALVO)) == pytest.approx(np.abs((Z - zero) / (1 - zero)) ** 2)


def test_a_slow_zero_in_the_right_half_plane_is_inverted_where_there_is_preview_for_it():
    system = Rational.from_descending([1, -1.1], [1, -0.5, 0])
    assert inverted(system, most_preview=60) == pytest.approx(np.ones(50), abs=0.02)
    assert inverted(system, most_preview=5) == pytest.approx(np.abs((Z - 1.1) / 2.1) ** 2)
