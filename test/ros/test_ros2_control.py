"""The plugins in the real ros2_control_node, from a colcon build of both packages."""

import importlib.util
import sys

import numpy as np
import pytest
from common import CONFIG
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

pytestmark = pytest.mark.skipif(
    not importlib.util.find_spec("controller_manager"), reason="ros2_control is not among the rclpy wheels; source it"
)

MACHINES = {"galvo": ("galvo_x", "position", 160, 0.01), "pump": ("pump", "velocity", 80, 0.003**0.5)}


@pytest.fixture(scope="module")
def sourced(workspace):
    return workspace("src/package", "src/package/ros2_control")


class Machine:
    def __init__(self, sourced, spawn, client, file, name, *arguments):
        self.client, self.states = client, client.listen(JointState, "joint_states")
        self.joint, self.field, self.window, self.target = MACHINES[name]
        given = [f"machine:={name}", f"namespace:={client.node.get_namespace()}", *arguments]
        self.process = spawn(*sourced, "ros2", "launch", "repetitive_control_plugins", f"{file}.launch.py", *given)
        client.wait(lambda: "spawner-3]: process has" in self.process.log() or self.process.poll() is not None, 90)
        assert "spawner-3]: process has finished cleanly" in self.process.log()

    def values(self):
        return [getattr(state, self.field)[state.name.index(self.joint)] for state in self.states[-self.window :]]

    def uncorrected(self):
        self.client.idle(1)
        self.states.clear()
        self.client.wait(lambda: len(self.states) > 3 * self.window, 60)
        return np.std(self.values())

    def converges(self, before):
        while np.std(self.values()) > self.target * before:
            self.client.idle(0.5)
            assert len(self.states) < 40 * self.window
        self.states.clear()
        self.client.wait(lambda: len(self.states) > 2 * self.window, 60)
        print(f"{self.joint}: {np.std(self.values()) / before:.4%} of the ripple's RMS is left")
        return np.std(self.values()) < self.target * before


@pytest.mark.parametrize(("name", "slowdown"), [("galvo", 80), ("pump", 1)])
def test_the_plugin_removes_the_ripple_after_a_retune_while_it_runs(sourced, spawn, client, name, slowdown):
    machine = Machine(sourced, spawn, client, "plugin", name, "method:=none")
    before = machine.uncorrected()
    send = [sys.executable, "-m", "repetitive_control", "send", CONFIG / f"{name}_harmonic.yaml"]
    send += ["--controller", f"{client.node.get_namespace()}/repetitive_controller", "--slowdown"]
    refused = spawn(*send, 2 * slowdown)
    assert refused.wait(60) == 1
    assert "rate" in refused.log()
    assert spawn(*send, slowdown).wait(60) == 0
    client.idle(0.5)
    assert machine.converges(before)


@pytest.mark.parametrize("name", MACHINES)
def test_the_node_works_through_the_broadcaster_and_the_forward_controller(sourced, spawn, client, name):
    machine = Machine(sourced, spawn, client, "node", name, "method:=none")
    before = machine.uncorrected()
    assert client.set({"method": "harmonic"}).successful
    assert machine.converges(before)


def test_the_plugin_follows_a_joint_trajectory_controller(sourced, spawn, client):
    machine = Machine(sourced, spawn, client, "plugin", "galvo", "trajectory:=true")
    goals = client.node.create_publisher(JointTrajectory, "joint_trajectory_controller/joint_trajectory", 1)
    client.wait(goals.get_subscription_count)
    client.idle(0.5)
    point = JointTrajectoryPoint(positions=[0.5])
    point.time_from_start.sec = 1
    goals.publish(JointTrajectory(joint_names=["galvo_x"], points=[point]))
    client.idle(4)
    assert machine.converges(0.0145 / 3)
    assert np.mean(machine.values()) == pytest.approx(0.5, rel=0.03)  # the galvo's baseline has no integrator
