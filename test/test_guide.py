"""Follows docs/own_machine.md word for word, from the bags of an arm and of a motor to a loop closed on each."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml
from benches import rig
from common import ROOT

import repetitive_control as rc
from repetitive_control.cli.main import main

_, MOTOR, ARM, LAST = (ROOT / "docs/own_machine.md").read_text().split("\n## ")


def write_bag(path, rate, joints, positions, velocities=None, **arrays):
    """As `ros2 bag record` would. Each of `arrays` is a topic that answers the joints' states."""
    rosbag2, typesys = pytest.importorskip("rosbags.rosbag2"), pytest.importorskip("rosbags.typesys")
    store, interval = typesys.get_typestore(typesys.Stores.ROS2_JAZZY), 10**9 // rate
    kinds = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}
    topics = {"joint_states": "sensor_msgs/msg/JointState", **dict.fromkeys(arrays, "std_msgs/msg/Float64MultiArray")}
    layout, none = kinds["MultiArrayLayout"]([], 0), np.empty(0)
    with rosbag2.Writer(path, version=9) as writer:
        connections = [writer.add_connection(f"/{topic}", kind, typestore=store) for topic, kind in topics.items()]
        for k, position in enumerate(positions):
            header = kinds["Header"](kinds["Time"](*divmod(10**10 + k * interval, 10**9)), "")
            messages = [
                kinds["JointState"](header, joints, position, none if velocities is None else velocities[k], none)
            ]
            messages += [kinds["Float64MultiArray"](layout, values[k]) for values in arrays.values()]
            for lag, (connection, message) in enumerate(zip(connections, messages, strict=True)):
                arrival = k * interval + lag * interval // 5
                writer.write(connection, arrival, store.serialize_cdr(message, connection.msgtype))


def record(path, commands):
    """A bag of one joint whose position has lines of 7.3 Hz."""
    times = np.arange(len(commands))[:, None] / 500
    write_bag(path, 500, ["axis"], np.sin(2 * np.pi * 7.3 * times), commands=np.reshape(commands, (-1, 1)))


def typed(section):
    """The arguments of each of our commands, as Bash hands them over."""
    lines = re.findall(r"^repetitive-control (.*)", section, re.M)
    return [subprocess.check_output(["bash", "-c", rf"printf '%s\n' {line}"], text=True).splitlines() for line in lines]


def settings_of(section):
    return yaml.safe_load(re.search(r"```yaml\n(.*?)```", section, re.S)[1])


def excitation():
    return np.loadtxt("excitation.csv", delimiter=",", skiprows=1)[:, 1:]


def started(settings):
    Path("my_machine.yaml").write_text(yaml.safe_dump(settings))
    assert [main(words) for words in typed(LAST)] == [0]
    return rc.start("my_machine.yaml")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_guide_on_a_motor(capsys):
    motor, (spectrum, make, identify) = rig("motor"), typed(MOTOR)

    def turn(bag, added):
        machine, loop, rows = motor.Motor(), motor.Yardstick(gain=0), []
        for extra in np.r_[np.zeros(1000), added]:
            command = loop.step([machine.measured], [3 * motor.TURN], [machine.counted])[0] + extra
            rows.append([machine.counted, machine.measured, command, extra])
            machine.step(command)
        angles, speeds, commands, extras = np.transpose(rows[1000:])[..., None].copy()
        write_bag(bag, motor.RATE, ["motor"], angles, speeds, commands=commands, excitation=extras)

    turn("steady", np.zeros(7000))
    assert main(spectrum) == 0
    assert float(re.search(r"fundamental: ([\d.]+)", capsys.readouterr().out)[1]) == pytest.approx(3, rel=1e-3)
    assert main(make) == 0
    turn("excited", excitation()[:, 0])
    assert main(identify) == 0
    printed = capsys.readouterr().out
    loop = started(settings_of(MOTOR) | yaml.safe_load(printed[printed.index("    sample_rate:") :]))

    ramp = motor.PROFILES["ramp"]
    assert motor.Motor().run(loop, ramp) < 0.7 * motor.Motor().run(motor.Yardstick(), ramp)


def test_the_guide_on_an_arm(capsys):
    arm, (make, identify) = rig("arm").Arm(friction=True), typed(ARM)

    class Player:
        def step(self, measurements, references):
            measured.append(measurements)
            return references

    assert main(make) == 0
    commands, measured = arm.cycle[0] + excitation(), []
    for command in commands:
        arm.step(Player(), command)
    assert arm.saturated == 0
    write_bag("excited", 500, arm.joints, np.array(measured), commands=commands)
    assert main(identify) == 0
    assert "Warning" not in capsys.readouterr().out

    levels = arm.work(started(settings_of(ARM)), 8, 0.5)
    assert levels[-1] < 0.005 * levels[0]
