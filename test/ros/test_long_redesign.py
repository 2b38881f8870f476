"""What the node does while it designs."""

import signal
import sys
from pathlib import Path

import pytest
import yaml
from servo_rig import ServoRig
from std_srvs.srv import SetBool, Trigger


@pytest.fixture
def designing(client, spawn, tmp_path):
    """A rig at -2 whose node is in a redesign, and the future of that request."""

    def start(settings):
        (tmp_path / "node.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": settings}}))
        ros = ["--ros-args", "-r", f"__ns:={client.node.get_namespace()}", "-p", f"settings_file:={tmp_path}/node.yaml"]
        return spawn(sys.executable, Path(__file__).with_name("endless_design.py"), tmp_path, *ros)

    rig = ServoRig(start, client, setpoint=-2.0, sensor_timeout=600.0)
    for _ in range(300):
        rig.plant.step(-2.0)
    rig.run(100)
    answer = client.ask_to_set({"method": "classic"})
    client.wait((tmp_path / "designing").exists)
    return rig, answer


def test_a_long_redesign_costs_no_command(designing, client, tmp_path):
    rig, answer = designing
    rig.run(150)
    assert rig.status("axis").message == "learning"
    assert "retune is under way" in client.call(Trigger, "repetitive_controller/autotune").message
    assert client.call(SetBool, "repetitive_controller/freeze", data=True).success
    assert not answer.done()
    (tmp_path / "go").touch()
    client.wait(answer.done)
    assert answer.result().result.successful
    assert (client.get("method"), rig.status("axis").message) == ("classic", "frozen")
    assert len(client.commands) == 250


@pytest.mark.parametrize("cause", ["deactivate", signal.SIGINT, signal.SIGTERM])
def test_the_safe_command_does_not_wait_for_it(designing, client, cause):
    rig, _ = designing
    assert client.commands[-1].data[0] != -2.0
    if cause == "deactivate":
        assert client.transition(cause)
    else:
        while rig.process.poll() is None:  # as an impatient user does
            rig.process.send_signal(cause)
            client.idle(0.01)
        assert rig.process.returncode == 0
    client.wait(lambda: len(client.commands) > 100)
    assert [list(message.data) for message in client.commands[100:]] == [[-2.0]]
