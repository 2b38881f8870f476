import numpy as np
import pytest
from common import CONFIG, HeldPlant, servo, sines
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

import repetitive_control as rc

AUTOTUNE = "repetitive_controller/autotune"
UNKNOWN = {"sample_rate": 500.0, "joints": ["axis"], "command_limits": [-2.0, 2.0], "setpoint": 0.5, "autostart": True}
DISTURBANCE = sines([23.7, 47.4], 500, 30000, [0.1, 0.04]) + np.random.default_rng(0).normal(0, 0.002, 30000)


@pytest.fixture
def node(start, client, tmp_path):
    process = start({**UNKNOWN, "output_folder": "written", "sensor_timeout": 600.0})
    client.connect()
    return process


def drive_until(client, plant, done):
    measurements = []
    while not done():
        measurements += client.drive(plant, DISTURBANCE[client.sample : client.sample + 20])
    return np.array(measurements)


def test_one_call_tunes_two_unknown_drives_that_stand_far_from_zero(start, client, tmp_path):
    homes, limits = np.array([-2.0, 1.2]), {"command_limits": [-3.0, 3.0], "setpoint": None}
    node = start({**UNKNOWN, **limits, "joints": ["a", "b"], "output_folder": "written", "sensor_timeout": 600.0})
    client.connect()
    plants = HeldPlant(servo(delay=0.003), 500, 2), HeldPlant(servo(bandwidth=45.0, delay=0.001), 500, 2)
    loads = np.column_stack([DISTURBANCE, sines([31.1], 500, len(DISTURBANCE), 0.05)])

    def errors_until(done):
        errors = []
        while not done():
            errors.append([plant.output for plant in plants] + loads[client.sample] * (client.sample > 0))
            commands = client.exchange(500, name=["b", "a"], position=(homes + errors[-1])[::-1].tolist())
            for plant, command in zip(plants, commands - homes, strict=True):
                plant.step(command)
        return np.array(errors)

    def left():
        end = client.sample + 200
        return np.sqrt(np.mean(errors_until(lambda: client.sample == end) ** 2, 0) / np.mean(loads**2, 0))

    assert left() == pytest.approx([1, 1], rel=0.05)
    answer = client.ask(Trigger, AUTOTUNE)
    client.wait(lambda: "listening" in node.log())
    assert "already running" in client.call(Trigger, AUTOTUNE).message
    assert "autotune is running" in client.set({"setpoint": 1.0}).reason
    errors = errors_until(answer.done)
    assert answer.result().success, answer.result().message
    assert (np.abs(errors).max(0) < 2.5 * np.abs(loads).max(0)).all()
    assert left().max() < 0.1
    assert all(phase in node.log() for phase in ("listening", "exciting", "designing", "learning"))

    (written,) = tmp_path.glob("written/autotune-*/settings.yaml")
    for joint, fundamental in {"a": 23.7, "b": 31.1}.items():
        found = rc.design(written, joint=joint).problem.fundamental
        assert client.get(f"joint.{joint}.fundamental") == found == pytest.approx(fundamental, rel=1e-4)
    assert client.set({"joint.a.harmonic.settling_periods": 60}).successful
    assert left().max() < 0.1


@pytest.mark.parametrize(
    ("fault", "cause"), [("deactivate", "cancelled"), ("sensor", "dead"), ("actuator", "disconnected")]
)
def test_a_failure_names_its_cause_and_leaves_the_loop_as_it_was(node, client, fault, cause):
    plant = HeldPlant(servo(gain=1e-9 if fault == "actuator" else 1), 500)
    assert client.set({"sensor_timeout": 8.0 if fault == "sensor" else 600.0}).successful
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
    client.wait(lambda: len(client.commands) == client.sample + (fault != "actuator"))  # with the safe one
    assert client.exchange(500, name=["axis"], position=[0.7]) == [0.5]


def test_the_verb_tunes_the_fake_pump(start, client, verb, tmp_path):
    def given(values):
        return [word for name, value in values.items() for word in ("-p", f"{name}:={value}")]

    unknown = {"plant.num": "''", "plant.den": "''", "plant.delay": 0, "fundamental": "''", "method": "auto"}
    running = {"autostart": "true", "sensor_timeout": 600, "output_folder": tmp_path}
    machine = {"simulation.lockstep": "true", "simulation.noise": 0.03}
    records = client.listen(Float64MultiArray, "fake_hardware/record")
    start(CONFIG / "pump_harmonic.yaml", *given(unknown | running))
    start(CONFIG / "pump_harmonic.yaml", *given(machine), node="fake_hardware")
    client.wait(lambda: len(records) > 400)
    before = np.std([record.data[-1] for record in records[-200:]])
    tuning = verb("autotune")
    while tuning.poll() is None:  # for as long as the machine keeps running
        heard = len(records)
        client.wait(lambda count=heard: len(records) > count)
        assert heard < 100_000
    assert tuning.returncode == 0
    (written,) = tmp_path.glob("autotune-*/settings.yaml")
    assert all(word in tuning.log() for word in ("exciting", str(written.parent)))
    heard = len(records)
    client.wait(lambda: len(records) > heard + 200)
    assert np.std([record.data[-1] for record in records[-200:]]) < 0.1 * before
    assert all(0 <= record.data[2] <= 7.5 for record in records)
