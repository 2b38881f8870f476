import json
import sys

import numpy as np
import pytest
from common import CONFIG, add_on, needs_mujoco, servo
from real_time import real_time
from ros_client import PATIENCE
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

import repetitive_control as rc


def overrides(changes):
    return [word for name, value in changes.items() for word in ("-p", f"{name}:={json.dumps(value)}")]


@pytest.mark.parametrize(
    ("example", "changes"),
    [
        (
            "galvo_multirate",
            {"simulation.hardware": "galvo", "simulation.noise": 0.0001, "simulation.gain_factor": 1.1},
        ),
        ("stage_mr_fmdob", {"command_output": "trajectory", "simulation.extra_delay": 0.00002}),
        ("pump_harmonic", {"simulation.resolution": 0.01, "simulation.noise": 0.02, "simulation.seed": 4}),
        ("pump_pole_placement_angle", {}),
        ("belt_multirate_buffer", {}),
        ("vibration_adaptive_pff", {}),
    ],
)
def test_lockstep_over_dds_gives_the_commands_of_the_offline_simulation(start, client, example, changes):
    path, samples = CONFIG / f"{example}.yaml", 1200
    design = rc.design(path, changes)
    records, clocks = client.listen(Float64MultiArray, "fake_hardware/record"), client.listen(Clock, "/clock")
    arguments = overrides({**changes, "simulation.lockstep": True, "autostart": True, "sensor_timeout": 600.0})
    start(path, *arguments, "-p", "simulation.duration:=0.0", node="fake_hardware")
    start(path, *arguments)
    assert client.state() == "active"
    assert client.set({"simulation.duration": samples / design.sample_rate}, "fake_hardware").successful
    client.wait(lambda: len(records) == samples)

    offline = rc.simulate(design, samples / design.sample_rate)
    ticks = round(offline.output_rate / design.sample_rate)
    commands = np.concatenate([record.data[2 : 2 + ticks] for record in records])
    assert np.ptp(offline.command) > 1e-3
    assert commands[:: round(offline.output_rate / design.command_rate)] == pytest.approx(offline.command, abs=1e-9)
    assert [record.data[1] for record in records] == pytest.approx(offline.measurement, abs=1e-9)
    client.wait(lambda: clocks[-1].clock.sec + clocks[-1].clock.nanosec * 1e-9 == pytest.approx(1 + offline.time[-1]))


def test_by_the_wall_clock_the_pumps_ripple_power_falls_below_the_papers(start, client):
    path = CONFIG / "pump_harmonic.yaml"
    states = client.listen(JointState, "joint_states")
    start(path, "-p", "autostart:=true", "-p", "method:=none", "-p", "sensor_timeout:=600.0")
    start(path, node="fake_hardware")

    def power():
        return np.var([state.velocity[0] for state in states[-80:]])

    client.wait(lambda: len(states) > 220)
    before = power()
    assert before == pytest.approx(1.62, rel=0.15)
    assert client.set({"method": "harmonic"}).successful
    with real_time():
        client.wait(lambda: power() < 0.003 * before)
    assert np.mean([state.velocity[0] for state in states[-80:]]) == pytest.approx(np.pi, rel=0.01)


def test_by_the_wall_clock_paced_commands_remove_a_line_beyond_the_nyquist_frequency(start, client):
    settings = add_on(sample_rate=10.0, fundamental=7.0, harmonics=[1], plant=servo(3.0), joints=["axis"], setpoint=0.0)
    settings |= {"mr_fmdob": {"bandwidth": 0.3}, "autostart": True, "sensor_timeout": 600.0}
    records = client.listen(Float64MultiArray, "fake_hardware/record")
    start(settings)
    start(settings, node="fake_hardware")
    with real_time(late=0.002):  # which is 5° of the line, in commands of six times its size
        client.wait(lambda: len(records) > 20 and np.std([record.data[-16:] for record in records[-20:]]) < 0.2 * 0.707)


def test_lockstep_refuses_commands_that_it_cannot_tell_apart(start):
    process = start(
        CONFIG / "stage_mr_fmdob.yaml", "-p", "simulation.lockstep:=true", node="fake_hardware", afresh=True
    )
    assert process.wait(PATIENCE) == 2
    assert "needs 'trajectory'" in process.log()


@pytest.mark.parametrize(
    ("hardware", "expected"),
    [
        ("galvo", {"multirate": (0.02, 0.2), "harmonic": (0, 0.005)}),
        ("pump", {"plug_in": (0.01, 0.3), "harmonic": (0, 0.003**0.5)}),
        ("stage", {"harmonic": (1.3, 1.37), "mr_fmdob": (0.03, 0.04)}),
        pytest.param("arm", {"classic": (0, 0.05)}, marks=needs_mujoco),
    ],
)
def test_the_demos(spawn, tmp_path, hardware, expected):
    process = spawn(sys.executable, "-m", "repetitive_control", "demo", hardware, "--json", "-o", tmp_path / "demo.png")
    assert process.wait(5 * PATIENCE) == 0  # thousands of round trips
    report = json.loads(process.log()[process.log().index("{") :])
    assert [row["method"] for row in report["methods"]] == ["none", *expected]
    for row in report["methods"][1:]:
        assert expected[row["method"]][0] < row["residual"] < expected[row["method"]][1]
    assert (tmp_path / "demo.png").stat().st_size > 20_000
