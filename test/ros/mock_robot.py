"""The plugin in a real ros2_control_node, on ros2_control's own `mock_components/GenericSystem` or on a plant."""

import json
import signal

import numpy as np
import pytest
from ament_index_python.packages import get_package_prefix
from control_msgs.action import FollowJointTrajectory
from controller_manager_msgs.srv import ConfigureController, ListControllers, LoadController, SwitchController
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.action import ActionClient
from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile
from ros_client import CONTROLLER, PATIENCE
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from repetitive_control import design
from repetitive_control.export.program import controller_program

RATE = 100
# The mock's state is its last command.
DRIVE = {
    "sample_rate": float(RATE),
    "joints": ["axis"],
    "method": "harmonic",
    "fundamental": 5.0,
    "harmonics": [1, 2],
    "plant": {"domain": "z", "num": [1.0], "den": [1.0, 0.0]},
    "sensor_timeout": 0.3,
}
FORWARD = "forward_command_controller/ForwardCommandController"


def other_controllers(joints):
    forward = FORWARD, {"joints": joints, "interface_name": "position"}
    chained = {
        "joints": joints,
        "command_joints": [f"{CONTROLLER}/{joint}" for joint in joints],
        "command_interfaces": ["position"],
        "state_interfaces": ["position"],
    }
    return {
        "states": ("joint_state_broadcaster/JointStateBroadcaster", {}),
        "fallback": forward,
        "mover": forward,
        "trajectory": ("joint_trajectory_controller/JointTrajectoryController", chained),
    }


def description(joints, position, hardware):
    """With a `network_file`, the hardware is that plant, which has only positions."""
    is_plant = "network_file" in hardware
    plugin = "repetitive_control_plugins/NetworkSystem" if is_plant else "mock_components/GenericSystem"
    initial = f"<param name='initial_value'>{position}</param>"
    others = "".join(
        f"<command_interface name='{name}'/><state_interface name='{name}'/>"
        for name in (() if is_plant else ("velocity", "effort"))
    )
    return (
        "<robot name='robot'><link name='base'/>"
        + "".join(
            f"<link name='{joint}_link'/><joint name='{joint}' type='continuous'><parent link='base'/>"
            f"<child link='{joint}_link'/><limit effort='100' velocity='1000'/></joint>"
            for joint in joints
        )
        + f"<ros2_control name='robot' type='system'><hardware><plugin>{plugin}</plugin>"
        + "".join(f"<param name='{name}'>{value}</param>" for name, value in hardware.items())
        + "</hardware>"
        + "".join(
            f"<joint name='{joint}'><command_interface name='position'/>"
            f"<state_interface name='position'>{initial}</state_interface>{others}</joint>"
            for joint in joints
        )
        + "</ros2_control></robot>"
    )


class Robot:
    """The plugin is configured, with `fallback` as its fallback controller. `mover` moves the joint by itself."""

    def __init__(self, sourced, spawn, client, folder):
        self.sourced, self.spawn, self.client, self.folder, self.loaded = sourced, spawn, client, folder, set()
        self.namespace = client.node.get_namespace()
        self.states, self.diagnostics = client.listen(JointState, "joint_states"), []
        client.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)

    def export(self, changes=None, name="axis"):
        (path := self.folder / f"{name}.network").write_text(controller_program(design(DRIVE, changes)))
        return str(path)

    def start(self, changes=None, *, position=-2.0, hardware=None, manager=None, **parameters):
        own = {"joints": ["axis"], "network_files": [self.export(changes)], **parameters}
        plugin = {"type": "repetitive_control_plugins/RepetitiveController", "fallback_controllers": ["fallback"]}
        manager = {"update_rate": RATE, CONTROLLER: plugin, **(manager or {})}
        self._start(own["joints"], position, hardware or {}, manager, {CONTROLLER: own})

    def start_exported(self, file, joints, plant, **trajectory):
        """All that the manager learns of the plugin, and its rate, is in the file that `export` has written."""
        self._start(joints, 0.0, {"network_file": plant}, {}, {"trajectory": trajectory}, "--params-file", file)

    def _start(self, joints, position, hardware, manager, sections, *arguments):
        self.joints, others = joints, other_controllers(joints)
        sections |= {name: own | sections.get(name, {}) for name, (_, own) in others.items() if own}
        sections["controller_manager"] = {name: {"type": kind} for name, (kind, _) in others.items()} | manager
        file = self.folder / "controllers.yaml"
        written = {f"/**/{name}": {"ros__parameters": own} for name, own in sections.items()}
        file.write_text(json.dumps(written))  # which is YAML without the aliases that ROS cannot read
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.description = self.client.node.create_publisher(String, "robot_description", latched)
        self.description.publish(String(data=description(joints, position, hardware)))
        node = f"{get_package_prefix('controller_manager')}/lib/controller_manager/ros2_control_node"
        rules = ["-r", f"__ns:={self.namespace}", "-r", "/clock:=clock"]
        self.process = self.spawn(*self.sourced, node, "--ros-args", *rules, "--params-file", file, *arguments)
        self.load(CONTROLLER, "fallback")
        self.switch(["states"])

    def stop(self):
        """So that another can start in its place."""
        self.process.send_signal(signal.SIGINT)
        assert self.process.wait(PATIENCE) == 0
        self.client.node.destroy_publisher(self.description)
        self.client.forget_services()

    def manage(self, kind, service, **fields):
        return self.client.call(kind, f"controller_manager/{service}", **fields)

    def load(self, *names):
        for name in sorted(set(names) - self.loaded):
            assert self.manage(LoadController, "load_controller", name=name).ok
            assert self.manage(ConfigureController, "configure_controller", name=name).ok
            self.loaded.add(name)

    def switch(self, on=(), off=()):
        self.load(*on)
        request = {"activate_controllers": on, "deactivate_controllers": off, "timeout": Duration(seconds=30).to_msg()}
        assert self.manage(SwitchController, "switch_controller", strictness=2, **request).ok

    def active(self):
        listed = self.manage(ListControllers, "list_controllers").controller
        return {each.name for each in listed if each.state == "active"} - {"states"}

    def publisher(self, topic=f"{CONTROLLER}/reference", qos=10, subscriptions=1, kind=Float64MultiArray):
        publisher = self.client.node.create_publisher(kind, topic, qos)
        self.client.wait(lambda: publisher.get_subscription_count() >= subscriptions)
        return publisher

    def bring(self, position, topic=f"{CONTROLLER}/reference", qos=10):
        """Asks for a position until the joint is there."""
        publisher = self.publisher(topic, qos)
        self.until(lambda now: np.isclose(now, position), lambda: publisher.publish(Float64MultiArray(data=[position])))
        self.client.node.destroy_publisher(publisher)

    def move_to(self, homes):
        """With `mover`, which stays active, until what is left of the move has died down."""
        self.switch(["mover"])
        moves, message = self.publisher("mover/commands"), Float64MultiArray(data=homes)
        self.until(lambda position: abs(position - homes[0]) < 0.05, lambda: moves.publish(message))
        self.next(RATE)

    def positions(self, first):
        return np.array(
            [[each.position[each.name.index(joint)] for joint in self.joints] for each in self.states[first:]]
        )

    def until(self, holds, meanwhile=lambda: None, field="position"):
        self.client.wait(lambda: meanwhile() or holds(self.next(1, field)[-1]))

    def next(self, count, field="position"):
        first = len(self.states)
        self.client.wait(lambda: len(self.states) >= first + count)
        return [getattr(state, field)[state.name.index(self.joints[0])] for state in self.states[first:]]

    def _on_diagnostics(self, message):
        own = f"{self.namespace.rstrip('/')}/{CONTROLLER}: "
        if found := {each.name.removeprefix(own): each for each in message.status if each.name.startswith(own)}:
            self.diagnostics.append(found)

    def says(self, state):
        """Waits for a new status of the joint with such a state, and gives its values."""

        def values():
            return {each.key: each.value for each in self.diagnostics[-1]["axis"].values}

        first = len(self.diagnostics)
        self.client.wait(lambda: self.diagnostics[first:] and values()["state"].startswith(state))
        return values()

    def fails(self, cause):
        """Waits until the plugin has given way to its fallback controller, and has said why."""
        self.says(cause.split(":")[0])
        assert self.diagnostics[-1]["loop"].message.startswith(cause)
        assert {status.level for status in self.diagnostics[-1].values()} == {DiagnosticStatus.ERROR}
        self.client.wait(lambda: self.active() == {"fallback"})
        assert cause in self.process.log()


class Cycles:
    """Sends one motion as an action goal to `trajectory` again and again, with pauses of uneven numbers of samples."""

    def __init__(self, robot, waypoints, pauses):
        self._robot, self._client, self._pauses, self._random = robot, robot.client, pauses, np.random.default_rng(0)
        self._signals = self._client.listen(JointState, f"{CONTROLLER}/signals")
        self._action = ActionClient(self._client.node, FollowJointTrajectory, "trajectory/follow_joint_trajectory")
        self._client.wait(lambda: self._action.server_is_ready() and len(self._signals) > RATE)
        self._client.be_known_to("trajectory")
        still = dict.fromkeys(("velocities", "accelerations"), [0.0] * len(robot.joints))
        points = [
            JointTrajectoryPoint(positions=positions, time_from_start=Duration(seconds=at).to_msg(), **still)
            for at, positions in waypoints.items()
        ]
        self._goal = FollowJointTrajectory.Goal(trajectory=JointTrajectory(joint_names=robot.joints, points=points))
        self._stroke = np.ptp(list(waypoints.values()), axis=0)

    def _answer(self, future):
        self._client.wait(future.done)
        return future.result()

    def run(self):
        """The root of the summed squares of the errors, in a cycle and the pause after it."""
        self._signals.clear()
        goal = self._answer(self._action.send_goal_async(self._goal))
        assert self._answer(goal.get_result_async()).result.error_code == 0
        self._robot.next(self._random.integers(*self._pauses))
        signals = np.array([message.position for message in self._signals])
        assert np.ptp(signals[:, ::3], axis=0) == pytest.approx(self._stroke, abs=0.01)
        return np.linalg.norm(signals[:, 1::3])

    def until_below(self, bound):
        """Each run's error, and last the median of nine, since each cycle that a busy computer misses disturbs one."""
        errors = []
        while len(errors) < 9 or np.median(errors[-9:]) > bound:
            assert len(errors) < 99, np.round(np.divide(errors, bound), 2)
            errors.append(self.run())
        return np.array([*errors, np.median(errors[-9:])])
