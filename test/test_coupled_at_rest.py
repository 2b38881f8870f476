"""Joints whose commands move each other even at rest, far from zero: nothing but a reference moves them."""

import numpy as np
import pytest
from coupled_machines import PERIOD, RATE, TABLE, CoupledBench, CoupledTruth, coupled, crossed

import repetitive_control as rc
from repetitive_control.recordings.response_writer import write_response


def mixed(gain):
    return CoupledTruth.of_modes([30] * 3, [0.7] * 3, np.array(gain, float), np.eye(3), 0.002)


PLANT, HOLDING = crossed(0.4), np.array([100.0, -200.0, 50.0])
FAR = HOLDING + 0.4 * np.roll(HOLDING, 1)
PI = {"baseline": {"kp": 0.1, "ki": 10.0}}
PLANTS = {
    "crossed": PLANT,
    "like servos on the diagonal": mixed([[1, 0.1, 0], [0.1, 1, 0], [0, 0.3, 1]]),
    "swapped": mixed([[0, 2, 0], [1, 0, 0], [0, 0, 3]]),
    "singular": mixed([[1, 0, 1], [0, 1, 1], [1, 1, 2]]),
}


def standing(plant=PLANT, **changes):
    return rc.start(coupled(plant, setpoint=None, **changes)), CoupledBench(plant, RATE, HOLDING)


def positions(bench, loop, samples, references=None):
    """And the commands."""
    errors, commands = bench.run(loop, samples, None if references is None else np.atleast_2d(references))
    return (0 if references is None else references) - errors, commands


def assert_all(rows, expected, tolerance=1e-7):
    np.testing.assert_allclose(rows, np.broadcast_to(expected, np.shape(rows)), rtol=0, atol=tolerance)


@pytest.mark.parametrize("method", ["harmonic", "classic", "none"])
@pytest.mark.parametrize("changes", [{}, PI, {"joint": {"j2": PI}}], ids=["no baseline", "baseline", "one baseline"])
def test_a_start_a_stop_and_a_second_start_keep_the_commands(method, changes):
    loop, bench = standing(method=method, **changes)
    for _ in range(2):
        assert_all([*bench.run(loop, 2 * PERIOD)[1], loop.stop()], HOLDING)
    assert not loop.designs[0].warnings


@pytest.mark.parametrize("name", PLANTS)
def test_whatever_the_matrix_the_machine_stays(name):
    loop, bench = standing(PLANTS[name], method="harmonic")
    places, commands = positions(bench, loop, 2 * PERIOD)
    assert_all(places, places[0])
    assert_all(loop.stop(), commands[-1])


def test_a_measured_matrix_holds_them_as_well_as_it_shows_the_static_gain(tmp_path):
    grid = np.geomspace(0.01, RATE / 2, 300)
    write_response(tmp_path / "plant.csv", grid, PLANT.response(grid, RATE), PLANT.joints)
    loop = rc.start(coupled(setpoint=None) | {"plant": {"response_files": [tmp_path / "plant.csv"]}})
    assert_all(CoupledBench(PLANT, RATE, HOLDING).run(loop, PERIOD)[1], HOLDING, 0.01)


@pytest.mark.parametrize("changes", [{}, PI, {"state_interface": "velocity"}], ids=["no baseline", "baseline", "speed"])
def test_one_joint_is_sent_elsewhere_and_the_others_end_where_they_were(changes):
    loop, bench = standing(method="none", **changes)
    goal = FAR + [30, 0, 0]
    positions(bench, loop, PERIOD, FAR)
    places, commands = positions(bench, loop, 15 * PERIOD, goal)
    assert_all(places[-1], goal)
    assert_all(loop.stop(), commands[-1])


@pytest.mark.parametrize("changes", [{}, PI], ids=["no baseline", "baseline"])
def test_a_silent_sensor_holds_all_and_they_start_again_where_they_stand(changes):
    loop, bench = standing(**changes)
    _, commands = bench.run(loop, 7 * PERIOD, lost={(k, 1) for k in range(20, 5 * PERIOD)})
    assert_all(commands, HOLDING)
    assert set(loop.status.values()) == {"learning"}


@pytest.mark.parametrize("interface", ["position", "velocity"])
@pytest.mark.parametrize("changes", [{"method": "classic"}, {"command_limits": [-500, 500]}, PI], ids=str)
def test_a_retune_a_freeze_and_a_reset_keep_the_commands(interface, changes):
    loop, bench = standing(method="harmonic", state_interface=interface)
    bench.run(loop, PERIOD)
    for act in (lambda: loop.retune(changes), loop.freeze, loop.reset):
        act()
        assert_all(bench.run(loop, 2 * PERIOD)[1], HOLDING)


@pytest.mark.parametrize("steps", [0, PERIOD])
def test_a_retune_to_another_matrix_does_not_move_them(steps):
    loop, bench = standing(method="harmonic")
    bench.run(loop, PERIOD)
    loop.retune({"plant.b": crossed(0.5).settings()["b"]})
    assert_all([*bench.run(loop, steps)[1], loop.stop(), *bench.run(loop, PERIOD)[1]], HOLDING)


def test_the_limits_are_those_of_the_commands_that_hold_them():
    loop, bench = standing(command_limits=[-201, 101])  # the first joint stands at 120
    assert_all(bench.run(loop, PERIOD)[1], HOLDING)
    loop, bench = standing(command_limits=[-190, 190])  # the second stands at −160
    with pytest.raises(rc.SettingsError, match="outside command_limits: j2: it is at -160, where the matrix asks"):
        loop.step(FAR.tolist())


def test_the_guard_and_a_stop_leave_them_at_their_reference():
    loop, bench = standing(method="harmonic")
    bench.run(loop, 40 * PERIOD, FAR[None], TABLE)
    bench.become(PLANT.changed(delay=0.1))  # half a period
    _, commands = bench.run(loop, 100 * PERIOD, FAR[None], TABLE)
    assert loop.tripped
    assert_all(commands[-PERIOD:].mean(0), HOLDING, 0.05)
    assert_all(loop.stop(), HOLDING)


def test_a_joint_that_stands_while_its_command_serves_another_is_not_stuck():
    loop, bench = standing(method="none")
    ramp = FAR + np.outer(np.linspace(0, 50, 10 * PERIOD), [1, 0, 0])
    for reference in ramp:  # of a machine with no lag
        loop.step(reference.tolist(), reference.tolist())
        assert set(loop.status.values()) == {"baseline alone"}
