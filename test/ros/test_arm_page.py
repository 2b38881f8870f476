"""Types the commands of docs/arm.md as they stand, with three unlike, coupled drives in a real ros2_control_node."""

import importlib.util
import os

import numpy as np
import pytest
from coupled_machines import CoupledTruth
from manual import code, commands, page
from ros_client import CONTROLLER, PATIENCE, Client

from repetitive_control.designing.settings_files import load_settings
from repetitive_control.export.program import plant_program
from repetitive_control.ros.isolation import isolate

pytestmark = pytest.mark.skipif(
    not importlib.util.find_spec("controller_manager"), reason="ros2_control is not among the rclpy wheels; source it"
)

JOINTS, HOMES = ["shoulder", "elbow", "base"], np.array([-2.0, 1.2, 2.4])
WAYPOINTS = {0.5: HOMES + [0.5, -0.2, 0.3], 1.0: HOMES + [-0.2, -0.4, -0.3], 1.5: HOMES}  # by the time in seconds
ARM = {
    "sample_rate": 100.0,
    "joints": JOINTS,
    "plant": CoupledTruth.servos([4.0, 5.5, 7.0], damping=0.8, delay=0.01).settings(),
    "fundamental": 1.0,
    "simulation.amplitudes": [0.0],
}


@pytest.fixture
def client(sourced, stack, monkeypatch):
    """The page names no namespace, so this one has none, and a domain of its own."""
    import rclpy

    monkeypatch.setenv("ROS_DOMAIN_ID", os.environ["ROS_DOMAIN_ID"])
    context = rclpy.Context()
    rclpy.init(args=[], context=context, domain_id=isolate(), signal_handler_options=rclpy.SignalHandlerOptions.NO)
    stack.callback(context.try_shutdown)
    stack.callback((client := Client(context, "/")).close)
    return client


def test_the_page_leads_from_nothing_to_an_arm_that_learns_its_cycle(sourced, spawn, client, tmp_path, monkeypatch):
    from mock_robot import Cycles, Robot

    monkeypatch.chdir(tmp_path)
    (tmp_path / "arm.yaml").write_text(*code(page("arm.md"), "yaml"))
    (drives := tmp_path / "drives.network").write_text(plant_program(load_settings(ARM)))
    untuned, autotune, tuned = ([*sourced, *words] for words in commands(page("arm.md")))

    def started():
        robot = Robot(sourced, spawn, client, tmp_path)
        robot.start_exported(tmp_path / "arm/controllers.yaml", JOINTS, drives, interpolate_from_desired_state=True)
        robot.move_to(HOMES)
        first = len(robot.states)
        robot.switch([CONTROLLER, "trajectory"], ["mover"])
        robot.next(50)
        assert np.abs(robot.positions(first) - HOMES).max() < 1e-3
        return robot, Cycles(robot, WAYPOINTS, (10, 40))

    assert spawn(*untuned).wait(PATIENCE) == 0
    robot, cycles = started()
    uncorrected, during, tuning = np.median([cycles.run() for _ in range(3)]), [], spawn(*autotune)
    while tuning.poll() is None:
        during.append(cycles.run() / uncorrected)
        assert len(during) < 400
    assert tuning.returncode == 0
    assert "reference" in tuning.log()
    left = cycles.until_below(0.05 * uncorrected)[-1] / uncorrected
    print(f"After {len(during)} cycles, of which the worst had {max(during):.2f} of the error, {left:.2%} is left")
    assert np.percentile(during, 90) < 1.2  # each cycle that a busy computer misses disturbs the machine

    robot.stop()
    assert spawn(*tuned).wait(PATIENCE) == 0
    _, cycles = started()
    again = [cycles.run() / uncorrected for _ in range(8)]
    print(f"After the next start: {np.round(again, 3)}")
    assert again[0] == pytest.approx(1, rel=0.2)
    assert min(again[4:]) < 0.1
