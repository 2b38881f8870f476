"""While autotune runs, the old design waits beside the loop, and can come back with its correction."""

import numpy as np
import pytest
from benches import MachineBench
from common import CONFIG, rms

import repetitive_control as rc


def errors(bench, samples):
    """Its record, as the procedure would see it."""
    recorder = bench.loop._trial.recorder if bench.loop._trial else None
    if own := recorder is None:
        recorder = bench.loop.begin_trial()
    start = len(recorder)
    bench.run(samples)
    if own:
        bench.loop.end_trial(keep=True)
    return recorder.record(start).errors[:, 0]


@pytest.mark.parametrize(
    ("example", "learning", "window"),
    [
        ("galvo_harmonic", 3000, 200),
        ("galvo_multirate", 6000, 200),
        ("nanopositioner_classic", 20_000, 1000),
        ("nanopositioner_harmonic", 20_000, 1000),
        ("stage_mr_fmdob", 3000, 200),
        ("inverter_frequency", 12_000, 400),
        ("motor_angle", 25_000, 1000),
    ],
)
def test_the_old_correction_comes_back_in_phase(example, learning, window):
    design = rc.design(CONFIG / f"{example}.yaml", {"simulation.noise": 0})
    bench = MachineBench(design)
    bench.run(learning)
    loop, learned = bench.loop, rms(errors(bench, window))
    loop.begin_trial()
    loop.switch(loop.prepare([rc.design(design.settings, {"method": "none"})]))
    count, bench.count = bench.count, 1
    uncorrected = rms(errors(bench, 9 * window + 4096 + 37)[-window:])
    assert loop.status[loop.joints[0]] == "baseline alone"
    loop.end_trial(keep=False)
    bench.count = count
    assert loop.designs[0] is design
    back = errors(bench, 2 * window)
    assert rms(back[window // 2 : window]) < 1.3 * learned + 0.15 * uncorrected
    assert rms(back[:window]) < 1.1 * uncorrected
    assert not loop.tripped


def test_a_burst_is_played_once_within_the_limits_and_fades_when_it_is_cut_short():
    loop = rc.start({"sample_rate": 100, "joints": ["a", "b"], "command_limits": [-2.5, 2]})
    step = lambda count: np.array([loop.step([-2.0, 1.0]) for _ in range(count)]) - [-2, 1]  # noqa: E731
    step(3)
    recorder = loop.begin_trial()
    step(2)
    assert recorder.excite(np.array([[-0.25, 0.25], [-1, 0.5], [0, 0]])) == 2
    np.testing.assert_array_equal(step(5), [[-0.25, 0.25], [-0.5, 0.5], [0, 0], [0, 0], [0, 0]])
    np.testing.assert_array_equal(recorder.record().excitations[:, 0], [0, 0, -0.25, -0.5, 0, 0, 0])
    recorder.excite(np.full((100, 2), 0.32))
    step(2)
    loop.end_trial(keep=False)
    np.testing.assert_allclose(step(20)[:, 0], np.maximum(0.32 - 0.02 * np.arange(20), 0), atol=1e-12)
