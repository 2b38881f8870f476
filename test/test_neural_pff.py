import numpy as np
import pytest
from common import CONFIG, Plant, close, rms, sines

import repetitive_control as rc

EXAMPLE = CONFIG / "vibration_neural_pff.yaml"


def lever(design, gain=1.0):
    return Plant(gain * np.array(design.settings["plant.num"]), design.settings["plant.den"])


def test_it_rejects_the_load_that_it_learned_and_fails_at_another_speed():
    """Figure 14 of the summary: exp(sin 2θ) on the pump's model, sampled at 100 Hz."""
    num, den = [0.088], [1, -0.916, *[0] * 15]
    settings = {"sample_rate": 100, "fundamental": 9 / np.pi, "plant": {"num": num, "den": den}}
    load = np.exp(np.sin(2 * np.cumsum(np.repeat([9.0, 12.0], [4200, 1000])) / 100))
    learned, alone = (
        close(rc.design(settings, {"method": method}).controller(), Plant(num, den), 0 * load, at_input=-load)[0]
        for method in ("neural_pff", "none")
    )
    assert learned[3700:4200].std() < 0.05 * alone[3700:4200].std()
    assert learned[-500:].std() > 0.5 * alone[-500:].std()


def test_the_seed_decides_the_run():
    first, again, other = (rc.simulate(rc.design(EXAMPLE, {"neural_pff.seed": seed}), 4).command for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_correction_is_clamped_when_the_model_has_the_wrong_sign():
    design = rc.design(EXAMPLE, {"command_limits": None, "neural_pff.max_correction": 2.0})
    _, commands = close(design.controller(), lever(design, -3.0), sines([25], 100, 1500))
    assert np.abs(commands).max() == pytest.approx(2.0)


def test_a_trained_network_is_bounded_whatever_it_measures():
    design = rc.design(EXAMPLE, {"command_limits": None, "neural_pff.max_correction": None})
    controller = design.controller()
    _, commands = close(controller, lever(design), sines([25], 100, 1000))
    assert controller.report() == {"trained": 1.0}
    wild = [controller.step(value) for value in 1e9 * np.random.default_rng(0).normal(size=300)]
    assert np.abs(wild).max() < 10.1 * rms(commands[-100:])
    assert "does not cover the training" in design.certificate.covers
