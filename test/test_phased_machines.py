"""The simulated motor, inverter and arm, and `simulate` with a `phase.source`."""

import math
import sys

import numpy as np
import pytest
from benches import MachineBench
from common import CONFIG, add_on, needs_mujoco, rms
from machines import TURN, Shaft

import repetitive_control as rc
from repetitive_control.cli.main import main
from repetitive_control.designing.settings_files import load_settings
from repetitive_control.export.program import plant_program
from repetitive_control.simulation import inverter, motor
from repetitive_control.simulation.live import LiveMachine

MOTOR, INVERTER, ARM = (CONFIG / f"{name}.yaml" for name in ("motor_angle", "inverter_frequency", "arm_trigger"))


def errors(settings, changes, duration=None):
    return rc.simulate(rc.design(settings, changes), duration).error


def under_pi(loads, fundamental, mass, drag, kp, ki, delay):
    """The RMS that sines on the input of 1/(mass s + drag) leave."""
    s, sizes = 1j * TURN * fundamental * np.array(list(loads)), np.array([size for size, _ in loads.values()])
    return np.linalg.norm(sizes / (mass * s + drag + (kp + ki / s) * np.exp(-s * delay))) / math.sqrt(2)


@pytest.mark.parametrize("turns", [2.0, -3.0])
def test_the_motors_ripple_is_its_loads_and_falls_a_hundredfold_in_twice_the_settling_turns(turns):
    steady = {"simulation.motor.times": [0.2, 100.0], "simulation.motor.speeds": [turns, turns]}
    expected = under_pi(motor.LOAD, abs(turns), 4e-4, 2e-4, 0.03, 0.7, 2 / 400)
    assert rms(errors(MOTOR, steady | {"method": "none"}, 3)[-400:]) == pytest.approx(expected, rel=0.1)
    assert rms(errors(MOTOR, steady, 2 * 14 / abs(turns))[-400:]) < 0.01 * expected


def test_the_motor_keeps_its_correction_through_the_ramp_and_the_reversal():
    run = rc.simulate(rc.design(MOTOR), 16)
    assert run.reference[[0, 400, 1200, 2400, 3200, 3600]] / TURN == pytest.approx([0, 2, 4, -3, 0, 2])
    most, bench = 0.04 * rms(errors(MOTOR, {"method": "none"}, 8)), MachineBench(rc.design(MOTOR))
    assert rms(run.error[-3200:]) < most
    assert bench.run(6400) == pytest.approx(run.measurement, abs=1e-8)  # so the guard has tried nothing


def test_the_inverters_harmonics_are_followed_as_the_grid_wanders():
    expected = under_pi(inverter.GRID, 50, 4e-3, 0.2, 4, 400, 1.5 / 4000)
    assert rms(errors(INVERTER, {"method": "none"}, 0.5)[-800:]) == pytest.approx(expected, rel=0.05)
    # Through a delay of under two samples the correction that is needed turns as the frequency moves, and the
    # learning is one time constant behind it.
    turning, behind = 13 * TURN * (0.5 * TURN / 4) * 2 / 4000, 8 / 50 / math.log(100)
    run = rc.simulate(rc.design(INVERTER), 3)
    assert rms(run.error[4000:]) < turning * behind * expected
    assert run.found["fundamental"] == pytest.approx(49.5, abs=1e-3)
    assert rms(errors(INVERTER, {"phase.source": "error"}, 3)[4000:]) < 0.02 * expected
    assert rms(errors(INVERTER, {"phase.source": "clock"}, 1)[-800:]) > 0.5 * expected


def starts_of(machine, samples):
    return [k - late for k in range(samples) if (late := machine.cues(k).late) is not None]


@needs_mujoco
@pytest.mark.parametrize(("source", "cycles"), [("trigger", 6), ("reference", 4)])
def test_each_cycle_of_the_arm_leaves_what_the_gain_and_a_model_that_is_30_percent_off_allow(source, cycles):
    design = rc.design(ARM, {"phase.source": source})
    error, starts = rc.simulate(design, 21).error, starts_of(LiveMachine(design.settings).machine, 2100)
    levels = np.array([rms(error[math.ceil(start) :][:250]) for start in starts[:cycles]])
    assert levels[0] > 0.03
    assert (levels <= levels[0] * (1 - 0.9 * 0.7) ** np.arange(cycles)).all()


@needs_mujoco
def test_the_arms_pauses_are_uneven_and_follow_the_seed():
    first, again, other = (
        starts_of(LiveMachine(load_settings(ARM, {"simulation.seed": seed})).machine, 4000) for seed in (0, 0, 1)
    )
    pauses = np.diff(first) / 100 - 2.5
    assert first == again != other
    assert 0.1 <= pauses.min() < pauses.max() - 0.4 <= 0.5


@needs_mujoco
def test_the_arm_stands_until_it_is_commanded_and_moves_on_through_a_change_of_settings():
    plain, changed = LiveMachine(load_settings(ARM)), LiveMachine(load_settings(ARM))
    for sample in range(200):
        for machine in (plain, changed):
            if sample >= 10:
                machine.command(sample, machine.cues().references)
            machine.advance()
        if sample == 9:
            assert plain.measure()["position"] == pytest.approx([-0.9, 1.7, 2.0], abs=0.02)
        if sample == 80:
            changed.rebuild(changed.settings.changed({"simulation.duration": 5.0}))
    assert changed.measure()["position"] == pytest.approx(plain.measure()["position"], abs=1e-9)


@pytest.mark.parametrize("words", [["simulate", str(ARM)], ["demo", "arm"]])
def test_without_mujoco_the_arm_says_what_to_install(monkeypatch, capsys, words):
    if words[0] == "demo":
        pytest.importorskip("rclpy")
    monkeypatch.setitem(sys.modules, "mujoco", None)
    assert main(words) == 2
    assert "needs MuJoCo. Install the extra `arm`" in capsys.readouterr().err


def test_the_arm_is_not_exported_as_a_plant():
    with pytest.raises(rc.SettingsError, match="is no network"):
        plant_program(load_settings(ARM))


@pytest.mark.parametrize(
    ("settings", "changes"),
    [
        *(
            (add_on(fundamental=5.0), {"phase.source": source})
            for source in ("angle", "frequency", "error", "trigger", "reference")
        ),
        (add_on(fundamental=None), {"phase.source": "error", "phase.range": [5.0, 10.0]}),
        (Shaft.SETTINGS, {}),
        (CONFIG / "pump_harmonic.yaml", {"phase.source": "angle"}),
    ],
)
def test_simulate_gives_each_source_its_phase(settings, changes):
    duration = 200 if settings == CONFIG / "pump_harmonic.yaml" else 8
    after, before = (errors(settings, changes | more, duration)[-1000:] for more in ({}, {"method": "none"}))
    assert rms(after) < 0.01 * rms(before)


@pytest.mark.parametrize(
    ("path", "changes", "message"),
    [
        (MOTOR, {"phase.source": "frequency"}, "motor gives no frequency"),
        (MOTOR, {"phase.source": "trigger"}, "motor gives no trigger"),
        (MOTOR, {"phase.joint": "cam"}, "no shaft angle of cam"),
        (INVERTER, {"phase.source": "reference"}, "inverter gives no reference"),
        (INVERTER, {"phase.source": "angle"}, "inverter reports no shaft angle"),
        (MOTOR, {"simulation.motor.speeds": [1.0]}, "has 1 values for 7 times"),
        (MOTOR, {"simulation.motor.times": [1.0] * 7}, "must rise"),
        (INVERTER, {"simulation.inverter.wander": 50.0}, "must be under"),
        (ARM, {"simulation.arm.pauses": [1.0, 0.5]}, "shortest, longest"),
    ],
)
def test_what_cannot_be_simulated_is_refused_with_the_reason(path, changes, message):
    design = rc.design(path, changes)
    with pytest.raises(rc.SettingsError, match=message):
        rc.simulate(design, 0.1)


@pytest.mark.parametrize("path", [MOTOR, INVERTER, pytest.param(ARM, marks=needs_mujoco)], ids=lambda path: path.stem)
def test_the_report_has_a_simulated_run(path, tmp_path):
    assert main(["design", str(path), "--set", "simulation.duration=1.0", "--report", str(tmp_path / "page.html")]) == 0
    assert "Simulated run" in (tmp_path / "page.html").read_text()
