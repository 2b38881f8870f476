"""A change of method keeps what was learned."""

import itertools
from functools import cache

import numpy as np
import pytest
from benches import MachineBench, ServoBench, sliding_rms
from common import CONFIG, add_on, rms, servo

import repetitive_control as rc

SERVO = add_on(plant=servo(delay=0.004), joints=["axis"], fundamental=7.5)
METHODS = ["harmonic", "classic", "low_rate", "multirate", "quasi", "pole_placement", "pff"]


def test_the_galvo_from_multirate_to_harmonic():
    bench = MachineBench(rc.design(CONFIG / "galvo_multirate.yaml"))
    before = rms(bench.run(4001)[-400:])
    bench.loop.retune({"method": "harmonic"})
    after = sliding_rms(bench.run(2000), 40)
    print(f"the galvo's error rises {after.max() / before:.3f} times")
    assert after.max() < 1.3 * before
    assert after[-1] < 0.01 * before


@pytest.mark.parametrize(("old", "new"), list(itertools.permutations(["pump_harmonic", "pump_pole_placement"])))
@pytest.mark.parametrize("at", [2000, 2013])
def test_the_pump_keeps_its_speed_through_a_change_of_method_and_baseline(old, new, at):
    bench = MachineBench(rc.design(CONFIG / f"{old}.yaml"))
    before = np.abs(bench.run(at)[-80:] - np.pi).max()
    bench.loop.switch(bench.loop.prepare([rc.design(CONFIG / f"{new}.yaml")]))
    after = np.abs(bench.run(1000) - np.pi).max()
    print(f"the pump's speed is off by {before:.3f} before and {after:.3f} after")
    assert after < 0.1 * np.pi


@cache
def designed(method, baseline):
    return rc.design(SERVO, {"method": method, "baseline": {"kp": 0.2, "ki": 5.0} if baseline else None})


def converged(method, baseline):
    bench = ServoBench(designed(method, baseline), 0.0, np.array([1, 0.3, 0.1]))
    return bench, rms(bench.run(90.3, reference=lambda k: 2.0)[-200:])


@cache
def left_by(method, baseline):
    return converged(method, baseline)[1]


@pytest.mark.parametrize(("old", "new"), list(itertools.permutations(METHODS, 2)))
@pytest.mark.parametrize("baseline", [False, True], ids=["alone", "baseline"])
def test_the_error_stays_within_what_either_method_leaves(old, new, baseline):
    (bench, before), alone = converged(old, baseline), left_by(new, baseline)
    bench.loop.retune({"method": new})
    errors = bench.run(40, reference=lambda k: 2.0)
    assert sliding_rms(errors, bench.period).max() < 1.3 * max(before, alone) + 0.03
    assert not bench.loop.tripped


@pytest.mark.parametrize(("old", "new"), [("harmonic", "classic"), ("classic", "harmonic"), ("classic", "classic")])
def test_a_correction_follows_a_fundamental_that_moves_a_little_and_fades_if_it_moves_far(old, new):
    for fundamental, least, most in ((7.6, 0.0, 0.1), (11.0, 0.5, 2.0)):
        bench = ServoBench(rc.design(SERVO, {"method": old}), 0.0)
        start = bench.run(80).size
        phases = 2 * np.pi * (7.5 * start + fundamental * np.arange(9000)) / 500
        bench.wave = np.r_[np.zeros(start), sum(np.sin(k * phases) for k in (1, 2, 3))]
        bench.loop.retune({"method": new, "fundamental": fundamental})
        levels = sliding_rms(bench.run(70), bench.period)
        assert least < levels.max() < most
        assert levels[-1] < 0.03


def test_changes_in_quick_succession_and_while_frozen_keep_it_too():
    bench = ServoBench(rc.design(SERVO, {"method": "harmonic"}), 0.0)
    bench.run(90)
    for frozen in (False, True):
        bench.loop.freeze(frozen)
        for method in ("classic", "pff", "plug_in", "harmonic"):
            bench.loop.retune({"method": method})
            assert bench.left(0.1) < 0.05
    assert bench.left(20) < 0.02
    assert bench.left(20, size=2.0) == pytest.approx(1, abs=0.03)


def test_only_the_new_loop_is_closed():
    """The response to a measurement is that of the new design from its first sample on, whatever came before."""
    responses = []
    for old in ("classic", "pole_placement", None):
        commands = []
        for pulse in (0.0, 1e-3):
            bench = ServoBench(rc.design(SERVO, {"method": old or "harmonic"}))
            bench.run(30 if old else 1)
            bench.loop.retune({"method": "harmonic", "guard": False})
            commands.append([bench.loop.step([pulse * (k == 0) + 1e-9 * k])[0] for k in range(240)])
        responses.append(np.subtract(*commands))
    assert np.ptp(responses[2]) > 1e-6
    assert np.array(responses[:2]) == pytest.approx(np.array([responses[2]] * 2), abs=1e-12)


def test_the_old_bare_controller_can_still_be_used():
    old, twin = (rc.design(SERVO, {"method": "classic"}).controller() for _ in range(2))
    measurements = np.random.default_rng(0).normal(size=400)
    for measurement in measurements[:200]:
        assert old.step(measurement) == twin.step(measurement)
    rc.design(SERVO).controller().take_over(old)
    assert [old.step(each) for each in measurements] == [twin.step(each) for each in measurements]


@pytest.mark.parametrize("fundamental", [1.0, 0.7731])
def test_the_lines_of_a_long_period_are_found_in_its_table(fundamental):
    bench = ServoBench(rc.design(SERVO, {"method": "classic", "fundamental": fundamental, "harmonics": [1, 2, 9]}), 0)
    bench.run(30.3)
    bench.loop.retune({"method": "harmonic"})
    assert np.abs(bench.run(12)).max() < 0.005


def test_the_stage_from_cancelling_the_alias_to_mr_fmdob():
    bench = MachineBench(rc.design(CONFIG / "stage_mr_fmdob.yaml", {"method": "none"}))
    uncorrected = bench.run(300)[-100:].std()
    bench.loop.retune({"method": "harmonic"})
    bench.run(600)
    bench.loop.retune({"method": "mr_fmdob"})
    bench.count = 4
    bench.machine.rebuild(bench.machine.settings, 4)
    errors = bench.run(500)
    assert sliding_rms(errors, 30).max() < 1.5 * uncorrected
    assert rms(errors[-100:]) < 0.01 * uncorrected

    # Its estimate goes on while it is frozen, and a correction that set in at once would kick the stage 100-fold.
    bench.loop.freeze()
    bench.change({"simulation.amplitudes": [4.0]})
    bench.run(500)
    bench.loop.freeze(False)
    errors = bench.run(1500)
    assert sliding_rms(errors, 30).max() < 1.5 * 4 * uncorrected
    assert rms(errors[-100:]) < 0.01 * uncorrected
