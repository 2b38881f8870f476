import numpy as np
import pytest
from common import CONFIG, HeldPlant, add_on, close, rms, sines
from pump_bench import UNCONTROLLED_POWER, Bench, at

import repetitive_control as rc
from repetitive_control.running.freezing import freeze, prepare, thaw

PI = {"kp": 0.2, "ki": 20.0}
CASES = {
    **{
        method: {"method": method}
        for method in (
            *("harmonic", "plug_in", "wide_band", "quasi", "multirate", "classic", "low_rate", "multirate_buffer"),
            *("pole_placement", "pff", "neural_pff"),
        )
    },
    "mr_fmdob": {"method": "mr_fmdob", "mr_fmdob.commands_per_sample": 1},
    "adaptive_pff": {"method": "adaptive_pff", "adaptive_pff.range": [5, 10]},
    "pff with a baseline": {"method": "pff", "baseline": PI},
    "classic with a baseline": {"method": "classic", "baseline": PI},
    "placed delay": {"method": "pole_placement", "pole_placement.model": "delay", "fundamental": 10.0},
    "pff delay": {"method": "pff", "pff.model": "delay", "fundamental": 10.0},
    "families": {"method": "classic", "family.fan": {"method": "pff", "fundamental": 41.0, "harmonics": [1]}},
}


class Loop:
    """The servo under two harmonics, whose RMS is 0.72."""

    def __init__(self, changes):
        self.design = prepare(rc.design(add_on(fundamental=7.5), changes))
        self.plant = HeldPlant(add_on()["plant"], 500, 2)
        self.disturbance = sines(self.design.settings["fundamental"] * np.array([1, 2]), 500, 12000, [1.0, 0.2])

    def run(self, controller, steps, scale=1.0):
        now, self.disturbance = np.split(self.disturbance, [steps])
        return close(controller, self.plant, scale * now, 2.0)


@pytest.mark.parametrize("case", CASES)
def test_frozen_it_plays_on_and_thawed_it_learns_on(case):
    loop = Loop(CASES[case])
    controller = loop.design.controller()
    errors, commands = loop.run(controller, 4511)
    allowed, steepest = 1.3 * rms(errors[-200:]) + 0.01, np.abs(np.diff(commands[-200:])).max()

    frozen = freeze(loop.design, controller)
    errors, played = loop.run(frozen, 1237)
    assert max(rms(errors[:100]), rms(errors[-200:])) < allowed
    controller = thaw(loop.design, frozen)
    errors, after = loop.run(controller, 400)
    assert max(rms(errors[:100]), rms(errors[100:])) < allowed
    assert np.abs(np.diff(np.r_[commands[-1], played, after])).max() < 1.2 * steepest

    if "baseline" not in CASES[case]:  # then the command depends on no measurement, and 200 steps are whole periods
        frozen = freeze(loop.design, controller)
        played = [frozen.step(5.0, 2.0) for _ in range(100_400)]
        assert np.std(played[-1000:]) == pytest.approx(np.std(played[400:1400]), rel=1e-4)
        assert np.std(played[-1000:]) > 0.5


@pytest.mark.parametrize("case", ["harmonic", "classic", "pff", "adaptive_pff", "pole_placement"])
@pytest.mark.parametrize("learned", [0, 1500])
def test_frozen_when_fresh_or_reset_it_plays_nothing_until_the_thaw(case, learned):
    loop = Loop(CASES[case])
    controller = loop.design.controller()
    loop.run(controller, learned)
    frozen = freeze(loop.design, controller)
    if learned:
        frozen.reset()
    assert loop.run(frozen, 500)[1] == pytest.approx(2.0)
    assert rms(loop.run(thaw(loop.design, frozen), 3500)[0][-200:]) < 0.02


def test_another_design_takes_over_from_a_thawed_controller():
    loop = Loop(CASES["classic"])
    controller = loop.design.controller()
    loop.run(controller, 3000)
    frozen = freeze(loop.design, controller)
    loop.run(frozen, 777)
    new = prepare(rc.design(loop.design.settings, {"classic.gain": 0.4})).controller()
    new.take_over(thaw(loop.design, frozen))
    assert rms(loop.run(new, 300)[0]) < 0.01


def test_commands_between_the_samples_play_on():
    design = prepare(rc.design(CONFIG / "stage_mr_fmdob.yaml"))
    count, controller = design.assembly.commands_per_sample, design.controller()
    wave = sines(design.problem.lines, design.command_rate, 4000 * count + 1)
    model = rc.design(design.settings).controller()
    plants = [HeldPlant({name: design.settings[f"plant.{name}"] for name in ("num", "den")}, design.command_rate, 1)]
    plants.append(
        HeldPlant({name: design.settings[f"plant.{name}"] for name in ("num", "den")}, design.command_rate, 1)
    )
    split = 3000 * count
    _, expected = close(model, plants[0], wave)
    close(controller, plants[1], wave[:split])
    _, played = close(freeze(design, controller), plants[1], wave[split:])
    assert rms(played - expected[split:]) < 0.01 * rms(played)


def test_the_frozen_pump_stays_locked_to_its_shaft():
    design = prepare(rc.design(CONFIG / "pump_pole_placement_angle.yaml"))
    bench, controller = Bench(design.settings), design.controller()
    bench.run(at(controller, np.pi), 24)
    frozen = freeze(design, controller)
    before = frozen.shaft_state().modes
    speeds, _, _ = bench.run(at(frozen, np.pi), 30)
    assert np.var(speeds[-800:]) < 0.01 * UNCONTROLLED_POWER
    bench.run(at(frozen, 0.0), 3)
    after = frozen.shaft_state().modes
    assert np.linalg.norm(list(after.values())) == pytest.approx(np.linalg.norm(list(before.values())), rel=1e-9)
    bench.fold(1.0)
    speeds, _, _ = bench.run(at(thaw(design, frozen), np.pi), 20)
    assert np.mean((speeds[-400:] - np.pi) ** 2) < 0.002 * UNCONTROLLED_POWER


def test_what_cannot_be_frozen_is_refused():
    unstable = prepare(rc.design(add_on(method="harmonic", baseline={"kp": 50.0}, allow_uncertified=True)))
    with pytest.raises(rc.SettingsError, match="baseline alone"):
        freeze(unstable, unstable.controller())
