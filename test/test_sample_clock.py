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


def test_one_stamp_in_twenty_that_is_late_by_most_of_a_sample_is_no_other_rate():
    clock, samples = SampleClock(500.0, 0.5), np.arange(2000) + 0.9 * (np.arange(2000) % 20 == 7)
    elapsed, alarms = zip(
        *((clock.elapsed(round(2e6 * (5000 + at))), clock.at_another_rate) for at in samples), strict=True
    )
    assert not any(alarms)
    assert sum(elapsed[1:]) == 1999
    assert clock.measured_rate == pytest.approx(500, rel=0.005)


@pytest.mark.parametrize("drift", [1 - 50e-6, 1 + 50e-6])
def test_a_drive_that_paces_the_loop_by_its_own_crystal_slips_no_sample(drift):
    assert set(counts(np.arange(100_000) * drift)[1:]) == {1}
