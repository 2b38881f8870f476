"""The verbs `autotune` and `watch` on the plugin, in a real ros2_control_node with two drives far from zero.

test_arm_page.py has `autotune` behind a trajectory controller.
"""

import importlib.util
import json
import signal

import numpy as np
import pytest
import yaml
from common import servo
from ros_client import CONTROLLER, PATIENCE
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from repetitive_control import design
from repetitive_control.cli.main import main
from repetitive_control.designing.settings_files import load_settings
from repetitive_control.export.program import plant_program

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

    def __init__(self, robot, verb, settings):
        self.robot, self.client, self.verb, self.file = robot, robot.client, verb, robot.folder / "arm.yaml"
        self.file.write_text(yaml.safe_dump(settings))
        true = load_settings({**UNKNOWN, **MODEL, "simulation.amplitudes": AMPLITUDES})
        (plant := robot.folder / "plant.network").write_text(plant_program(true))
        assert main(["export", str(self.file), "--to", "ros2_control", "-o", str(folder := robot.folder / "arm")]) == 0
        networks = [str(folder / f"{joint}.network") for joint in JOINTS]
        robot.start(hardware={"network_file": plant}, joints=JOINTS, network_files=networks)
        robot.move_to(HOMES)
        self.signals = self.client.listen(JointState, f"{CONTROLLER}/signals")
        robot.switch([CONTROLLER], ["mover"])
        references, homes = robot.publisher(subscriptions=2), Float64MultiArray(data=HOMES)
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
        return np.abs(self.robot.positions(self.first) - HOMES).max()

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
