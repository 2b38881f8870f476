"""The verbs `autotune` and `watch` on the plugin, in a real ros2_control_node with two drives far from zero."""

import importlib.util
import json
import signal

import numpy as np
import pytest
import yaml
from common import servo
from rclpy.duration import Duration
from ros_client import CONTROLLER, PATIENCE
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from repetitive_control import design
from repetitive_control.designing.settings_files import load_settings
from repetitive_control.export.program import Program, plant_program

pytestmark = pytest.mark.skipif(
    not importlib.util.find_spec("controller_manager"), reason="ros2_control is not among the rclpy wheels; source it"
)

JOINTS, HOMES, RATE = ["axis", "other"], np.array([-2.0, 1.2]), 100
UNKNOWN = {"sample_rate": float(RATE), "joints": JOINTS, "command_limits": [-3.0, 3.0], "sensor_timeout": 600.0}
MODEL = {"plant": servo(bandwidth=8.0, damping=0.9, delay=0.01), "fundamental": 2.5, "harmonics": [1, 2]}
AMPLITUDES = [0.02, 0.01]
UNCORRECTED = np.linalg.norm(AMPLITUDES) / 2**0.5


class Arm:
    """The plugin runs `settings`, and holds the drives at HOMES."""

    def __init__(self, robot, verb, settings, amplitudes=AMPLITUDES, chain=()):
        self.robot, self.client, self.verb, self.file = robot, robot.client, verb, robot.folder / "arm.yaml"
        self.file.write_text(yaml.safe_dump(settings))
        true = load_settings({**UNKNOWN, **MODEL, "simulation.amplitudes": amplitudes})
        (plant := robot.folder / "plant.network").write_text(plant_program(true))
        (network := robot.folder / "arm.network").write_text(
            Program.of_design(design(settings, joint="axis"), untuned=True).text()
        )
        robot.start(hardware={"network_file": plant}, joints=JOINTS, network_files=[str(network)])
        robot.switch(["mover"])
        moves, homes = robot.publisher("mover/commands"), Float64MultiArray(data=HOMES)
        robot.until(lambda position: abs(position - HOMES[0]) < 0.05, lambda: moves.publish(homes))
        robot.next(RATE)
        self.signals = self.client.listen(JointState, f"{CONTROLLER}/signals")
        robot.switch([CONTROLLER, *chain], ["mover"])
        if not chain:
            references = robot.publisher(subscriptions=2)
            self.client.wait(lambda: references.publish(homes) or (self.next(1)[0] == HOMES).all())
        self.first = len(robot.states)

    def next(self, count):
        """References, errors and corrections, each with a row for a cycle."""
        first = len(self.signals)
        self.client.wait(lambda: len(self.signals) >= first + count)
        return np.reshape([each.position for each in self.signals[first:]], (-1, len(JOINTS), 3)).transpose(2, 0, 1)

    def left(self):
        """By the median of three, since each cycle that a busy computer misses disturbs the machine."""
        return np.median([np.sqrt(np.mean(self.next(40)[1] ** 2, 0)).max() for _ in range(3)]) / UNCORRECTED

    def farthest(self):
        return np.abs([state.position for state in self.robot.states[self.first :]] - HOMES).max()

    def autotune(self, **options):
        return self.verb("autotune", self.file, "-o", self.robot.folder / "tuned", **options)

    def ends(self, process):
        self.client.wait(lambda: process.poll() is not None, 5 * PATIENCE)
        return process.returncode


def test_it_tunes_both_and_writes_files_that_the_plugin_takes(robot, client, verb):
    arm = Arm(robot, verb, UNKNOWN)
    assert arm.left() == pytest.approx(1, rel=0.1)
    tuning = arm.autotune()
    assert arm.ends(tuning) == 0
    assert all(phase in tuning.log() for phase in ("listening", "exciting", "designing", "learning"))
    client.wait(lambda: arm.left() < 0.05)
    assert arm.farthest() < 2.5 * sum(AMPLITUDES)

    assert arm.ends(watch := verb("watch", "--json")) == 0
    for joint in json.loads(watch.log())["joints"].values():
        assert joint["uncorrected ripple RMS"] == pytest.approx(UNCORRECTED, rel=0.3)
        assert (joint["message"], joint["error RMS"] < 0.5 * UNCORRECTED) == ("learning", True)

    written = yaml.safe_load((robot.folder / "tuned/controllers.yaml").read_text())
    (own,) = (section["ros__parameters"] for name, section in written.items() if name.endswith(CONTROLLER))
    assert client.get("networks") == [(robot.folder / file).read_text() for file in own["network_files"]]
    assert client.set({"network_files": own["network_files"]}).successful
    assert design(robot.folder / "tuned/settings.yaml", joint="other").certificate.stable


def test_however_it_is_broken_off_the_old_correction_is_back_and_the_excitation_gone(robot, client, verb):
    arm = Arm(robot, verb, {**UNKNOWN, **MODEL, "method": "harmonic", "harmonic.settling_periods": 15.0})
    client.wait(lambda: arm.left() < 0.01)
    for ending, status, cause in (
        (signal.SIGINT, 130, "it was cancelled"),
        ("cancel", 1, "it was cancelled"),
        (signal.SIGKILL, -signal.SIGKILL, "heard nothing from its client"),
    ):
        tuning, warnings = arm.autotune(timeout=20), robot.process.log().count("autotune has ended")
        client.wait(lambda tuning=tuning: tuning.log().count("exciting") > 2 or tuning.poll() is not None)
        assert arm.left() > 0.9
        if ending == "cancel":
            assert client.call(Trigger, f"{CONTROLLER}/autotune/cancel").success
        else:
            tuning.send_signal(ending)
        assert arm.ends(tuning) == status
        if ending != signal.SIGINT:
            client.wait(lambda before=warnings: robot.process.log().count("autotune has ended") > before)
        assert cause in (robot.process if ending == signal.SIGKILL else tuning).log()
        # Learning it afresh would take 15 periods, and this is the third to the fifth.
        arm.next(80)
        assert arm.left() < 0.1
        client.wait(lambda: arm.left() < 0.003)
        assert client.get("networks") == []
    assert arm.farthest() < 2.5 * sum(AMPLITUDES)


def test_a_deactivation_ends_it_and_the_next_start_moves_nothing(robot, client, verb):
    arm = Arm(robot, verb, UNKNOWN)
    tuning = arm.autotune()
    client.wait(lambda: "exciting" in tuning.log() or tuning.poll() is not None)
    robot.switch(off=[CONTROLLER])
    assert arm.ends(tuning) == 1
    assert "deactivated" in tuning.log()
    robot.switch([CONTROLLER])
    robot.says("baseline alone")
    references, errors, corrections = arm.next(200)
    assert not np.ptp(references, axis=0).any()
    assert not corrections.any()
    assert errors[-120:].std(0) == pytest.approx([UNCORRECTED] * 2, rel=0.1)
    assert arm.farthest() < 2.5 * sum(AMPLITUDES)


def test_it_finds_and_learns_a_cycle_of_goals_behind_a_trajectory_controller(robot, client, verb):
    from control_msgs.action import FollowJointTrajectory
    from rclpy.action import ActionClient

    arm = Arm(robot, verb, UNKNOWN, [0.0], ["trajectory"])
    assert client.set({"interpolate_from_desired_state": True}, "trajectory").successful
    action = ActionClient(client.node, FollowJointTrajectory, "trajectory/follow_joint_trajectory")
    client.wait(action.server_is_ready)
    still = {"velocities": [0.0] * 2, "accelerations": [0.0] * 2}
    points = [
        JointTrajectoryPoint(positions=HOMES + away, time_from_start=Duration(seconds=at).to_msg(), **still)
        for at, away in {0.4: [0.5, -0.2], 0.8: [-0.2, -0.4], 1.2: [0.0, 0.0]}.items()
    ]
    cycle = FollowJointTrajectory.Goal(trajectory=JointTrajectory(joint_names=JOINTS, points=points))
    pauses = iter(np.random.default_rng(0).integers(10, 30, 1000))

    def answer(future):
        client.wait(future.done)
        return future.result()

    def run():
        first = len(arm.signals)
        assert answer(answer(action.send_goal_async(cycle)).get_result_async()).result.error_code == 0
        robot.next(next(pauses))
        return np.linalg.norm([message.position[1::3] for message in arm.signals[first:]])

    uncorrected, during, tuning = np.median([run() for _ in range(3)]), [], arm.autotune()
    while tuning.poll() is None:
        during.append(run() / uncorrected)
    assert tuning.returncode == 0
    left = np.median([run() for _ in range(9)]) / uncorrected
    print(f"After {len(during)} cycles, of which the worst had {max(during):.2f} of the error, {left:.2%} is left")
    assert np.percentile(during, 90) < 1.2
    assert left < 0.2
    assert "reference" in tuning.log()
