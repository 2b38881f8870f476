"""Types the commands of docs/motor.md as they stand, in a colcon workspace, with the fake motor as the driver."""

import os
import re
import sys

import numpy as np
import pytest
from common import CONFIG
from manual import code, commands, page

from repetitive_control.ros.isolation import isolate

pytest.importorskip("launch_ros", reason="launch_ros is not among the rclpy wheels; source a ROS installation")

STEADY = f"[{12.6 / (2 * np.pi)},{12.6 / (2 * np.pi)}]"
DRIVER = {"lockstep": "true", "noise": 0.005, "motor.times": "[0.001,1000000.0]", "motor.speeds": STEADY}


def test_the_page_leads_from_nothing_to_a_table_of_the_cogging(workspace, spawn, client, tmp_path, monkeypatch):
    sourced = workspace("src/package")
    monkeypatch.setenv("ROS_DOMAIN_ID", os.environ["ROS_DOMAIN_ID"])
    isolate()  # the page names no namespace, so no node of another test may linger
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    (settings,) = code(page("motor.md"), "yaml")
    (tmp_path / "motor.yaml").write_text(settings + "sensor_timeout: 600.0\n")  # lockstep keeps no wall time
    launch, autotune, watch, save, table = ([*sourced, *words] for words in commands(page("motor.md")))

    options = [word for name, value in DRIVER.items() for word in ("-p", f"simulation.{name}:={value}")]
    driver = ["-m", "repetitive_control.ros.fake_hardware_node", "--ros-args", *options]
    spawn(sys.executable, *driver, "-p", f"settings_file:={CONFIG / 'motor_angle.yaml'}")
    node = spawn(*launch)
    client.wait(lambda: "repetitive-control watch" in node.log() or node.poll() is not None, 120)
    assert node.poll() is None

    tuning = spawn(*autotune)
    assert tuning.wait(900) == 0
    assert "angle" in tuning.log()
    assert os.path.isfile(re.search(r"/\S+/autotune-[\d-]+", tuning.log())[0] + "/settings.yaml")
    watching = spawn(*watch)
    client.wait(lambda: "learning" in watching.log(), 120)

    saving = spawn(*save)
    assert saving.wait(120) == 0
    assert "success=True" in saving.log()
    assert spawn(*table).wait(120) == 0
    orders = np.abs(np.fft.rfft(np.loadtxt("cogging.csv", delimiter=",", skiprows=1)[:, 1])) / 512
    assert orders[[1, 3, 18, 36]] == pytest.approx([0.008, 0.012, 0.05, 0.02], rel=0.2)  # the simulated load
