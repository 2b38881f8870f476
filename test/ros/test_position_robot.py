"""No move that nobody asked for, on a position drive that starts far from zero."""

import math

import faulty_run
import numpy as np
import pytest
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticStatus
from rosgraph_msgs.msg import Clock
from servo_rig import ServoRig
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

PATIENT = {"setpoint": None, "sensor_timeout": 600.0}


def at(client, position):
    return client.exchange(500, name=["axis"], position=[position])[0]


def refer(client, value):
    client.reference.publish(Float64MultiArray(data=[value]))
    assert client.reference.wait_for_all_acked()


def stop(client):
    count = len(client.commands)
    assert client.transition("deactivate")
    client.wait(lambda: len(client.commands) > count)
    return client.commands[count].data[0]


def test_the_node_repeats_a_run_with_faults(start, client):
    """While /clock stands still, only the count of samples can time out, as in exported C."""
    run, settings = faulty_run.recorded("harmonic"), faulty_run.settings("harmonic")
    clock = client.node.create_publisher(Clock, "clock", 1)
    client.node.create_timer(0.05, lambda: clock.publish(Clock(clock=Time(sec=1))))
    start(settings | {"autostart": True}, "-p", "use_sim_time:=true", "-r", "/clock:=clock")
    client.connect()
    client.wait(lambda: clock.get_subscription_count() and client.reference.get_subscription_count())
    client.idle(0.5)
    is_running = [not state.startswith(("waiting", "stale")) for state in run.states]
    expected = []
    for k, (measurement, reference, command) in enumerate(np.c_[run[:3]].tolist()):
        if math.isfinite(reference):
            refer(client, reference)
            client.idle(0.1)
        client.publish(500, name=["axis"], position=[measurement])
        if is_running[k] or (k and is_running[k - 1]):
            expected.append(command)
            client.wait(lambda: len(client.commands) == len(expected))
        else:
            client.idle(0.005)
    assert [message.data[0] for message in client.commands] == expected


@pytest.mark.parametrize("changes", [{"baseline": {"kp": 0.1, "ki": 5.0}}, {"plant.num": [0.96 * (60 * math.pi) ** 2]}])
def test_activation_and_deactivation_do_not_move_it(start, client, changes):
    ServoRig(start, client, **PATIENT, **changes)
    for _ in range(2):
        assert [at(client, -2.0) for _ in range(20)] == pytest.approx([-2.0] * 20)
        assert stop(client) == pytest.approx(-2.0)
        assert client.transition("activate")


def test_a_restart_forgets_the_old_reference(start, client):
    ServoRig(start, client, method="none", **PATIENT)
    refer(client, 1.0)
    while at(client, 1.0 - 1e-3 * (client.sample % 7 + 1)) != 1.0:
        assert client.sample < 5000
    assert stop(client) == 1.0
    assert client.transition("activate")
    assert at(client, -1.2) == -1.2


def test_outside_its_limits_it_gets_no_command_and_each_state_is_named(start, client):
    rig = ServoRig(start, client, command_limits=[-1.0, 1.0], autostart=False, **PATIENT)
    assert client.transition("configure")
    rig.wait_for("axis", "inactive")
    assert client.transition("activate")
    assert rig.wait_for("axis", "waiting").level == DiagnosticStatus.WARN
    client.publish(500, name=["axis"], position=[-2.0])
    assert rig.wait_for("axis", "outside command_limits").level == DiagnosticStatus.ERROR
    client.wait(lambda: "axis: it is at -2, and they are [-1.0, 1.0]" in rig.process.log())
    assert client.set({"command_limits": [-3.0, 3.0]}).successful
    assert at(client, -2.0) == -2.0
    rig.wait_for("axis", "learning")
    assert client.set({"sensor_timeout": 0.1}).successful
    assert rig.wait_for("axis", "stale sensor").level == DiagnosticStatus.ERROR
    client.wait(lambda: len(client.commands) == 2)
    assert [message.data[0] for message in client.commands] == [-2.0, -2.0]


def test_samples_that_keep_one_stamp_are_a_stale_sensor(start, client):
    rig = ServoRig(start, client, setpoint=-0.5)
    rig.run(100)
    assert client.set({"sensor_timeout": 0.2}).successful

    def repeat():
        client.sample = 99
        client.publish(500, name=["axis"], position=[-0.4])

    client.node.create_timer(0.01, repeat)
    rig.wait_for("loop", "stale sensor")
    client.wait(lambda: client.commands[-1].data[0] == -0.5)
    count = len(client.commands)
    assert "stale sensor" in rig.status("axis").message
    assert len(client.commands) == count


def test_an_angle_that_wraps_stops_it_until_the_setting_is_given(start, client):
    rig = ServoRig(start, client, method="none", **PATIENT)
    angles = (np.arange(3.0, 3.3, 0.002) + math.pi) % (2 * math.pi) - math.pi
    for angle in angles.tolist():
        client.publish(500, name=["axis"], position=[angle])
        client.idle(0.002)
    assert "Set continuous to true" in rig.wait_for("axis", "wrapped angle").message
    assert {message.data[0] for message in client.commands} == {3.0}
    assert client.set({"continuous": True}).successful
    assert at(client, -2.9) == -2.9


def test_timeouts_follow_simulated_time(start, client):
    clock = client.node.create_publisher(Clock, "clock", 1)
    now = Clock()
    now.clock.sec = 1000
    client.node.create_timer(0.02, lambda: clock.publish(now))
    rig = ServoRig(start, client, "-p", "use_sim_time:=true", "-r", "/clock:=clock", sensor_timeout=0.2)
    client.wait(clock.get_subscription_count)
    clock.publish(now)
    assert clock.wait_for_all_acked()
    rig.converge()
    client.idle(1)
    assert rig.left() < 0.01
    assert len(client.commands) == rig.time
    client.node.create_timer(0.05, lambda: setattr(now.clock, "sec", now.clock.sec + 1))
    rig.wait_for("loop", "stale sensor")


@pytest.mark.parametrize(("start_at", "stamp"), [(None, 0), ("sample", 5)])
def test_a_trajectory_starts_on_arrival_unless_it_is_for_hardware_that_buffers(start, client, start_at, stamp):
    trajectories = client.listen(JointTrajectory, "joint_trajectory")
    ServoRig(start, client, command_output="trajectory", trajectory_start=start_at, **PATIENT)
    client.publish(500, name=["axis"], position=[-2.0])
    client.wait(lambda: trajectories)
    assert (trajectories[0].header.stamp.sec, list(trajectories[0].points[0].positions)) == (stamp, [-2.0])
