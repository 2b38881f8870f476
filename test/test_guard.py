import math
from functools import cache

import numpy as np
import pytest
from benches import MachineBench, ServoBench, sliding_rms
from common import CONFIG, EXAMPLES, add_on, servo, sines

import repetitive_control as rc
from repetitive_control.running.state import save_state

SERVO = add_on(plant=servo(delay=0.004), joints=["axis"])
SHORT = add_on(plant=servo(100.0, delay=0.002), fundamental=500 / 13.3, harmonics=[1, 2], joints=["axis"])
DESIGNS = {
    **{name: {**SERVO, "method": name} for name in ("classic", "harmonic", "pole_placement", "pff")},
    "gain 1": {**SERVO, "method": "classic", "classic": {"gain": 1.0}},
    "baseline": {**SERVO, "method": "harmonic", "baseline": {"kp": 0.2, "ki": 5.0}},
    "short classic": {**SHORT, "method": "classic"},
    "short harmonic": {**SHORT, "method": "harmonic"},
    "short gain 1": {**SHORT, "method": "classic", "classic": {"gain": 1.0}},
    "families": {**SERVO, "method": "harmonic", "family": {"other": {"fundamental": 17.1}}},
    "long": {**SERVO, "method": "classic", "fundamental": 0.23, "harmonics": [1, 20, 50]},
}
QUICK = [name for name in DESIGNS if name != "long"]


@cache
def example(name):
    return rc.design(CONFIG / f"{name}.yaml")


@cache
def servo_design(name, **changes):
    return rc.design(DESIGNS[name], changes)


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.parametrize(("periods", "noise", "delay"), [(2.3, 0.01, 12), (25, 0.01, 30), (25, 0.3, 30)])
def test_more_dead_time_trips_it_within_a_few_times_the_uncorrected_error(name, periods, noise, delay):
    bench = ServoBench(servo_design(name), noise)
    assert not bench.trips(periods)
    bench.delay(delay // 5 if "short" in name else delay)
    assert bench.trips(150)
    bench.run(60)
    # These learn all of the error within a period, so it doubles again while their last commands are under way.
    assert bench.worst() < (5.5 if name in ("pff", "gain 1", "short gain 1") else 3)
    assert bench.left(10) < 1.3 * math.hypot(1, noise / bench.uncorrected)
    assert bench.loop.tripped == ["axis"]


def test_a_long_period():
    bench = ServoBench(servo_design("long"))
    assert not bench.trips(6)
    bench.delay(20)
    assert bench.trips(20)
    assert bench.worst() < 3


@pytest.mark.parametrize("method", ["harmonic", "classic", "pole_placement"])
@pytest.mark.parametrize("learned", [0, 80])
def test_a_small_line_that_turns_unstable_under_a_large_one_is_stopped_at_the_last_good_correction(method, learned):
    # Two samples turn 80.3 Hz by 116 degrees, and the fundamental by 10.
    bench = ServoBench(servo_design(method, harmonics=(1, 11)), 0.002, np.array([1.0, 0.02]))
    bench.run(learned)
    bench.delay(2)
    bench.run(300)
    assert bench.worst(since=max(learned, 25) * bench.period) < 0.6
    assert "last good correction" in bench.loop.status["axis"]
    assert bench.left() < 0.3


@pytest.mark.parametrize("method", ["harmonic", "classic"])
def test_a_last_good_correction_that_comes_to_do_harm_is_withdrawn(method):
    bench = ServoBench(servo_design(method, harmonics=(1, 11)), 0.002, np.array([1.0, 0.02]))
    bench.run(80)
    bench.delay(2)
    assert bench.trips(300)
    bench.run(30, size=-1.0)
    assert "withdrawn" in bench.loop.status["axis"]
    assert bench.left(size=-1.0) == pytest.approx(1, abs=0.02)
    assert bench.commands[-1] == 0


@pytest.mark.parametrize("gain", [-1.0, 10.0, 30.0])
def test_a_plant_that_is_far_stronger_than_its_model_or_reversed_trips_it(gain):
    bench = ServoBench(servo_design("classic"))
    bench.run(30)
    bench.plant.gain = gain
    assert bench.trips(60)
    bench.run(20)
    assert bench.left() < 1.3


@pytest.mark.parametrize(
    ("name", "delay"),
    [("galvo_harmonic", 2), ("galvo_multirate", 2), ("galvo_wide_band", 1), ("vibration_pff", 1), ("belt_classic", 40)],
)
def test_more_dead_time_on_a_fake_machine(name, delay):
    made = example(name)
    period, bench = round(made.sample_rate / made.problem.slowest_fundamental), MachineBench(made)
    alone = rc.simulate(rc.design(made.settings, {"method": "none"}), 1500 / made.sample_rate).error[-600:]
    bench.run(1500)
    assert not bench.loop.tripped
    bench.change({"simulation.extra_delay": delay / made.sample_rate})
    measurements = bench.run(10_000, until_trip=True)
    assert bench.loop.tripped
    assert sliding_rms(measurements, period).max() < (3.5 if made.method == "pff" else 3) * alone.std()


@pytest.mark.parametrize("path", [each for each in EXAMPLES if not each.id.endswith("_blocks")])
def test_no_example_is_disturbed_by_the_protections(path):
    made = example(path.stem)
    bench = MachineBench(made)
    measurements = bench.run(2000)
    assert measurements == pytest.approx(rc.simulate(made, 2000 / made.sample_rate).measurement, abs=1e-8)


HARMLESS = {
    "step": {"reference": lambda k: 50.0},
    "steps": {"reference": lambda k: 10.0 * (k // 230 % 2)},
    "moving": {"reference": lambda k: 20 * math.sin(0.031 * k) + 0.01 * k},
    "lost samples": {"lost": 0.2},
    "doubled": {"size": 2.0},
    "quadrupled": {"size": 4.0},
    "gone": {"size": 0.0},
    "inverted": {"size": -1.0},
}


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.parametrize("periods", [2.3, 20.2])
def test_other_causes_do_not_trip_it(name, periods):
    made = servo_design(name)
    for cause, changes in HARMLESS.items():
        bench = ServoBench(made)
        assert not bench.trips(periods)
        assert not bench.trips(40, **changes), cause
    bench = ServoBench(made, noise=0.3)
    assert not bench.trips(periods)
    bench.noise = 3.0
    assert not bench.trips(15)
    bench = ServoBench(made)
    assert not bench.trips(periods, size=0.0)
    assert not bench.trips(15)


@pytest.mark.parametrize("name", ["classic", "harmonic", "pff", "short harmonic"])
def test_a_machine_whose_load_noise_and_reference_keep_changing_does_not_trip_it(name):
    bench, random = ServoBench(servo_design(name)), np.random.default_rng(2)
    while len(bench.errors) < 40_000:
        bench.noise, level = 10 ** random.uniform(-3, -0.5), random.choice([0, 0, 3, -10])
        changes = {"size": 10 ** random.uniform(-1, 0.6), "reference": lambda k, level=level: level}
        assert not bench.trips(random.uniform(0.3, 20), **changes)


@pytest.mark.parametrize("name", ["classic", "harmonic"])
def test_after_a_new_disturbance_it_learns_on(name):
    bench = ServoBench(servo_design(name))
    bench.run(60)
    bench.run(70, size=4.0)
    assert bench.left(size=4.0) < 0.04


@pytest.mark.parametrize("name", ["classic", "harmonic", "baseline"])
def test_a_far_start_saturation_and_a_stable_change_do_not_trip_it(name):
    bench = ServoBench(servo_design(name))
    assert not bench.trips(30, reference=lambda k: 100.0)
    assert bench.loop.axes[0].uncorrected == pytest.approx(bench.uncorrected, rel=0.15)
    bench.delay(2)
    assert not bench.trips(30, reference=lambda k: 100.0)
    assert not ServoBench(servo_design(name, command_limits=(-0.5, 0.5))).trips(60)


def test_a_trip_holds_until_a_reset_and_the_guard_can_be_switched_off():
    bench = ServoBench(servo_design("classic"))
    bench.run(20)
    bench.delay(12)
    assert bench.trips(50)
    del bench.plant.queue[:12]
    bench.run(40)
    assert bench.loop.tripped
    bench.loop.reset()
    assert not bench.trips(40)
    assert bench.left() < 0.03
    bench.loop.retune({"guard": False})
    bench.delay(12)
    assert not bench.trips(50)
    assert bench.left() > 3


def test_a_retune_keeps_the_uncorrected_level_and_the_guard_armed():
    bench = ServoBench(servo_design("classic"))
    bench.run(20)
    before = bench.loop.axes[0].uncorrected
    bench.loop.retune({"method": "harmonic"})
    assert bench.loop.axes[0].uncorrected == before
    assert not bench.trips(30)
    bench.delay(12)
    assert bench.trips(80)
    assert bench.worst() < 3
    bench.loop.retune({"plant.delay": 0.028})
    assert not bench.trips(80)
    assert bench.left() < 0.05


def test_a_retune_to_a_method_that_leaves_more_error_does_not_trip_it():
    bench = ServoBench(servo_design("harmonic"), noise=1e-4)
    bench.run(100)
    bench.loop.retune({"method": "wide_band"})
    assert not bench.trips(200)
    assert bench.left() > 0.05


@pytest.mark.parametrize("settings", [add_on(method="none"), {"sample_rate": 500.0}])
def test_with_no_learning_it_only_measures(settings):
    loop = rc.start(settings)
    assert math.isnan(loop.axes[0].level)
    assert math.isnan(loop.axes[0].uncorrected)
    for error in 3 + sines([7.3], 500, 1000) * np.minimum(1.01 ** np.arange(1000), 100):
        loop.step([error], [0.0])
    assert not loop.tripped
    assert (loop.axes[0].uncorrected, loop.axes[0].level) == pytest.approx([100 / math.sqrt(2)] * 2, rel=0.1)


def test_huge_values_that_last_do_not_blind_it():
    bench = ServoBench(servo_design("classic", command_limits=(-20.0, 20.0)))
    bench.run(1)
    for _ in range(12):
        bench.loop.step([1e300])
    bench.loop.reset()
    assert not bench.trips(40)
    bench.delay(12)
    assert bench.trips(50)


@pytest.mark.parametrize("frozen", [False, True])
def test_a_standing_error_that_a_reset_brings_back_trips_nothing(frozen):
    """The drive sags by 30 times its ripple, so to learn that again is by far the largest change of the error."""
    plant = {"domain": "z", "num": [1.0], "den": [1.0, 0.0]}
    loop = rc.start({"sample_rate": 100.0, "method": "classic", "fundamental": 5.0, "plant": plant})
    command, states = -2.1, set()
    for k, ripple in enumerate(sines([5.0], 100, 2000, 0.003)):
        if k in (400, 800):
            loop.freeze(frozen and k == 400)
        if k == 440:
            loop.reset()
        (command,) = loop.step([command + 0.1 + ripple])
        states.add(loop.status["joint"])
    assert states <= {"learning", "frozen"}
    assert command == pytest.approx(-2.1, abs=0.005)


def test_a_restored_correction_is_not_taken_for_a_small_uncorrected_error(tmp_path):
    made = example("pump_pole_placement_angle")
    bench = MachineBench(made)
    bench.run(3200)
    save_state(tmp_path / "state.json", made.settings, {"pump": bench.loop.axes[0].controller})
    bench.loop = rc.start(made.settings, {"state_file": str(tmp_path / "state.json")})
    assert np.abs(bench.run(2000)[100:] - np.pi).max() < 0.3


def test_a_trial_that_forgets_does_not_drop_the_load_that_the_learning_held():
    bench = MachineBench(example("pump_pole_placement_angle"))
    bench.run(3200)
    bench.change({"simulation.extra_delay": 0.2})
    states, speeds = set(), []
    for _ in range(100):
        speeds.append(bench.run(100).mean())
        states.add(bench.loop.status["pump"].split(":")[0])
    assert "checking" in states
    assert np.mean(speeds[-20:]) > 0.8 * np.pi


@pytest.mark.parametrize("ripple", [0.0, 0.003])
@pytest.mark.parametrize("at", [400, 407, 413, 431, 460, 555])
@pytest.mark.parametrize("thawed", [40, 200])
def test_resonators_that_ring_as_they_meet_a_standing_error_trip_nothing(ripple, at, thawed):
    plant = {"domain": "z", "num": [1.0], "den": [1.0, 0.0]}
    loop = rc.start({"sample_rate": 100.0, "method": "harmonic", "fundamental": 5.0, "plant": plant})
    actions, command = {350: loop.freeze, at: loop.reset, at + thawed: lambda: loop.freeze(False)}, -2.1
    for k, wave in enumerate(sines([5.0], 100, 4000, ripple)):
        actions.get(k, lambda: None)()
        (command,) = loop.step([command + 0.1 + wave])
        assert not loop.tripped
    assert loop.status["joint"] == "learning"
