import numpy as np
import pytest
from common import HeldPlant, rms, servo, sines
from sensor_msgs.msg import JointState
from servo_rig import SETTINGS, UNCORRECTED, ServoRig
from std_msgs.msg import Float64MultiArray


def test_several_joints_with_settings_of_their_own(start, client):
    slow = servo(bandwidth=15, gain=-2.0)
    own = {"belt": {"fundamental": 9.1, "plant": slow, "state_interface": "velocity", "command_limits": [-0.4, 0.4]}}
    start({**SETTINGS, "joints": ["axis", "belt", "twin"], "joint": own})
    client.connect()
    client.reference.publish(Float64MultiArray(data=[0.1, 0.2, 0.3]))
    plants = [HeldPlant(each, 500, 2) for each in (SETTINGS["plant"], slow, SETTINGS["plant"])]
    disturbances = np.column_stack([sines([line], 500, 1400, 0.1) for line in (13.7, 9.1, 27.4)])

    def run(rows):
        outputs = []
        for row in rows:
            axis, belt, twin = (float(plant.output + each) for plant, each in zip(plants, row, strict=True))
            fields = {"name": ["twin", "belt", "axis"], "position": [twin, 5.0, axis], "velocity": [0.0, belt, 0.0]}
            for plant, command in zip(plants, client.exchange(500, **fields), strict=True):
                plant.step(command)
            outputs.append([axis, belt, twin])
        return np.array(outputs) - [0.1, 0.2, 0.3]

    assert np.abs(run(disturbances[:1300])[-100:]).max() < 0.002
    assert "joint belt: " in client.set({"joint.belt.baseline.kp": 30.0}).reason
    assert "did you mean 'belt'" in client.set({"joint.blet.fundamental": 3.0}).reason
    assert client.set({"joint.belt.harmonics": [1, 2, 3]}).successful
    assert np.abs(run(disturbances[1300:])).max() < 0.002


def test_nodes_in_namespaces_under_an_outside_lifecycle_manager(start, client):
    base = client.node.get_namespace()
    for name, setpoint in (("left", 1.0), ("right", 2.0)):
        start({**SETTINGS, "autostart": False}, "-p", f"setpoint:={setpoint}", namespace=f"{base}/{name}")
    commands = {name: client.listen(Float64MultiArray, f"{name}/commands") for name in ("left", "right")}
    sensors = [client.node.create_publisher(JointState, f"{name}/joint_states", 10) for name in commands]
    for name in commands:
        assert client.transition("configure", f"{name}/repetitive_controller")
    assert client.transition("activate", "right/repetitive_controller")
    client.wait(lambda: all(sensor.get_subscription_count() for sensor in sensors))
    client.wait(lambda: client.node.count_publishers("right/commands"))
    for sensor in sensors:
        sensor.publish(JointState(name=["axis"], position=[2.0]))
    client.wait(lambda: commands["right"])
    client.idle(0.2)
    assert (commands["left"], list(commands["right"][0].data)) == ([], [2.0])


def test_diagnostics_and_signals_say_what_the_loop_does(start, client):
    signals = client.listen(JointState, "repetitive_controller/signals")
    rig = ServoRig(start, client).converge()
    rig.status("loop")
    positions = rig.run(50)
    joint, loop = ({pair.key: pair.value for pair in rig.status(part).values} for part in ("axis", "loop"))
    assert float(joint["rejection"]) > 0.98
    assert {"method", "error RMS", "saturation", "lost samples"} < joint.keys()
    assert (loop["state"], loop["measured rate (Hz)"]) == ("active", "500")
    assert "longest loop time (s)" in loop
    assert signals[-1].name == ["axis/reference", "axis/error", "axis/correction"]
    assert list(signals[-1].position) == pytest.approx([0.0, -positions[-1], rig.command])

    assert client.set({"command_limits": [-0.02, 0.02]}).successful
    while not any("at a limit" in status.message for message in rig.diagnostics for status in message.status):
        assert rms(rig.run(100)) > 0.3 * UNCORRECTED
        assert rig.time < 20000
