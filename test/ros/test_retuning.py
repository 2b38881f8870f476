import json
import sys

import numpy as np
import pytest
import yaml
from common import CONFIG, rms
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from servo_rig import SETTINGS, UNCORRECTED, ServoRig
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool, Trigger

from repetitive_control.designing.settings_files import load_settings

NODE = "repetitive_controller"


def test_a_change_keeps_what_was_learned_and_the_command_does_not_jump(start, client):
    rig = ServoRig(start, client).converge()
    for changes in ({"harmonics": [1, 2, 3]}, {"plant.delay": 0.0032}, {"baseline.ki": 2.0}):
        assert client.set(changes).successful
        assert rig.left() < 0.1
    assert client.set({"method": "classic"}).successful
    rig.run(100)
    steps = np.abs(np.diff([message.data[0] for message in client.commands[600:]]))
    assert steps.max() < 1.2 * steps[:100].max()


def test_a_group_is_taken_whole_or_not_at_all(start, client):
    ServoRig(start, client, method="none")
    assert not client.set({"setpoint": 2.0, "plant.num": [1.0, 2.0, 3.0, 4.0]}).successful
    assert client.exchange(500, name=["axis"], position=[0.0]) == [0.0]
    # Neither polynomial is valid with the other's old value.
    assert client.set({"setpoint": 2.0, "plant.num": [1, 3, 3, 4], "plant.den": [1, 3, 3, 1]}).successful
    assert [client.exchange(500, name=["axis"], position=[2.0]) for _ in range(400)][-1] == [0.5]


def test_parameters_are_taken_as_people_write_them(start, client):
    ServoRig(start, client, "-p", "plant.delay:=1e-3", "-p", "setpoint:=1", "-p", "command_limits:=[-5, 5]")
    assert (client.get("plant.delay"), client.get("setpoint")) == (0.001, 1.0)
    for name, value in [
        ("fundamental", 14),
        ("plant.delay", "1e-05"),
        ("harmonics", [1, 3]),
        ("harmonics", ["1", "2.5"]),
        ("plug_in.notches", [100.0]),
        ("plug_in.notches", []),
        ("plug_in.notches", [100]),
        ("guard", "false"),
    ]:
        result = client.set({name: value})
        assert result.successful, result.reason


def test_a_dump_of_the_parameters_starts_the_same_node(start, client, spawn, tmp_path):
    process = ServoRig(start, client, family={"b": {"fundamental": 3.0}}, joint={"axis": {"wander": 1e-5}}).process
    names = client.call(ListParameters, f"{NODE}/list_parameters").result.names
    values = map(parameter_value_to_python, client.call(GetParameters, f"{NODE}/get_parameters", names=names).values)
    dumped = {**dict(zip(names, values, strict=True)), "settings_file": ""}
    (tmp_path / "dump.yaml").write_text(yaml.dump({"/**": {"ros__parameters": dumped}}))
    assert load_settings(tmp_path / "dump.yaml").given == load_settings(tmp_path / "controller.yaml").given
    process.kill()
    ros = ["--ros-args", "-r", f"__ns:={client.node.get_namespace()}", "-r", "__node:=again"]
    spawn(sys.executable, "-m", "repetitive_control.ros.controller_node", *ros, "--params-file", tmp_path / "dump.yaml")
    assert (client.state("again"), client.get("family.b.fundamental", "again")) == ("active", 3.0)


def test_a_misspelled_name_and_an_empty_list_in_a_parameter_file(start, client, tmp_path):
    (tmp_path / "more.yaml").write_text("/**:\n  ros__parameters:\n    harmonics: []\n    plant: {dealy: 0.1}\n")
    process = start(SETTINGS, "--params-file", str(tmp_path / "more.yaml"))
    assert client.state() == "unconfigured"
    assert "did you mean 'plant.delay'" in process.log()
    assert client.set({"plant.dealy": ""}).successful
    assert client.transition("configure")


@pytest.mark.parametrize("method", ["harmonic", "classic"])
def test_freeze_plays_on_without_learning_and_reset_forgets(start, client, method):
    rig = ServoRig(start, client, method=method, classic={"gain": 0.5}).converge()
    assert client.call(SetBool, f"{NODE}/freeze", data=True).success
    assert rig.left(500) < 0.01
    assert client.set({"harmonics": [1, 2, 3]}).successful
    rig.amplitudes = 1.5 * rig.amplitudes
    rig.run(400)
    assert rig.left() == pytest.approx(0.5, abs=0.02)
    assert client.call(SetBool, f"{NODE}/freeze", data=False).success
    assert rig.left(20) < 0.7
    assert rms(rig.run(700)[-73:]) < 0.01 * UNCORRECTED
    assert client.call(Trigger, f"{NODE}/reset").success
    assert rms(rig.run(40)[10:]) > UNCORRECTED


def test_a_saved_state_comes_back_only_where_its_phase_does(start, client, tmp_path):
    rig = ServoRig(start, client, state_file="kept/state.json").converge()
    assert client.call(Trigger, f"{NODE}/save").success
    assert load_settings(tmp_path / "kept/state.settings.yaml")["fundamental"] == 13.7
    assert json.loads((tmp_path / "kept/state.json").read_text())["format_version"] == 1
    assert all(map(client.transition, ("deactivate", "cleanup", "configure", "activate")))
    client.wait(lambda: len(client.commands) > rig.time)  # the safe one
    assert abs(client.exchange(500, name=["axis"], position=[0.0])[0]) < 1e-12

    assert all(map(client.transition, ("deactivate", "cleanup")))
    (tmp_path / "kept/state.json").write_bytes((tmp_path / "kept/state.json").read_bytes()[:-40])
    assert not client.transition("configure")
    assert "kept/state.json" in rig.process.log().splitlines()[-1]


def test_the_pump_starts_from_its_saved_state(start, client, tmp_path):
    path, records = CONFIG / "pump_pole_placement_angle.yaml", client.listen(Float64MultiArray, "fake_hardware/record")
    start(path, "-p", "simulation.lockstep:=true", "-p", "simulation.duration:=0.0", node="fake_hardware")
    start(path, "-p", "autostart:=true", "-p", "sensor_timeout:=600.0", "-p", f"state_file:={tmp_path}/pump.json")
    assert client.state() == "active"

    def ripple_until(seconds, after):
        count = len(records)
        assert client.set({"simulation.duration": seconds}, "fake_hardware").successful
        client.wait(lambda: len(records) >= seconds * 200)
        return np.std([record.data[1] for record in records[count + after :][:400]])

    fresh = ripple_until(16.0, 600)
    assert client.call(Trigger, f"{NODE}/save").success
    assert all(map(client.transition, ("deactivate", "cleanup", "configure", "activate")))
    assert ripple_until(21.0, 600) < 0.4 * fresh
