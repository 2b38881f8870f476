"""The running node, through the public contract alone."""

import signal
import time

import numpy as np
import pytest
from common import HeldPlant, add_on, rms, servo, sines
from rclpy.qos import qos_profile_sensor_data
from ros_client import PATIENCE
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

SERVO = add_on(joints=["axis"], sensor_timeout=600.0, plant=servo(gain=2.0, delay=0.003))
RUNNING = {**SERVO, "autostart": True}
CAMERA = {**RUNNING, "sample_rate": 5.0, "fundamental": 4.1, "harmonics": [1], "plant": servo(bandwidth=2.0)}


def at(client, position, rate=500.0):
    return client.exchange(rate, name=["axis"], position=[position])[0]


@pytest.mark.parametrize("qos", [10, qos_profile_sensor_data], ids=["reliable", "best effort"])
def test_it_removes_the_periodic_error_of_a_servo_drive(start, client, qos):
    start({**RUNNING, "setpoint": 0.0})
    client.connect(qos)
    client.reference.publish(Float64MultiArray(data=[0.4]))
    disturbance = sines([7.3, 14.6, 21.9], 500, 3500, [0.1, 0.05, 0.02])
    measurements = np.array(client.drive(HeldPlant(SERVO["plant"], 500), disturbance))
    assert rms(measurements[-137:] - 0.4) < 0.01 * rms(disturbance)
    assert len(client.commands) == 3500


def test_it_commands_only_while_active(start, client):
    start(SERVO)
    client.connect()

    def answered():
        client.idle(0.2)
        client.commands.clear()
        client.publish(500, name=["axis"], position=[1.0])
        client.idle(0.3)
        return bool(client.commands)

    assert (client.state(), answered()) == ("unconfigured", False)
    for transition, state in [
        ("configure", "inactive"),
        ("activate", "active"),
        ("deactivate", "inactive"),
        ("activate", "active"),
        ("deactivate", "inactive"),
        ("cleanup", "unconfigured"),
        ("configure", "inactive"),
        ("activate", "active"),
        ("active_shutdown", "finalized"),
    ]:
        assert client.transition(transition)
        assert (client.state(), answered()) == (state, state == "active")


def test_an_invalid_request_and_a_failed_configure_leave_it_alive(start, client):
    process = start({**SERVO, "baseline": {"kp": -3.0}}, "-p", "fundemental:=3.0")
    assert not client.transition("activate")
    assert not client.transition("configure")
    assert "did you mean 'fundamental'" in process.log()
    assert client.set({"fundemental": ""}).successful
    assert not client.transition("configure")
    assert "unstable" in process.log()
    assert client.set({"baseline.kp": 0.1}).successful
    assert client.transition("configure")
    assert client.transition("activate")


def test_a_refused_change_leaves_the_old_controller_running(start, client):
    start({**RUNNING, "setpoint": 1.0})
    client.connect()
    for changes, reason in [
        ({"harmonics": [1, -1]}, "harmonics: must be above 0"),
        ({"method": "magic"}, "method: must be one of"),
        ({"method": "multirate", "fundamental": 7.31}, "Use method harmonic"),
        ({"setpoint": 5.0, "baseline.kp": 50.0}, "unstable"),
        ({"joints": ["x"]}, "joints: can only change"),
        ({"harmonic.setling_periods": 3}, "did you mean 'harmonic.settling_periods'"),
    ]:
        result = client.set(changes)
        assert not result.successful
        assert reason in result.reason
        assert at(client, 1.0) == 0.5
    assert (client.get("method"), client.get("setpoint"), client.get("fundamental")) == ("auto", 1.0, 7.3)


def test_the_method_the_limits_and_the_setpoint_change_while_it_runs(start, client):
    start({**RUNNING, "method": "none", "setpoint": 0.0})
    client.connect()
    plant, disturbance = HeldPlant(SERVO["plant"], 500), sines([7.3], 500, 1500)
    assert client.drive(plant, disturbance[:100]) == pytest.approx(disturbance[:100])
    assert client.set({"method": "harmonic", "harmonic.settling_periods": 15}).successful
    assert rms(client.drive(plant, disturbance[100:1300])[-100:]) < 0.01
    assert client.set({"command_limits": [-0.1, 0.2]}).successful
    client.drive(plant, disturbance[1300:])
    commands = [message.data[0] for message in client.commands[-200:]]
    assert (min(commands), max(commands)) == (-0.1, 0.2)
    assert client.set({"method": "none", "command_limits": "", "setpoint": 3}).successful
    assert [at(client, 3.0) for _ in range(600)][-1] == 1.5


def test_commands_beyond_the_sample_rate_are_paced_or_sent_as_a_trajectory(start, client):
    start({**CAMERA, "mr_fmdob": {"commands_per_sample": 4}, "setpoint": 0.0})
    trajectories, arrivals = client.listen(JointTrajectory, "joint_trajectory"), []
    client.node.create_subscription(Float64MultiArray, "commands", lambda _: arrivals.append(time.monotonic()), 10)
    client.connect()
    inputs = [0.0, 1.0, -1.0]
    for sample, position in enumerate(inputs, 1):
        sent = time.monotonic()
        client.publish(5, name=["axis"], position=[position])
        client.wait(lambda count=4 * sample: len(client.commands) == len(arrivals) == count)
        assert all(arrival - sent >= 0.05 * k for k, arrival in enumerate(arrivals[-4:]))  # never early
    paced = [message.data[0] for message in client.commands]

    assert client.transition("deactivate")
    assert client.set({"command_output": "trajectory"}).successful
    assert client.transition("activate")
    for position in inputs:
        client.publish(5, name=["axis"], position=[position])
    client.wait(lambda: len(trajectories) == 3)
    assert [point.positions[0] for message in trajectories for point in message.points] == paced
    assert len(set(paced[4:])) == 8
    last = trajectories[-1]
    assert (last.joint_names, last.header.stamp.sec, last.header.stamp.nanosec) == (["axis"], 6, 0)
    assert [point.time_from_start.nanosec for point in last.points] == [0, 50_000_000, 100_000_000, 150_000_000]


@pytest.mark.parametrize("cause", ["stale", "deactivate", signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(("changes", "safe"), [({}, 0.75), ({"baseline": {"kp": 0.1}, "safe_command": -0.2}, -0.2)])
def test_the_last_message_is_the_safe_command(start, client, cause, changes, safe):
    process = start({**RUNNING, "setpoint": 1.5, **changes}, afresh=isinstance(cause, signal.Signals) and not changes)
    client.connect()
    assert [at(client, position) for position in sines([7.3], 500, 100).tolist()][-1] != safe
    if cause == "stale":
        assert client.set({"sensor_timeout": 0.2}).successful
    elif cause == "deactivate":
        assert client.transition(cause)
    else:
        process.send_signal(cause)
        assert process.wait(PATIENCE) == 0
    client.wait(lambda: len(client.commands) > 100)
    client.idle(0.2)
    assert [list(message.data) for message in client.commands[100:]] == [[safe]]
