import numpy as np
import pytest
from common import CONFIG, HeldPlant, rms, servo, sines
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

import repetitive_control as rc

AUTOTUNE = "repetitive_controller/autotune"
UNKNOWN = {"sample_rate": 500.0, "joints": ["axis"], "command_limits": [-2.0, 2.0], "setpoint": 0.5, "autostart": True}
DISTURBANCE = sines([23.7, 47.4], 500, 30000, [0.1, 0.04]) + np.random.default_rng(0).normal(0, 0.002, 30000)


@pytest.fixture
def node(start, client, tmp_path):
    process = start({**UNKNOWN, "output_folder": "written", "sensor_timeout": 20.0})
    client.connect()
    return process


def drive_until(client, plant, done):
    measurements = []
    while not done():
        measurements += client.drive(plant, DISTURBANCE[client.sample : client.sample + 20])
    return np.array(measurements)


def test_one_call_tunes_a_drive_that_the_node_knows_nothing_about(node, client, tmp_path):
    plant = HeldPlant(servo(delay=0.003), 500)
    client.drive(plant, DISTURBANCE[:100])
    answer = client.ask(Trigger, AUTOTUNE)
    drive_until(client, plant, lambda: "listening" in node.log())
    assert "already running" in client.call(Trigger, AUTOTUNE).message
    assert "autotune is running" in client.set({"setpoint": 1.0}).reason
    measurements = drive_until(client, plant, answer.done)
    assert answer.result().success, answer.result().message
    assert rms(measurements[-200:] - 0.5) < 0.1 * rms(DISTURBANCE)
    assert all(phase in node.log() for phase in ("listening", "exciting", "designing", "learning"))

    (written,) = tmp_path.glob("written/autotune-*/settings.yaml")
    assert client.get("fundamental") == rc.design(written).problem.fundamental == pytest.approx(23.7, rel=1e-4)
    assert client.set({"harmonic.settling_periods": 60}).successful
    assert rms(np.array(client.drive(plant, DISTURBANCE[client.sample :][:100])) - 0.5) < 0.1 * rms(DISTURBANCE)


@pytest.mark.parametrize(
    ("fault", "cause"), [("deactivate", "cancelled"), ("sensor", "dead"), ("actuator", "disconnected")]
)
def test_a_failure_names_its_cause_and_leaves_the_loop_as_it_was(node, client, fault, cause):
    plant = HeldPlant(servo(gain=1e-9 if fault == "actuator" else 1), 500)
    assert client.set({"sensor_timeout": 3.0}).successful
    answer = client.ask(Trigger, AUTOTUNE)
    drive_until(client, plant, answer.done if fault == "actuator" else lambda: "exciting" in node.log())
    if fault == "deactivate":
        assert client.transition("deactivate")
        assert client.call(Trigger, AUTOTUNE).message == "the node is not active"
        assert client.transition("activate")
    client.wait(answer.done)
    assert not answer.result().success
    assert cause in answer.result().message
    assert (client.get("method"), client.get("fundamental")) == ("auto", "")
    client.idle(0.2)
    assert client.exchange(500, name=["axis"], position=[0.7]) == [0.5]


def test_it_tunes_the_fake_pump(start, client, tmp_path):
    unknown = ["-p", "plant.num:=''", "-p", "plant.den:=''", "-p", "plant.delay:=0", "-p", "fundamental:=''"]
    unknown += [
        "-p",
        "method:=auto",
        "-p",
        "autostart:=true",
        "-p",
        "sensor_timeout:=20",
        "-p",
        f"output_folder:={tmp_path}",
    ]
    records = client.listen(Float64MultiArray, "fake_hardware/record")
    start(CONFIG / "pump_harmonic.yaml", *unknown)
    start(
        CONFIG / "pump_harmonic.yaml",
        "-p",
        "simulation.lockstep:=true",
        "-p",
        "simulation.noise:=0.03",
        node="fake_hardware",
    )
    client.wait(lambda: len(records) > 400)
    before = np.std([record.data[-1] for record in records[-200:]])
    answer = client.ask(Trigger, AUTOTUNE)
    while not answer.done():  # for as long as the machine keeps running
        heard = len(records)
        client.wait(lambda count=heard: answer.done() or len(records) > count, 120)
        assert len(records) < 50_000
    assert answer.result().success, answer.result().message
    client.idle(0.5)
    assert np.std([record.data[-1] for record in records[-200:]]) < 0.1 * before
    assert all(0 <= record.data[2] <= 7.5 for record in records)
