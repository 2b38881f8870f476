import math

import numpy as np
import pytest
from common import EXAMPLES, sines
from repetitive_control.running.jump_filter import JumpFilter

from repetitive_control import design
from repetitive_control.designing.designer import redesign
from repetitive_control.simulation.runner import simulate

WAVE = sines([7.3], 500, 600) + 0.01 * np.random.default_rng(0).normal(size=600)


def doubted(measurements, references=0.0, max_jump=None):
    believes = JumpFilter(max_jump).believes
    pairs = zip(np.asarray(measurements).tolist(), np.broadcast_to(references, len(measurements)).tolist(), strict=True)
    return [k for k, pair in enumerate(pairs) if not believes(*pair)]


@pytest.mark.parametrize("signal", [WAVE, np.zeros(600)])
@pytest.mark.parametrize("at", [0, 1, 5, 300])
@pytest.mark.parametrize(("size", "count"), [(1e6, 1), (1e6, 8), (-1e308, 8)])
@pytest.mark.parametrize("reference", [0.0, math.nan])
def test_absurd_bursts_are_doubted_and_do_not_widen_the_limit(signal, at, size, count, reference):
    signal = signal.copy()
    signal[at : at + count] = size
    signal[320:322] += 5
    assert doubted(signal, reference) == [*range(at, at + count), 320, 321]


@pytest.mark.parametrize(("size", "count"), [(5, 2), (1e6, 8), (1e308, 8)])
def test_a_jump_that_lasts_is_believed(size, count):
    assert doubted(WAVE + size * (np.arange(600) >= 300)) == list(range(300, 300 + count))


def test_a_step_that_follows_the_reference_is_believed_at_once():
    assert doubted(WAVE + 50 * (np.arange(600) >= 305), 50 * (np.arange(600) >= 300)) == []


def test_a_drive_at_rest_may_start_to_move():
    motion = 1e-3 * np.maximum(np.arange(600) - 300, 0) ** 2
    assert doubted(motion) == []
    assert doubted(np.floor(motion / 0.01) * 0.01) == []
    assert doubted(motion + 1e-6 * WAVE, np.r_[motion[3:], motion[-3:]]) == []


def test_the_limit_does_not_collapse_in_a_converged_loop():
    assert doubted(np.r_[WAVE, np.zeros(30_000), sines([7.3], 500, 100)]) == []


def test_max_jump_is_the_limit_and_a_retune_keeps_the_past():
    assert doubted([0, 0.4, 1.0, 0.8], max_jump=0.5) == [2]
    old, new = JumpFilter(None), JumpFilter(0.5)
    old.believes(3.0, 0.0)
    new.take_over(old)
    assert [new.believes(value, 0.0) for value in (4.0, 3.4)] == [False, True]


@pytest.mark.parametrize("path", EXAMPLES)
def test_every_sample_of_the_examples_is_believed(path):
    made = design(path)
    for changes in ({}, {"simulation.noise": 1e-3}, {"simulation.resolution": 1e-3}):
        run = simulate(redesign(made, made.settings.changed(changes)), 3000 / made.sample_rate)
        assert doubted(run.measurement, run.reference) == []
