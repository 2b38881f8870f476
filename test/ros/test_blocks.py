"""Block mode in the real nodes."""

import signal

import numpy as np
from common import CONFIG
from sensor_msgs.msg import JointState
from servo_rig import SETTINGS
from std_msgs.msg import Int64MultiArray
from std_srvs.srv import Trigger

from repetitive_control.designing.settings_files import load_settings
from repetitive_control.simulation.buffered import BufferedMachine
from repetitive_control.simulation.live import LiveMachine

EXAMPLE = CONFIG / "galvo_harmonic_blocks.yaml"
UNCORRECTED = 0.0145 / 3  # the galvo's RMS error under its own loop; see the docs on simulation


def test_the_galvo_converges_and_gets_over_a_stalled_controller(start, client):
    """The test is the hardware and keeps its own time, so only the answers that it holds back are late."""
    changes = {"sensor_timeout": 600.0, "block.lead": 0.2, "harmonic.settling_periods": 4000}
    commands, settings = client.listen(JointState, "command_blocks"), load_settings(EXAMPLE, changes)
    start(
        EXAMPLE, "-p", "autostart:=true", *(word for pair in changes.items() for word in ("-p", "{}:={}".format(*pair)))
    )
    client.connect(topic="measurement_blocks")
    machine = LiveMachine(settings)
    buffer, levels = BufferedMachine(machine, 320), []

    def run(blocks, held_back=0):
        for count in range(1, blocks + 1):
            rows = buffer.play()
            levels.append(np.std(rows))
            client.publish(50, name=["galvo_x"], position=np.ravel(rows).tolist())
            client.wait(lambda: len(commands) == len(levels))
            for answer in commands[-(count if count == held_back + 1 else 1) :] if count > held_back else ():
                seconds = answer.header.stamp.sec - 5 + 1e-9 * answer.header.stamp.nanosec
                buffer.plan(round(seconds * 16000), np.reshape(answer.position, (-1, 1)), machine.sample)

    run(250)
    assert levels[-1] < 0.01 * UNCORRECTED
    late = buffer.late
    run(250, held_back=20)
    assert buffer.late > late
    assert max(levels[250:]) < 1.5 * UNCORRECTED
    assert levels[-1] < 0.01 * UNCORRECTED

    assert "block mode" in client.call(Trigger, "repetitive_controller/autotune").message
    assert "block.lead" in client.set({"block.lead": 0.3}).reason
    assert client.transition("deactivate")
    client.wait(lambda: not commands[-1].header.stamp.sec)
    assert list(commands[-1].position) == [0.0]


def test_the_fake_hardware_plays_the_answers_and_counts_those_that_are_late(start, client):
    counts = client.listen(Int64MultiArray, "fake_hardware/blocks")
    # A busy computer cannot simulate the galvo in real time.
    settings = SETTINGS | {"method": "none", "block": {"size": 25, "lead": 1.0}}
    controller = start(settings)
    start(settings, node="fake_hardware")
    client.wait(lambda: counts and counts[-1].data[0] > counts[-1].data[1] + 20)
    late = counts[-1].data[1]
    controller.send_signal(signal.SIGSTOP)
    try:
        client.wait(lambda: counts[-1].data[1] > late)
    finally:
        controller.send_signal(signal.SIGCONT)


def test_an_answer_is_stamped_a_lead_ahead_and_bad_blocks_are_named(start, client):
    commands = client.listen(JointState, "command_blocks")
    controller = start(EXAMPLE, "-p", "autostart:=true", "-p", "sensor_timeout:=600.0", "-p", "setpoint:=1.161")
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
