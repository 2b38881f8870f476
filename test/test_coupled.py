"""Coupled joints in `rc.start`, on plants that share no code with the package."""

from dataclasses import replace

import numpy as np
import pytest
from common import rms
from coupled_machines import (
    PERIOD,
    RATE,
    SERVOS,
    TABLE,
    CoupledBench,
    CoupledMatrices,
    CoupledTruth,
    coupled,
    crossed,
    waves,
)

import repetitive_control as rc
from repetitive_control.running.state import load_state

METHODS = ["harmonic", "classic"]
FAR = np.array([100.0, -200.0, 50.0])


def learned(settings, plant=SERVOS, periods=60, **options):
    loop, bench = rc.start(settings), CoupledBench(plant, RATE, **options)
    return loop, bench, *bench.run(loop, periods * PERIOD, disturbances=TABLE)


def left(errors):
    """Of each joint's disturbance, in the last period."""
    return np.sqrt(np.mean(errors[-PERIOD:] ** 2, 0) / np.mean(TABLE**2, 0))


@pytest.mark.parametrize("method", METHODS)
def test_joints_that_diverge_with_separate_plants_converge_through_the_matrix(method):
    plant = crossed(3.0)
    own = replace(plant, a=plant.a[:2, :2], b=plant.b[:2, 0], c=plant.c[0, :2])
    apart = rc.design(coupled(own, method=method))
    assert apart.certificate.stable
    assert "coupling between joints is not covered" in apart.certificate.covers
    assert any("identify" in note for note in apart.notes)
    assert CoupledMatrices([apart.assembly] * 3).radius(plant) > 1
    # The same controllers, where the certificate is told of the coupling.
    alone = {name: {"method": method} for name in plant.joints}
    assert rc.design(coupled(plant, joint=alone)).certificate.verdict == "unstable"
    with pytest.raises(rc.SettingsError, match="not certified stable"):
        rc.start(coupled(plant, joint=alone))
    loop, _, errors, _ = learned(coupled(plant, method=method), plant)
    assert "not covered" not in loop.designs[0].certificate.covers
    assert left(errors).max() < 0.01


@pytest.mark.parametrize(
    ("method", "gap", "share"),
    [("harmonic", 0, 0.02), ("harmonic", 1e-9, 0.02), ("harmonic", 1e-4, 0.02), ("classic", 1e-9, 0.4)],
)
def test_a_nearly_singular_plant_learns_what_it_can_reach_with_small_commands(method, gap, share):
    """`classic` has one robustness filter for all directions, which the weakest holds down."""
    mixing = np.array([[1, 0, 1], [0, 1, 1], [1, 1, 2 + gap]])
    plant = CoupledTruth.of_modes([30] * 3, [0.7] * 3, mixing, np.eye(3), 0.002)
    loop, _, errors, commands = learned(coupled(plant, method=method), plant)
    assert CoupledMatrices([each.assembly for each in loop.designs]).radius(plant) < 1
    unreachable = np.array([1, 1, -1]) / np.sqrt(3)
    assert rms(errors[-PERIOD:] + np.outer(TABLE @ unreachable, unreachable)) < share * rms(TABLE)
    assert np.abs(commands).max() < 2 * np.abs(TABLE).max()  # the other two singular values are 1 and 3
    assert "leaves 100% of the error" in loop.designs[0].warnings[0]


@pytest.mark.parametrize("method", [*METHODS, "auto"])
@pytest.mark.parametrize("baseline", [{}, {"baseline": {"kp": 0.1, "ki": 10.0}}])
def test_a_joint_with_no_method_gets_no_correction_and_the_others_learn(method, baseline):
    settings = coupled(method=method, joint={"j2": {"method": "none"}}, **baseline)
    loop, _, errors, commands = learned(settings)
    assert loop.status == {"j1": "learning", "j2": "baseline alone", "j3": "learning"}
    assert left(errors)[[0, 2]].max() < 0.02
    assert baseline or np.ptp(commands[:, 1]) == 0
    assert max(line.residual for line in loop.designs[0].certificate.lines) < 0.02
    assert not loop.designs[0].warnings


@pytest.mark.parametrize("method", METHODS)
def test_when_one_joint_goes_wrong_the_guard_stops_the_learning_of_all(method):
    loop, bench, _, before = learned(coupled(method=method), noise=1e-4)
    bench.become(replace(SERVOS, b=SERVOS.b * [1, -1, 1]))  # one drive is wired the other way round
    errors, commands = bench.run(loop, 150 * PERIOD, disturbances=TABLE)
    assert loop.tripped == SERVOS.joints
    assert np.abs(commands).max() < 10 * np.abs(before).max()
    # With no correction the disturbance is left, and with the old one at most twice as much.
    assert rms(errors[-PERIOD:]) < 2.1 * rms(TABLE)
    np.testing.assert_allclose(commands[-PERIOD:], commands[-2 * PERIOD : -PERIOD], atol=1e-9)
    bench.become(SERVOS)
    loop.reset()
    assert left(bench.run(loop, 60 * PERIOD, disturbances=TABLE)[0]).max() < 0.02


def test_a_lost_measurement_of_one_joint_upsets_no_other():
    loop, bench, *_ = learned(coupled(method="harmonic"))
    errors, _ = bench.run(loop, 5 * PERIOD, disturbances=TABLE, lost={(k, 1) for k in range(20, 50)})
    assert np.abs(errors).max() < 0.02 * np.abs(TABLE).max()
    assert not loop.tripped


@pytest.mark.parametrize(
    ("method", "changes"),
    [
        ("harmonic", {"harmonic.settling_periods": 25}),
        ("harmonic", {"harmonics": [1, 2, 3, 4]}),
        ("harmonic", {"method": "classic"}),
        ("classic", {"method": "harmonic"}),
        ("classic", {"command_limits": [-50, 50]}),
    ],
)
def test_a_retune_keeps_the_corrections(method, changes):
    loop, bench, *_ = learned(coupled(method=method))
    loop.retune(changes)
    assert np.abs(bench.run(loop, 10 * PERIOD, disturbances=TABLE)[0]).max() < 0.03 * np.abs(TABLE).max()


def test_a_retune_that_is_unstable_only_together_is_refused_and_changes_nothing():
    (loop, bench, *_), (twin, other, *_) = (learned(coupled(crossed(3.0)), crossed(3.0), 5) for _ in range(2))
    with pytest.raises(rc.SettingsError, match="not certified stable"):
        loop.retune({f"joint.{name}.method": "harmonic" for name in loop.joints})
    np.testing.assert_array_equal(bench.run(loop, 99, None, TABLE), other.run(twin, 99, None, TABLE))


def test_frozen_joints_play_on():
    loop, bench, *_ = learned(coupled())
    loop.freeze()
    errors, _ = bench.run(loop, 10 * PERIOD, disturbances=0.5 * TABLE)
    np.testing.assert_allclose(errors[-PERIOD:], 0.5 * TABLE, atol=0.02)


def test_a_saved_state_has_the_whole_plant_and_plays_nothing_out_of_phase(tmp_path):
    settings = coupled(state_file=str(tmp_path / "state.json"))
    loop, _, _, commands = learned(settings, periods=10)
    loop.save()
    saved = load_state(tmp_path / "state.json")
    assert list(saved.joints) == SERVOS.joints
    again, _, _, repeated = learned(saved.settings, periods=10)
    assert all("learns afresh" in axis.restored for axis in again.axes)
    np.testing.assert_array_equal(repeated, commands)


@pytest.mark.parametrize("method", [*METHODS, "none"])
@pytest.mark.parametrize("baseline", [{}, {"baseline": {"kp": 0.1, "ki": 10.0}}])
@pytest.mark.parametrize("model", [SERVOS.changed(0.95), crossed(0.02)], ids=["weak", "crossed"])
def test_servos_far_from_zero_stay_where_they_are(method, baseline, model):
    loop = rc.start(coupled(model, method=method, setpoint=None, **baseline))
    _, commands = CoupledBench(SERVOS, RATE, FAR).run(loop, 5 * PERIOD)
    np.testing.assert_allclose([*commands, loop.stop()], np.tile(FAR, (len(commands) + 1, 1)), rtol=0, atol=1e-6)


@pytest.mark.parametrize("source", ["trigger", "reference"])
def test_cycles_with_pauses_are_learned_far_from_zero(source):
    loop, bench = rc.start(coupled(setpoint=None, phase={"source": source})), CoupledBench(SERVOS, RATE, FAR)
    stroke = np.sin(np.pi * np.minimum(np.arange(PERIOD) / 90, 1))[:, None] ** 4 * [1, -0.5, 0]
    sizes = []
    for cycle in range(25):
        references, bench.count = FAR + np.r_[stroke, np.zeros((20 + 7 * cycle % 30, 3))], 0
        errors, _ = bench.run(loop, len(references), references, cycle=len(references) * (source == "trigger"))
        sizes.append(np.linalg.norm(errors))
    assert max(sizes) < 1.01 * sizes[0]
    assert sizes[-1] < 0.03 * sizes[0]


def test_the_simulation_is_that_of_the_true_loop():
    made = rc.design(coupled(method="harmonic", simulation={"disturbance_at": "output"}))
    idle = rc.design(made.coupled.problem.settings, {"method": "none"})
    disturbances = np.transpose([rc.simulate(each, 1.0).measurement for each in idle.joints])
    errors, _ = CoupledBench(SERVOS, RATE).run(rc.start(made.coupled.problem.settings), 500, None, disturbances)
    np.testing.assert_allclose(np.transpose([rc.simulate(each, 1.0).error for each in made.joints]), errors, atol=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"joints": ["a", "b"]}, "plant.b: must have 6 by 2 entries"),
        ({"joints": [f"j{k}" for k in range(13)]}, "at most 12"),
        ({"joint": {"j1": {"plant": {"delay": 0.1}}}}, "one for all its joints"),
        ({"plant": replace(SERVOS, b=SERVOS.b * [1, 0, 1]).settings()}, "command of j2 reaches no measurement"),
        ({"joint": {"j1": {"phase": {"source": "trigger"}}}}, "must have the same"),
        ({"phase": {"source": "error"}}, "does not suit coupled joints"),
    ],
)
def test_what_does_not_fit_is_refused(changes, message):
    with pytest.raises(rc.SettingsError, match=message):
        rc.start(coupled() | changes)


def test_twelve_joints_learn():
    plant = CoupledTruth.servos(np.geomspace(15, 60, 12))
    loop, table = rc.start(coupled(plant, method="harmonic")), waves(PERIOD, np.array([1, 2, 3]), 12)
    errors, _ = CoupledBench(plant, RATE).run(loop, 60 * PERIOD, disturbances=table)
    assert rms(errors[-PERIOD:]) < 0.01 * rms(table)
