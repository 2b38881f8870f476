import numpy as np
import pytest

from repetitive_control.running.sample_clock import SampleClock


def counts(samples):
    clock = SampleClock(500.0, 0.5)
    return [clock.elapsed(round(1e9 * (1000 + sample / 500))) for sample in samples]


def test_lost_repeated_and_late_stamps_keep_the_count():
    assert counts([0, 1, 4, 4, 3, 5, 6]) == [None, 1, 3, 0, 0, 1, 1]


@pytest.mark.parametrize("drift", [0.999, 1.0, 1.001])
def test_jitter_and_a_crystals_drift_slip_no_sample(drift):
    samples = np.arange(20000) * drift + np.r_[0, np.random.default_rng(0).uniform(-0.4, 0.4, 19999)]
    assert set(counts(samples)[1:]) == {1}


@pytest.mark.parametrize("jump", [-5000, 5000])
def test_one_wild_stamp_is_a_lost_sample_but_several_are_a_new_clock(jump):
    assert counts([0, 1, jump, 3]) == [None, 1, 0, 2]
    assert counts([0, 1, *range(jump, jump + 5)]) == [None, 1, 0, 0, 0, None, 1]
