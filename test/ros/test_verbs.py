"""The verbs `autotune` and `watch` on the node. test_plugin_autotune.py has them on the plugin."""

import json
import os
import pty
import select
import signal
import subprocess
import sys

import numpy as np
from common import rms
from rcl_interfaces.srv import GetParameters
from ros_client import PATIENCE
from servo_rig import SETTINGS, UNCORRECTED, ServoRig
from std_msgs.msg import Float64, Header
from std_srvs.srv import Trigger

from repetitive_control.cli.live import trend
from repetitive_control.ros.isolation import isolate

NODE = "repetitive_controller"
COMMAND = [sys.executable, "-m", "repetitive_control"]


def test_ctrl_c_brings_back_the_old_correction_and_topics_after_all_was_recorded(start, client, verb, tmp_path):
    rig = ServoRig(start, client, setpoint=-2.0, sensor_timeout=600.0, output_folder="written")
    for _ in range(300):
        rig.plant.step(-2.0)
    rig.run(700)
    frequency = client.node.create_publisher(Float64, f"{NODE}/frequency", 10)
    trigger = client.node.create_publisher(Header, f"{NODE}/cycle_start", 10)
    assert not client.call(Trigger, f"{NODE}/autotune/cancel").success
    tuning, watch = verb("autotune"), verb("watch")
    client.wait(lambda: "listening" in tuning.log() and "autotune: listening" in watch.log())
    client.wait(lambda: frequency.get_subscription_count() and trigger.get_subscription_count())
    assert rms(rig.run(400)[-73:] + 2) > 0.7 * UNCORRECTED

    tuning.send_signal(signal.SIGINT)
    assert tuning.wait(PATIENCE) == 130
    assert tuning.log().splitlines()[-1] == "Autotune failed: it was cancelled."
    assert rms(rig.run(146)[-73:] + 2) < 0.1 * UNCORRECTED
    assert (client.state(), client.get("fundamental")) == ("active", 13.7)
    client.wait(lambda: not frequency.get_subscription_count() and not trigger.get_subscription_count())
    client.wait(lambda: "Autotune failed" in rig.process.log())
    assert list(tmp_path.glob("written/autotune-*/record.csv"))

    client.wait(lambda: watch.log().endswith("; learning\n"))
    watch.send_signal(signal.SIGINT)
    assert watch.wait(PATIENCE) == 0
    assert "\x1b" not in watch.log() + tuning.log()


def test_the_node_stops_exciting_when_the_verb_is_killed(start, client, verb):
    rig = ServoRig(start, client, output_folder="written").converge()
    tuning = verb("autotune", timeout=15)
    client.wait(lambda: "listening" in rig.process.log())
    while "exciting" not in rig.process.log():
        rig.run(10)

    def attend(*words):
        return client.call(GetParameters, f"{NODE}/autotune/attend", names=words).values[2].string_value

    # Another client can neither end it nor begin after its own cancel.
    assert attend("other", "begin", "0.01") == "autotune is already running"
    assert attend("other", "cancel", "0.01") == "autotune is already running"
    assert "no autotune of this client" in attend("late", "cancel", "60")
    assert "a request has" in attend("odd", "begin", "nan")
    rig.run(30)
    tuning.kill()
    client.wait(lambda: "Autotune failed" in rig.process.log())
    assert "heard nothing from its client for 15 s" in rig.process.log()
    assert "no autotune of this client" in attend("late", "begin", "60")
    assert rms(rig.run(146)[-73:]) < 0.1 * UNCORRECTED
    assert rms(rig.run(400)[-73:]) < 0.01 * UNCORRECTED
    assert (client.get("fundamental"), rig.status("loop").message) == (13.7, "active")


def test_the_only_controller_is_found_and_of_two_none_is_chosen(start, spawn, stack, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", os.environ["ROS_DOMAIN_ID"])
    isolate()  # where no node of another test can linger
    start({**SETTINGS, "joints": ["[bold]a", "b"]}, namespace="/left")
    ours, theirs = pty.openpty()
    terminal = {**os.environ, "TERM": "xterm", "COLUMNS": "80", "PYTHONIOENCODING": "utf-8"}
    watch = subprocess.Popen([*COMMAND, "watch", "--timeout", "60"], stdout=theirs, env=terminal)
    for end in (lambda: os.close(ours), lambda: os.close(theirs), watch.wait, watch.kill):
        stack.callback(end)
    screen = b""
    while b"[bold]a" not in screen:
        assert select.select([ours], [], [], 90)[0]
        screen += os.read(ours, 65536)
    assert all(word in screen.decode(errors="replace") for word in (f"/left/{NODE}", "uncorrected", "waiting", "\x1b["))

    start({**SETTINGS, "autostart": False}, namespace="/right")
    right = ["--controller", f"right/{NODE}", "--timeout", "60", "--json"]
    report = subprocess.run([*COMMAND, "watch", *right], capture_output=True, timeout=120, check=True)
    assert json.loads(report.stdout)["loop"]["state"] == "unconfigured"
    refused = subprocess.run([*COMMAND, "autotune", *right], capture_output=True, timeout=120, check=False)
    assert (refused.returncode, json.loads(refused.stdout)["summary"]) == (1, "the node is not active")
    ambiguous = spawn(*COMMAND, "autotune", "--timeout", 60)
    assert ambiguous.wait(PATIENCE) == 2
    assert f"choose from /left/{NODE}, /right/{NODE}" in ambiguous.log()


def test_the_trend_shows_decades_and_does_not_blow_up_noise():
    assert trend([1, 0.1, 0.01, 1e-3, 0, np.nan, 1e-300], "01234") == "43210 0"
    assert trend([1.0, 1.05, 0.97], "01234") == "444"
    assert trend([0.0, np.inf], "01234") == "0 "
