"""Follows docs/own_machine.md, from the bags of a simulated drive to a loop that is closed on it."""

import re
import shlex

import numpy as np
import pytest
from common import ROOT, HeldPlant, close, rms, servo, sines

import repetitive_control as rc
from repetitive_control.cli.main import main

GUIDE = (ROOT / "docs/own_machine.md").read_text()
DRIVE = servo(delay=0.003)
DISTURBANCE = sines([7.3, 14.6, 21.9], 500, 15000, [0.02, 0.03, 0.01])


def record(path, commands):
    """As `ros2 bag record` would."""
    rosbag2, typesys = pytest.importorskip("rosbags.rosbag2"), pytest.importorskip("rosbags.typesys")
    store, plant = typesys.get_typestore(typesys.Stores.ROS2_JAZZY), HeldPlant(DRIVE, 500, 2)
    kinds = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}
    outputs = DISTURBANCE + np.random.default_rng(0).normal(0, 2e-4, DISTURBANCE.size)
    with rosbag2.Writer(path, version=9) as writer:
        topics = {"/joint_states": "sensor_msgs/msg/JointState", "/commands": "std_msgs/msg/Float64MultiArray"}
        connections = [writer.add_connection(topic, kind, typestore=store) for topic, kind in topics.items()]
        for k, command in enumerate(commands):
            header = kinds["Header"](kinds["Time"](*divmod(10**10 + k * 2_000_000, 10**9)), "")
            state = kinds["JointState"](header, ["axis"], np.array([plant.output + outputs[k]]), *np.empty((2, 0)))
            answer = kinds["Float64MultiArray"](kinds["MultiArrayLayout"]([], 0), np.array([command]))
            for lag, (connection, message) in enumerate(zip(connections, (state, answer), strict=True)):
                writer.write(
                    connection, k * 2_000_000 + lag * 400_000, store.serialize_cdr(message, connection.msgtype)
                )
            plant.step(command)


def test_the_guides_commands_lead_to_a_working_controller(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    spectrum, make, identify, design = map(shlex.split, re.findall(r"^repetitive-control (.*)", GUIDE, re.M))
    record(tmp_path / "steady", np.zeros(4000))
    assert main(spectrum) == 0
    found = capsys.readouterr().out
    assert float(re.search(r"fundamental: ([\d.]+)", found)[1]) == pytest.approx(7.3, rel=1e-4)
    assert "harmonics: [1, 2, 3]" in found

    assert main(make) == 0
    record(tmp_path / "excited", np.genfromtxt("excitation.csv", delimiter=",", names=True)["excitation"])
    assert main(identify) == 0
    (tmp_path / "my_machine.yaml").write_text(re.search(r"```yaml\n(.*?)```", GUIDE, re.S)[1])
    assert main(design) == 0
    errors, _ = close(rc.design("my_machine.yaml").controller(), HeldPlant(DRIVE, 500, 2), DISTURBANCE[:5000], 0.5)
    assert rms(errors[-500:]) < 0.01 * rms(DISTURBANCE)
