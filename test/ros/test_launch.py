"""The launch files under the real `ros2` command, from a colcon build."""

import os
import re
import shlex
import subprocess

import numpy as np
import pytest
import yaml
from common import ROOT, add_on, needs_mujoco
from real_time import real_time
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

pytest.importorskip("launch_ros", reason="launch_ros is not among the rclpy wheels; source a ROS installation")


@pytest.fixture(scope="module")
def sourced(workspace):
    return workspace("src/package")


@pytest.fixture
def ros2(sourced, client):
    def ros2(noun, verb, *words):
        node = f"{client.node.get_namespace()}/repetitive_controller"
        command = [*sourced, "timeout", "-s", "KILL", "60", "ros2", noun, verb, "--no-daemon", "--spin-time", "3", node]
        for _ in range(4):  # without the daemon, discovery sometimes takes longer than that
            result = subprocess.run([*command, *words], capture_output=True, text=True, env=os.environ)
            if "Node not found" not in result.stderr:
                break
        return result.stdout + result.stderr

    return ros2


@pytest.fixture
def launch(sourced, spawn, client):
    def launch(name, *arguments):
        namespace = f"namespace:={client.node.get_namespace()}"
        process = spawn(*sourced, "ros2", "launch", "repetitive_control", f"{name}.launch.py", namespace, *arguments)
        how = rf"repetitive-control watch --controller {client.node.get_namespace()}/(\w+/)?repetitive_controller\n"
        client.wait(lambda: re.search(how, process.log()))
        return process

    return launch


@pytest.mark.parametrize(
    ("hardware", "method", "window"), [("galvo", "harmonic", 400), ("pump", "harmonic", 80), ("stage", "mr_fmdob", 200)]
)
def test_a_fake_machine_is_activated_and_retuned_from_the_command_line(launch, ros2, client, hardware, method, window):
    records = client.listen(Float64MultiArray, "fake_hardware/record")
    process = launch(hardware, "method:=none", "autostart:=false")
    assert client.state() == "unconfigured"
    assert "successful" in ros2("lifecycle", "set", "configure")
    assert "successful" in ros2("lifecycle", "set", "activate")

    def ripple():
        return np.std([record.data[-1] for record in records[-window:]])

    client.idle(2)  # until what was sent before the activation has been read
    records.clear()
    client.wait(lambda: len(records) > 2.5 * window)
    before = ripple()
    assert "method: must be one of" in ros2("param", "set", "method", "magic")
    assert "successful" in ros2("param", "set", "method", method)
    with real_time():
        client.wait(lambda: ripple() < 0.054 * before)
    assert process.poll() is None


def test_a_method_with_an_example_of_its_own_gets_its_settings(launch, client):
    launch("galvo", "method:=multirate")
    assert (client.state(), client.get("multirate.alpha")) == ("active", 0.999)


def test_the_controller_alone_on_other_topics(launch, ros2, client, tmp_path):
    path = tmp_path / "my machine.yaml"
    path.write_text(yaml.safe_dump({"/**": {"ros__parameters": add_on(joints=["axis"], harmonics=[1, 2.5])}}))
    client.commands = client.listen(Float64MultiArray, "drive/commands")
    launch("controller", f"settings:={path}", "method:=plug_in", "joint_states:=encoder", "commands:=drive/commands")
    assert (client.state(), client.get("method")) == ("unconfigured", "plug_in")
    assert "successful" in ros2("lifecycle", "set", "configure")
    assert "successful" in ros2("lifecycle", "set", "activate")
    assert "successful" in ros2("param", "set", "plant.delay", "1e-5")
    client.sensor = client.node.create_publisher(JointState, "encoder", 10)
    client.idle(2)
    assert client.exchange(500, name=["axis"], position=[0.25]) == [0.25]

    dump = tmp_path / "dump.yaml"
    dump.write_text(ros2("param", "dump"))
    assert client.set({"method": "none", "plant.delay": 0.002}).successful
    failures = [line for line in ros2("param", "load", str(dump)).splitlines() if "successful" not in line]
    assert all("start_type_description_service" in line for line in failures)  # rclpy's own, and read-only
    assert (client.get("method"), float(client.get("plant.delay"))) == ("plug_in", 1e-5)


def test_the_guides_launch_command(sourced, spawn, client, tmp_path):
    guide = (ROOT / "docs/own_machine.md").read_text()
    (tmp_path / "my_machine.yaml").write_text(re.search(r"```yaml\n(.*?)```", guide, re.S)[1])
    frequencies = np.linspace(1, 100, 100)
    response = 1 / (1 + 1j * frequencies / 30) ** 2
    table = np.column_stack([frequencies, response.real, response.imag])
    np.savetxt(tmp_path / "plant.csv", table, delimiter=",", header="frequency_hz,real,imag", comments="")
    command = shlex.split(re.search(r"^ros2 launch .*", guide, re.M)[0])
    spawn(*sourced, "env", "-C", tmp_path, *command, f"namespace:={client.node.get_namespace()}")
    assert client.state() == "active"


def test_the_cell_runs_three_machines_side_by_side(launch, client):
    commands = {name: client.listen(Float64MultiArray, f"{name}/commands") for name in ("galvo", "pump", "belt")}
    launch("cell", "autostart:=false")
    for name in commands:
        assert client.transition("configure", f"{name}/repetitive_controller")
        assert client.transition("activate", f"{name}/repetitive_controller")
    client.wait(lambda: all(len(each) > 20 for each in commands.values()))
    assert client.get("sample_rate", "pump/repetitive_controller") == 20


@pytest.mark.parametrize(
    "name",
    ["belt", "nanopositioner", "spot", "melt_pool", "motor", "inverter", pytest.param("arm", marks=needs_mujoco)],
)
def test_the_other_machines_start(launch, client, name):
    records = client.listen(Float64MultiArray, "fake_hardware/record")
    launch(name)
    assert client.state() == "active"
    with real_time():
        client.wait(lambda: len({record.data[2] for record in records}) > 100)


def test_the_galvo_streams_in_blocks(launch, client):
    blocks = client.listen(JointState, "measurement_blocks")
    launch("galvo_blocks")
    with real_time():
        client.wait(lambda: blocks and np.std(blocks[-1].position) < 0.01 * 0.0145 / 3)
    assert client.get("block.size") == len(blocks[-1].position)
