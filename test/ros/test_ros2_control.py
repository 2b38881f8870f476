"""The plugins in the real ros2_control_node, from a colcon build of both packages."""

import importlib.util
import json
import math
import signal
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
import yaml
from common import CONFIG, servo
from coupled_machines import CoupledTruth, coupled
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.duration import Duration
from rclpy.qos import QoSProfile, ReliabilityPolicy
from real_time import real_time
from ros_client import CONTROLLER, PATIENCE
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray, Header
from std_srvs.srv import SetBool, Trigger
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from repetitive_control import design
from repetitive_control.cli.main import main
from repetitive_control.export.program import Program, plant_program
from repetitive_control.ros.messages import nanoseconds

pytestmark = pytest.mark.skipif(
    not importlib.util.find_spec("controller_manager"), reason="ros2_control is not among the rclpy wheels; source it"
)

PI = {"baseline": {"kp": 0.1, "ki": 5.0}}
WEAK = {"plant.num": [0.96]}
# The mock shows an effort and is not moved by it, so `mover` can play the sensor while the plugin runs.
EFFORT = {"command_interface": "effort", "method": "none", "baseline.kp": 0.1, "safe_command": 0.25}
# The mock adds an offset to its position. It passes on no NaN, but two of these add up to infinity.
OFFSET, HUGE = "position_state_following_offset", 1e308
BEST_EFFORT = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
MACHINES = {"galvo": ("galvo_x", "position", 160, 0.01), "pump": ("pump", "velocity", 80, 0.003**0.5)}


# A position robot far from zero


def send(robot, changes):
    """The verb's exit status, and what it has printed."""
    from mock_robot import DRIVE

    (path := robot.folder / "settings.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": DRIVE}}))
    words = [f"--set={name}={value}" for name, value in changes.items()]
    verb = [sys.executable, "-m", "repetitive_control", "send", path, "--timeout", 60]
    process = robot.spawn(*verb, "--controller", f"{robot.namespace}/{CONTROLLER}", *words)
    robot.client.wait(lambda: process.poll() is not None)
    return process.returncode, process.log()


def array(value):
    return Float64MultiArray(data=[value])


def publishing(publisher, value):
    return lambda: publisher.publish(array(value))


def goal(position):
    return JointTrajectory(joint_names=["axis"], points=[JointTrajectoryPoint(positions=[position])])


@pytest.mark.parametrize("changes", [PI, WEAK], ids=["baseline", "weak model"])
def test_activation_deactivation_and_a_swap_of_models_move_nothing(robot, client, changes):
    robot.start(changes)
    for gain in (None, None, 1.0, 0.96):
        robot.switch([CONTROLLER])
        robot.says("learning")
        if gain:
            assert client.set({"network_files": [robot.export({**changes, "plant.num": [gain]})]}).successful
        robot.next(60)
        robot.switch(off=[CONTROLLER])
        robot.says("inactive")
    assert [state.position[0] for state in robot.states] == pytest.approx([-2.0] * len(robot.states), abs=1e-9)


def test_a_safe_command_that_was_given_wins_and_a_shutdown_is_clean(robot):
    robot.start({**PI, "safe_command": 0.3})
    robot.switch([CONTROLLER])
    robot.says("learning")
    assert robot.next(20)[-1] == -2.0
    robot.switch(off=[CONTROLLER])
    robot.until(lambda position: position == 0.3)
    robot.switch([CONTROLLER])
    robot.process.send_signal(signal.SIGINT)
    assert robot.process.wait(PATIENCE) == 0


def test_outside_its_limits_it_gives_no_command_and_the_fallback_takes_over(robot):
    robot.start({"command_limits": [-1.5, 1.5]})
    robot.switch([CONTROLLER])
    robot.fails("outside command_limits: axis: it is at -2, and they are [-1.5, 1.5]")
    assert {state.position[0] for state in robot.states} == {-2.0}
    robot.bring(-1.0, "fallback/commands")


@pytest.mark.parametrize("chain", [[], ["trajectory"]], ids=["topic", "chained"])
def test_a_restart_forgets_the_old_reference(robot, chain):
    robot.start({"method": "none"})
    robot.switch([CONTROLLER, *chain])
    if chain:
        goals = robot.publisher("trajectory/joint_trajectory", kind=JointTrajectory)
        robot.until(lambda position: position == 1.0, lambda: goals.publish(goal(1.0)))
    else:
        robot.bring(1.0)
    robot.switch(["mover"], [CONTROLLER, *chain])
    robot.bring(-1.2, "mover/commands")
    first = len(robot.states)
    robot.switch([*chain, CONTROLLER], ["mover"])
    robot.says("baseline alone")
    robot.next(20)
    assert {state.position[0] for state in robot.states[first:]} == {-1.2}


def test_a_silent_sensor_gets_the_safe_command_and_the_fallback_takes_over(robot, client):
    robot.start(EFFORT, command_interface="effort", position=-HUGE, hardware={OFFSET: HUGE})
    robot.switch([CONTROLLER, "mover"])
    references, moves = robot.publisher(), robot.publisher("mover/commands")
    robot.until(lambda effort: effort == pytest.approx(0.05), publishing(references, 0.5), "effort")
    robot.until(math.isinf, publishing(moves, HUGE))
    robot.fails("stale sensor: axis: no new measurement")
    assert robot.next(5, "effort")[-1] == 0.25
    # The joint is back at 0, where the old reference would ask for an effort of 0.05.
    robot.until(lambda position: position == 0, publishing(robot.publisher("fallback/commands"), -HUGE))
    robot.switch([CONTROLLER])
    robot.says("baseline alone")
    robot.until(lambda effort: effort != 0.25, field="effort")
    assert set(robot.next(20, "effort")) == {0.0}


def test_a_sensor_that_never_delivers_is_waited_for_and_then_stale(robot, client):
    robot.start({"sensor_timeout": 1000.0}, position=HUGE, hardware={OFFSET: HUGE})
    robot.says("inactive")
    robot.switch([CONTROLLER])
    robot.says("waiting")
    assert client.set({"network_files": [robot.export()]}).successful
    robot.fails("stale sensor: axis: no measurement within sensor_timeout of the activation")


def test_a_sensor_that_keeps_one_value_is_stale(robot):
    robot.start(hardware={"disable_commands": True})
    robot.switch([CONTROLLER])
    robot.says("learning")
    robot.publisher(subscriptions=2).publish(array(-1.0))
    robot.fails("stale sensor: axis: it kept one value")


def test_an_angle_that_wraps_is_an_error_that_names_the_setting(robot):
    robot.start({**EFFORT, "setpoint": 3.1}, position=3.13, command_interface="effort")
    robot.switch([CONTROLLER, "mover"])
    robot.says("baseline alone")
    robot.bring(-3.13, "mover/commands")
    robot.fails("wrapped angle: axis")
    assert "Set continuous to true" in robot.process.log()
    assert robot.next(5, "effort")[-1] == 0.25


@pytest.mark.parametrize("tick", [10_000_500, 9_999_500], ids=["50 ppm slow", "50 ppm fast"])
def test_a_drive_whose_clock_drifts_slips_no_sample(robot, client, tick):
    """The test is the drive, and paces the manager by /clock. Its 40,000 samples take two periods more or less."""
    clock, ticks = client.node.create_publisher(Clock, "clock", 10), [1000]

    def advance(count):
        ticks[0] += count
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(ticks[0] * tick, 1_000_000_000)
        clock.publish(message)

    def samples():
        """Once the plugin has had a cycle at the present time."""
        deadline = time.monotonic() + 60
        while nanoseconds(signals[-1].header.stamp) != ticks[0] * tick:
            assert time.monotonic() < deadline
            advance(2)
            client.idle(0.5)
        robot.says("")
        return int(robot.says("")["samples"]) - ticks[0]

    pacing, signals = (
        client.node.create_timer(0.02, lambda: advance(2)),
        client.listen(JointState, f"{CONTROLLER}/signals"),
    )
    robot.start(manager={"use_sim_time": True})
    robot.switch([CONTROLLER])
    client.wait(lambda: len(signals) > 10)
    pacing.cancel()
    before, end = samples(), ticks[0] + 40_000
    while ticks[0] < end:
        # Missed cycles are made up, so the samples can go by in strides.
        advance(40)
        seen, late = len(signals), time.monotonic() + 1  # a cycle may leave its message out
        client.wait(lambda seen=seen, late=late: len(signals) > seen or time.monotonic() > late)
    assert samples() == before


def test_the_command_interface_follows_the_state_interface_and_send_checks_it(robot):
    speed = {"state_interface": "velocity", "method": "none", "setpoint": 0.5}
    robot.start(speed, state_interface="velocity")
    robot.switch([CONTROLLER])
    robot.until(lambda velocity: velocity == 0.5, field="velocity")
    assert {state.position[0] for state in robot.states} == {-2.0}
    status, printed = send(robot, {**speed, "command_interface": "effort"})
    assert status == 1
    assert "commands velocity, but the settings' command_interface is effort" in printed


def test_new_files_after_a_send_are_applied_or_refused(robot, client):
    robot.start({"method": "none"})
    robot.switch([CONTROLLER])
    assert send(robot, {"method": "none", "setpoint": -1.0})[0] == 0
    robot.until(lambda position: position == -1.0)
    files = [robot.export({"method": "none", "setpoint": -0.5}, "new")]
    assert "cannot read" in client.set({"network_files": [files[0] + ".absent"]}).reason
    assert "set only one" in client.set({"network_files": files, "networks": client.get("networks")}).reason
    assert client.set({"network_files": files}).successful
    robot.until(lambda position: position == -0.5)
    assert client.get("networks") == []


def test_a_single_reliable_reference_arrives_and_so_do_best_effort_ones(robot):
    robot.start({"method": "none"})
    robot.switch([CONTROLLER])
    robot.bring(-1.9, qos=BEST_EFFORT)
    # It has a reliable and a best-effort subscription to match.
    publisher = robot.publisher(subscriptions=2)
    robot.until(lambda position: position == -1.8, publishing(publisher, -1.8))
    first = len(robot.states)
    for reference in np.linspace(-1.7, 1.0, 28).tolist():
        publisher.publish(array(reference))
        robot.until(lambda position, reference=reference: position == reference)
    assert (np.diff([state.position[0] for state in robot.states[first:]]) >= 0).all()


@pytest.mark.parametrize("reliability", ["best_effort", "reliable"])
def test_qos_can_be_overridden(robot, client, reliability):
    own = f"{robot.namespace}/{CONTROLLER}"
    overrides = {
        f"{own}/reference": {"subscription": {"reliability": reliability}},
        f"{own}/signals": {"publisher": {"reliability": reliability}},
    }
    robot.start({"method": "none"}, qos_overrides=overrides)
    robot.switch([CONTROLLER])
    robot.bring(-1.0)
    client.wait(lambda: client.node.count_publishers(f"{own}/signals"))
    ends = client.node.get_subscriptions_info_by_topic(f"{own}/reference")
    ends += client.node.get_publishers_info_by_topic(f"{own}/signals")
    assert [end.qos_profile.reliability.name.lower() for end in ends] == [reliability] * 2


def test_signals_freeze_and_reset(robot, client):
    """The mock stands 0.1 beside its command, which a correction with a constant in it learns to take away."""
    robot.start({"method": "classic"}, position=-2.1, hardware={OFFSET: 0.1})
    signals = client.listen(JointState, f"{CONTROLLER}/signals")

    def shows(error, correction, within=2e-3):
        client.wait(lambda: signals and np.allclose(signals[-1].position, [-2.0, error, correction], atol=within))

    robot.switch([CONTROLLER])
    shows(0.0, -0.1, within=1e-4)  # a freeze plays a whole period, so all of that has to be close
    assert signals[-1].name == ["axis/reference", "axis/error", "axis/correction"]
    assert client.call(SetBool, f"{CONTROLLER}/freeze", data=True).success
    robot.says("frozen")
    shows(0.0, -0.1)
    assert client.call(Trigger, f"{CONTROLLER}/reset").success
    shows(-0.1, 0.0)
    assert client.call(SetBool, f"{CONTROLLER}/freeze", data=False).success
    shows(0.0, -0.1)


def test_a_network_of_version_1_runs_with_a_warning(robot, client):
    from mock_robot import DRIVE

    old = replace(Program.of_design(design(DRIVE, WEAK)), plan=None, protection=None).text()
    robot.start(networks=[old])
    robot.switch([CONTROLLER])
    robot.says("learning")
    assert robot.next(20)[-1] == pytest.approx(-2.0)
    assert "axis: the network is of version 1. Export it again" in robot.process.log()
    assert "version 1 cannot be frozen" in client.call(SetBool, f"{CONTROLLER}/freeze", data=True).message


# The phase from the machine


def test_a_cycle_of_action_goals_with_uneven_pauses_is_learned_behind_a_trajectory_controller(robot, client):
    from mock_robot import DRIVE, RATE, Cycles

    waypoints = {0.6: [-1.5], 1.2: [-2.2], 1.6: [-2.0]}  # by the time in seconds
    arm = {f"plant.{name}": value for name, value in servo(bandwidth=3.0, damping=0.9, delay=0.01).items()}
    arm |= {"method": "auto", "harmonics": None, "phase.source": "reference", "fundamental": 1 / max(waypoints)}
    true = design(DRIVE, {**arm, "simulation.amplitudes": [0.0], "simulation.extra_delay": 0.005}).settings
    (plant := robot.folder / "plant.network").write_text(plant_program(true))
    robot.start(arm, hardware={"network_file": plant})
    robot.switch(["mover"])
    robot.bring(-2.0, "mover/commands")
    robot.switch([CONTROLLER, "trajectory"], ["mover"])
    cycles = Cycles(robot, waypoints, (0, RATE // 2))
    uncorrected = cycles.run()
    *each, left = cycles.until_below(0.05 * uncorrected) / uncorrected
    print(f"After {len(each) + 1} cycles, {left:.2%} of the error is left: {np.round(each, 3)}")
    assert uncorrected / math.sqrt(RATE * max(waypoints)) > 0.05
    robot.says("learning")


def test_the_frequency_and_the_starts_of_cycles_are_heard(robot, client):
    by_frequency = {"method": "auto", "phase.source": "frequency", "phase.range": [4.0, 6.0]}
    robot.start(by_frequency)
    frequencies = robot.publisher(f"{CONTROLLER}/frequency", kind=Float64)
    robot.switch([CONTROLLER])
    robot.says("no phase")
    telling = client.node.create_timer(0.02, lambda: frequencies.publish(Float64(data=5.0)))
    robot.says("learning")
    telling.cancel()
    robot.says("no phase")

    robot.switch(off=[CONTROLLER])
    by_trigger = {"method": "auto", "harmonics": None, "phase.source": "trigger", "fundamental": 0.5}
    assert client.set({"network_files": [robot.export(by_trigger)]}).successful
    starts = robot.publisher(f"{CONTROLLER}/cycle_start", kind=Header, subscriptions=2)
    robot.switch([CONTROLLER])
    robot.says("no phase")
    due = client.node.get_clock().now() + Duration(seconds=2)
    starts.publish(Header(stamp=due.to_msg(), frame_id="weld"))
    robot.says("learning")
    assert client.node.get_clock().now() >= due
    assert {state.position[0] for state in robot.states} == {-2.0}


def test_an_angle_is_read_from_a_state_interface_that_angle_joints_names(robot, client):
    speed = {"state_interface": "velocity", "method": "auto", "phase.source": "angle", "phase.range": [1.0, 6.0]}
    robot.start(speed, state_interface="velocity", angle_joints=["axis"])
    robot.switch([CONTROLLER])
    robot.says("playing")
    status, printed = send(robot, {**speed, "phase.joint": "cam"})
    assert status == 1
    assert "reads only the position of axis. Add that joint to angle_joints" in printed


def test_an_export_of_coupled_joints_removes_what_they_do_to_each_other(robot, client):
    from mock_robot import RATE

    homes, lines = np.array([-2.0, 1.2, 0.5]), {"sample_rate": float(RATE), "fundamental": 2.5, "setpoint": None}
    plant = CoupledTruth.servos([2.4, 5.0, 10.0], delay=0.01)
    settings = coupled(plant, **lines, method="harmonic", simulation={"amplitudes": [0.02, 0.01, 0.01]})
    (path := robot.folder / "coupled.yaml").write_text(json.dumps(settings, default=np.ndarray.tolist))
    assert main(["export", str(path), "--to", "ros2_control", "-o", str(folder := robot.folder / "export")]) == 0
    own = yaml.safe_load((folder / "controllers.yaml").read_text())[CONTROLLER]["ros__parameters"]
    robot.start(hardware={"network_file": folder / "plant.network"}, **own)
    robot.move_to(homes)

    def ripples():
        first = len(robot.states)
        robot.next(80)
        return robot.positions(first).std(0)

    uncorrected, first = ripples(), len(robot.states)
    assert uncorrected.min() > 0.005
    robot.switch([CONTROLLER], ["mover"])
    client.wait(lambda: (ripples() < 0.01 * uncorrected).all())
    assert np.abs(robot.positions(first) - homes).max() < 0.1
    assert [robot.diagnostics[-1][joint].message for joint in plant.joints] == ["learning"] * 3
    # The others' certificate would not hold without it.
    assert "coupled" in client.set({"network_files": [*own["network_files"][:2], robot.export()]}).reason


# The launch files


class Machine:
    def __init__(self, sourced, spawn, client, file, name, *arguments):
        self.client, self.states = client, client.listen(JointState, "joint_states")
        self.joint, self.field, self.window, self.target = MACHINES[name]
        given = [f"machine:={name}", f"namespace:={client.node.get_namespace()}", *arguments]
        self.process = spawn(*sourced, "ros2", "launch", "repetitive_control_plugins", f"{file}.launch.py", *given)
        client.wait(lambda: "spawner-3]: process has" in self.process.log() or self.process.poll() is not None)
        assert "spawner-3]: process has finished cleanly" in self.process.log()
        assert (
            f"repetitive-control watch --controller {client.node.get_namespace()}/{CONTROLLER}\n" in self.process.log()
        )

    def values(self):
        return [getattr(state, self.field)[state.name.index(self.joint)] for state in self.states[-self.window :]]

    def uncorrected(self):
        self.client.idle(1)
        self.states.clear()
        self.client.wait(lambda: len(self.states) > 3 * self.window)
        return np.std(self.values())

    def converges(self, before):
        """One quiet window is enough, since each cycle that a busy computer misses disturbs the machine."""
        self.states.clear()
        bound = self.target * before
        with real_time():
            self.client.wait(lambda: len(self.states) > self.window and np.std(self.values()) < bound, 300)
        windows = []
        for _ in range(3):
            self.states.clear()
            self.client.wait(lambda: len(self.states) > self.window)
            windows.append(np.std(self.values()))
        print(f"{self.joint}: {min(windows) / before:.4%} of the ripple's RMS is left")


@pytest.mark.parametrize(("name", "slowdown"), [("galvo", 80), ("pump", 1)])
def test_the_plugin_removes_the_ripple_after_a_retune_while_it_runs(sourced, spawn, client, name, slowdown):
    machine = Machine(sourced, spawn, client, "plugin", name, "method:=none")
    before = machine.uncorrected()
    send = [sys.executable, "-m", "repetitive_control", "send", CONFIG / f"{name}_harmonic.yaml"]
    send += ["--controller", f"{client.node.get_namespace()}/repetitive_controller", "--slowdown"]
    refused = spawn(*send, 2 * slowdown)
    assert refused.wait(PATIENCE) == 1
    assert "rate" in refused.log()
    assert spawn(*send, slowdown).wait(PATIENCE) == 0
    machine.converges(before)


@pytest.mark.parametrize("name", MACHINES)
def test_the_node_works_through_the_broadcaster_and_the_forward_controller(sourced, spawn, client, name):
    machine = Machine(sourced, spawn, client, "node", name, "method:=none")
    before = machine.uncorrected()
    assert client.set({"method": "harmonic"}).successful
    machine.converges(before)


def test_the_plugin_follows_a_joint_trajectory_controller(sourced, spawn, client):
    machine = Machine(sourced, spawn, client, "plugin", "galvo", "trajectory:=true")
    goals = client.node.create_publisher(JointTrajectory, "joint_trajectory_controller/joint_trajectory", 1)
    point = JointTrajectoryPoint(positions=[0.5])
    point.time_from_start.sec = 1
    while not (machine.states and machine.values()[-1] > 0.4):
        assert len(machine.states) < 100 * machine.window
        goals.publish(JointTrajectory(joint_names=["galvo_x"], points=[point]))
        client.idle(2)
    machine.converges(0.0145 / 3)
    assert np.mean(machine.values()) == pytest.approx(0.5, rel=0.03)  # the galvo's baseline has no integrator


@pytest.mark.parametrize("file", ["plugin", "node"])
def test_a_namespaced_launch_publishes_nothing_outside_its_namespace(sourced, spawn, client, file):
    namespace, diagnostics = client.node.get_namespace(), client.listen(DiagnosticArray, "diagnostics")
    Machine(sourced, spawn, client, file, "pump")
    wanted = {f"{namespace}/{CONTROLLER}: pump", "controller_manager: Controllers Activity"}
    client.wait(lambda: wanted <= {status.name for message in diagnostics for status in message.status})
    client.wait(lambda: client.node.count_publishers("tf"))
    outside = {
        topic
        for topic, _ in client.node.get_topic_names_and_types()
        for publisher in client.node.get_publishers_info_by_topic(topic)
        if publisher.node_namespace == namespace and not topic.startswith(f"{namespace}/")
    }
    assert outside <= {"/rosout", "/parameter_events"}  # ROS's own, in every node
