"""A steering mirror with three coupled axes, from its measured model."""

import numpy as np
import pytest
from benches import RIGS, rig
from coupled_machines import CoupledMatrices, CoupledTruth
from scipy import linalg, signal

import repetitive_control as rc


@pytest.fixture(scope="module")
def mirror():
    return rig("mirror")


@pytest.fixture(scope="module")
def settings(mirror):
    return mirror.SETTINGS | {"fundamental": 40.0, "harmonics": mirror.HARMONICS, "plant": mirror.MODEL}


def test_given_its_model_it_is_under_the_yardstick_from_period_60(mirror, settings):
    ours, theirs = (mirror.Mirror().run(loop, 120)[59:] for loop in (rc.start(settings), mirror.Yardstick()))
    assert (ours <= theirs).all()


def softened(model, gain, pace):
    """With each resonance at `pace` times its frequency."""
    poles, modes = linalg.eig(model.A)
    poles = np.where(np.abs(poles.imag) > 1e-9, np.abs(poles) * np.exp(1j * pace * np.angle(poles)), poles)
    a = (modes * poles @ linalg.inv(modes)).real
    return signal.StateSpace(a, model.B, model.C * gain, model.D, dt=model.dt)


def test_it_stays_stable_on_a_plant_that_differs_as_much_as_the_drive_levels(mirror, settings):
    """Only one entry was measured at both levels. A harder drive raises its gain, and lowers its resonances."""
    paths = (RIGS.parent / f"data/steering_mirror/axis1_{level}mV.csv" for level in (100, 200))
    (hz, *low), (_, *high) = (np.loadtxt(path, delimiter=",", skiprows=1).T for path in paths)
    lines, ratios = 40.0 * np.array(mirror.HARMONICS), np.dot([1, 1j], high) / np.dot([1, 1j], low)
    measured = np.abs([ratios[np.abs(hz - line) < 4].mean() - 1 for line in lines])
    assemblies = CoupledMatrices([joint.assembly for joint in rc.design(settings).joints])
    for gain, pace in ((1.05, 0.988), (0.95, 1.012)):
        other = softened(mirror.MODEL, gain, pace)
        changes = np.abs(mirror.response(lines, other)[:, 0, 0] / mirror.response(lines)[:, 0, 0] - 1)
        assert changes.max() > measured.max()
        assert changes.mean() > measured.mean()
        assert assemblies.radius(CoupledTruth(other.A, other.B, other.C, domain="z")) < 1
        assert mirror.Mirror(other).run(loop := rc.start(settings), 120)[-1] < 1.0  # nm
        assert not loop.tripped
