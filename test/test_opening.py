"""A plant is worked out from the noisy response of the loop that its baseline closes."""

import numpy as np
import pytest

from repetitive_control.identify.local_fit import Points
from repetitive_control.identify.opening import open_loop

HERTZ = np.geomspace(0.4, 300, 40)


def baseline(hertz):
    return (0.06 + 2 / (2j * np.pi * hertz))[:, None]


def motor(hertz):
    return 1 / (2e-4 * 2j * np.pi * hertz + 5e-4)


def opened(plant, seed):
    closed = (1 / (1 / plant(HERTZ) + baseline(HERTZ)[:, 0]))[:, None, None]
    noise = np.random.default_rng(seed).normal(0, 0.02 / np.sqrt(2), (*closed.shape, 2)) @ [1, 1j]
    edges = np.geomspace(0.37, 326, HERTZ.size + 1)
    points = Points(edges, HERTZ, closed * (1 + noise), 0.02 * np.abs(closed), np.zeros(HERTZ.size, bool))
    found = open_loop(points, baseline, to_zero=False)
    return found.frequencies, found.responses[:, 0, 0]


@pytest.mark.parametrize("seed", range(5))
def test_it_is_known_where_an_integral_gain_hides_it(seed):
    """At 2 Hz the sensitivity is 1.5%, which is less than the noise of a point."""
    hertz, response = opened(motor, seed)
    assert np.abs(response / motor(hertz) - 1)[hertz > 2].max() < 0.5


def test_a_low_resonance_is_not_smoothed_away():
    def flexible(hertz):
        s, low, high = 2j * np.pi * hertz, 2 * np.pi * 5, 2 * np.pi * 8
        return motor(hertz) * (s**2 + 0.1 * low * s + low**2) / (s**2 + 0.1 * high * s + high**2)

    hertz, response = opened(flexible, 0)
    found, true = (1 / (1 / each + baseline(hertz)[:, 0]) for each in (response, flexible(hertz)))
    assert np.interp(HERTZ, hertz, np.abs(found / true - 1)).max() < 0.06  # three deviations, at the points
