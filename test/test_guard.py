import math
from functools import cache

import numpy as np
import pytest
from common import CONFIG, HeldPlant, add_on, rms, servo, sines
from numpy.lib.stride_tricks import sliding_window_view

from repetitive_control import design
from repetitive_control.running.guard import Guard
from repetitive_control.simulation.live import LiveMachine
from repetitive_control.simulation.runner import simulate


@cache
def example(name):
    return design(CONFIG / f"{name}.yaml")


def on_machine(made, samples, at=None, changes=None):
    """The errors up to a trip, and the guard if it did not trip."""
    machine, controller, guard = LiveMachine(made.settings), made.controller(), Guard(made)
    count = made.assembly.commands_per_sample
    machine.rebuild(made.settings, count)
    place, errors = list(machine.machine.joints).index(machine.commanded[0]), []
    for k in range(samples):
        if k == at:
            machine.rebuild(made.settings.changed(changes))
        fields = machine.measure()
        measurement, angle = fields[machine.field][place], [fields["position"][place]] if made.needs_angle else []
        for tick in range(count):
            machine.command(k + tick / count, [controller.step(None if tick else measurement, None, *angle)])
            if not tick:
                errors.append(controller.value("error"))
                if guard.observe(controller.value("target"), errors[-1], controller.value("correction")):
                    return np.array(errors), None
        machine.advance()
    return np.array(errors), guard


SERVO = add_on(plant=servo(delay=0.004))
SHORT = add_on(plant=servo(100.0, delay=0.002), fundamental=500 / 13.3, harmonics=[1, 2])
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


@cache
def servo_design(name, **changes):
    return design(DESIGNS[name], changes)


class Loop:
    """A servo of the tests' own under a guarded controller. The correction fades once it is withdrawn."""

    def __init__(self, made, noise=0.01):
        self.made, self.controller, self.guard = made, made.controller(), Guard(made)
        plant = {name: made.settings[f"plant.{name}"] for name in ("num", "den", "delay")}
        self.plant = HeldPlant(plant, 500, fine=1)
        self.period = round(500 / made.problem.slowest_fundamental)
        self.wave = sines(made.problem.lines, 500, 40_000)
        self.uncorrected = rms(np.abs(made.problem.baseline_loop(made.problem.lines)[1])) * rms(self.wave)
        self.noise, self.random, self.errors = noise, np.random.default_rng(1), []

    def trips(self, periods, size=1.0, reference=lambda k: 0.0, lost=0.0):
        for _ in range(round(periods * self.period)):
            k = len(self.errors)
            measurement = self.plant.output + size * self.wave[k] + self.noise * self.random.normal()
            self.plant.step(self.controller.step(None if self.random.random() < lost else measurement, reference(k)))
            self.errors.append(self.controller.value("error"))
            if self.guard.observe(reference(k), self.errors[-1], self.controller.value("correction")):
                return True
        return False

    def delay(self, samples):
        self.plant.queue += self.plant.queue[-1:] * samples

    def worst(self):
        """The highest RMS over a period so far, over the uncorrected one."""
        sums = np.cumsum(np.square(self.errors))
        return math.sqrt((sums[self.period :] - sums[: -self.period]).max() / self.period) / self.uncorrected


@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "long"])
@pytest.mark.parametrize(("periods", "noise", "delay"), [(2.3, 0.01, 12), (25, 0.01, 30), (25, 0.3, 30)])
def test_more_dead_time_trips_it_before_three_times_the_uncorrected_error(name, periods, noise, delay):
    loop = Loop(servo_design(name), noise)
    assert not loop.trips(periods)
    loop.delay(delay // 5 if "short" in name else delay)
    assert loop.trips(150)
    assert 1.5 < loop.worst() < 3


def test_a_long_period():
    loop = Loop(servo_design("long"))
    assert not loop.trips(6)
    loop.delay(20)
    assert loop.trips(12)
    assert 1.5 < loop.worst() < 3


@pytest.mark.parametrize(
    ("name", "delay"),
    [("galvo_harmonic", 2), ("galvo_multirate", 3), ("galvo_wide_band", 1), ("vibration_pff", 1), ("belt_classic", 40)],
)
def test_more_dead_time_on_a_fake_machine(name, delay):
    made = example(name)
    period = round(made.sample_rate / made.problem.slowest_fundamental)
    uncorrected = np.std(simulate(design(made.settings, {"method": "none"}), 1500 / made.sample_rate).error[-600:])
    errors, guard = on_machine(made, 10_000, 1500, {"simulation.extra_delay": delay / made.sample_rate})
    assert guard is None
    assert errors.size > 1500
    assert sliding_window_view(errors[1400:], period).std(axis=1).max() < 3 * uncorrected


@pytest.mark.parametrize("path", sorted(CONFIG.glob("*.yaml")), ids=lambda path: path.stem)
def test_no_example_trips_it(path):
    made = example(path.stem)
    run, guard = on_machine(made, 2000)
    assert guard is not None, f"tripped at sample {run.size}"


HARMLESS = {
    "step": {"reference": lambda k: 50.0},
    "steps": {"reference": lambda k: 10.0 * (k // 230 % 2)},
    "moving": {"reference": lambda k: 20 * math.sin(0.031 * k) + 0.01 * k},
    "lost samples": {"lost": 0.2},
    "doubled": {"size": 2.0},
}


@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "long"])
@pytest.mark.parametrize("periods", [2.3, 20.2])
def test_other_causes_do_not_trip_it(name, periods):
    made = servo_design(name)
    for cause, changes in HARMLESS.items():
        loop = Loop(made)
        assert not loop.trips(periods)
        assert not loop.trips(12, **changes), cause
    loop = Loop(made, noise=0.3)
    assert not loop.trips(periods)
    loop.noise = 3.0
    assert not loop.trips(15)
    loop = Loop(made)
    assert not loop.trips(periods, size=0.0)
    assert not loop.trips(15)


@pytest.mark.parametrize("name", ["classic", "harmonic", "baseline"])
def test_a_far_start_saturation_and_a_stable_change_do_not_trip_it(name):
    loop = Loop(servo_design(name))
    assert not loop.trips(30, reference=lambda k: 100.0)
    assert loop.guard.uncorrected == pytest.approx(loop.uncorrected, rel=0.15)
    loop.delay(2)
    assert not loop.trips(30, reference=lambda k: 100.0)
    assert not Loop(servo_design(name, command_limits=(-0.5, 0.5))).trips(60)


@pytest.mark.parametrize("size", [1.0, 2.5])
def test_a_trip_holds_whatever_the_error_does_without_the_correction(size):
    loop = Loop(servo_design("classic"))
    loop.trips(20)
    loop.delay(12)
    assert loop.trips(50)
    answers = [loop.guard.observe(0.0, error, 0.0) for error in size * loop.wave[:2000]]
    assert all(answers)


def test_a_retune_keeps_the_uncorrected_level_and_the_guard_armed():
    loop = Loop(servo_design("classic"))
    loop.trips(20)
    old_controller, old_guard, made = loop.controller, loop.guard, servo_design("harmonic")
    loop.controller, loop.guard = made.controller(), Guard(made)
    loop.controller.take_over(old_controller)
    loop.guard.take_over(old_guard)
    assert loop.guard.uncorrected == old_guard.uncorrected
    assert not loop.trips(30)
    loop.delay(12)
    assert loop.trips(80)
    assert loop.worst() < 3
    cleared = Guard(made)
    cleared.take_over(loop.guard)
    assert not cleared.observe(0.0, 0.0, 0.0)


@pytest.mark.parametrize("settings", [add_on(method="none"), {"sample_rate": 500.0, "method": "none"}])
def test_with_no_learning_it_only_measures(settings):
    guard = Guard(design(settings))
    assert math.isnan(guard.level)
    assert math.isnan(guard.uncorrected)
    errors = 3 + sines([7.3], 500, 1000) * np.minimum(1.01 ** np.arange(1000), 100)
    assert not any(guard.observe(0.0, error, 0.0) for error in errors)
    assert guard.uncorrected == guard.level == pytest.approx(100 / math.sqrt(2), rel=0.1)


def test_values_that_are_not_finite_do_not_blind_it():
    loop = Loop(servo_design("classic"))
    loop.guard.observe(math.nan, math.nan, 0.0)
    assert not loop.trips(20)
    loop.delay(12)
    assert loop.trips(50)
