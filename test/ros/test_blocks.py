"""Block mode between the real nodes, by the wall clock."""

import signal

import numpy as np
from common import CONFIG
from sensor_msgs.msg import JointState
from std_msgs.msg import Int64MultiArray
from std_srvs.srv import Trigger

EXAMPLE = CONFIG / "galvo_harmonic_blocks.yaml"
UNCORRECTED = 0.0145 / 3  # the galvo's RMS error under its own loop; see the docs on simulation


def test_the_galvo_converges_and_gets_over_a_stalled_controller(start, client):
    blocks, counts = (
        client.listen(JointState, "measurement_blocks"),
        client.listen(Int64MultiArray, "fake_hardware/blocks"),
    )
    commands = client.listen(JointState, "command_blocks")
    patient = ["-p", "sensor_timeout:=5.0", "-p", "block.lead:=0.2", "-p", "harmonic.settling_periods:=4000"]
    controller = start(EXAMPLE, "-p", "autostart:=true", *patient)
    start(EXAMPLE, node="fake_hardware")

    def converged():
        return counts and blocks and np.std(blocks[-1].position) < 0.01 * UNCORRECTED

    client.wait(converged, 90)
    late, before = counts[-1].data[1], len(blocks)
    controller.send_signal(signal.SIGSTOP)
    client.idle(0.4)
    controller.send_signal(signal.SIGCONT)
    client.wait(lambda: counts[-1].data[1] > late)
    client.idle(1)
    assert max(np.std(block.position) for block in blocks[before:]) < 1.5 * UNCORRECTED
    client.wait(converged, 90)

    assert "block mode" in client.call(Trigger, "repetitive_controller/autotune").message
    assert "block.lead" in client.set({"block.lead": 0.3}).reason
    assert client.transition("deactivate")
    client.wait(lambda: not commands[-1].header.stamp.sec)
    assert list(commands[-1].position) == [0.0]


def test_an_answer_is_stamped_a_lead_ahead_and_bad_blocks_are_named(start, client):
    commands = client.listen(JointState, "command_blocks")
    controller = start(EXAMPLE, "-p", "autostart:=true", "-p", "sensor_timeout:=60.0", "-p", "setpoint:=1.161")
    client.connect(topic="measurement_blocks")
    client.wait(lambda: client.node.count_publishers("command_blocks") and client.state() == "active")
    client.publish(50, name=["galvo_x"], position=[0.0] * 7)
    client.wait(lambda: "it has 7 samples, but block.size is 320" in controller.log())
    client.publish(50, name=["other", "galvo_x"], position=[99.0, 1.161] * 320)
    client.wait(lambda: commands)
    (answer,) = commands
    assert (answer.header.stamp.sec, answer.header.stamp.nanosec) == (5, 120_000_000)
    assert list(answer.name) == ["galvo_x"]
    np.testing.assert_allclose(answer.position, [1.161 * 1.161 / 1.1831] * 320)  # the setpoint over the static gain
