"""Bad and missing input, against the running node."""

import math
import time

import numpy as np
import pytest
from common import CONFIG, rms
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from servo_rig import UNCORRECTED, ServoRig
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger


def values(status):
    return {pair.key: pair.value for pair in status.values}


@pytest.mark.parametrize("method", ["harmonic", "classic"])
def test_bad_values_and_odd_messages_never_enter_the_memory(start, client, method):
    rig = ServoRig(start, client, method=method, classic={"gain": 0.5}).converge()
    bad = [[math.nan], [math.inf], [-math.inf], [1e6], [50.0], [-1e308], []]
    for position in bad:
        rig.run(1, lambda _, position=position: {"position": position})
        assert rig.left(40) < 0.01
    rig.run(1, lambda good: {"name": ["other", "axis"], "position": [7.0]})
    assert (
        rig.left(message=lambda good: {"name": ["b", "axis", "a"], "position": [9.0, good], "velocity": [1.0]}) < 0.01
    )
    client.reference.publish(Float64MultiArray(data=[math.nan]))
    client.reference.publish(Float64MultiArray(data=[1.0, 2.0]))
    client.sensor.publish(client.sensor.msg_type(name=["another robot's"], position=[3.0]))
    assert rig.left() < 0.01
    counted = values(rig.status("axis"))
    assert (counted["lost samples"], counted["wild jumps"]) == ("8", "3")


def test_lost_repeated_late_and_jittered_samples_do_not_slip_the_phase(start, client):
    rig, rng = ServoRig(start, client).converge(), np.random.default_rng(0)

    def faulty(position):
        if rng.random() < 0.02:  # an old one comes again, with a value that must not count
            client.sample -= 1
            client.exchange(500, name=["axis"], position=[0.3], offset=-float(rng.choice([0.5, 3])))
        return None if rng.random() < 0.02 else {"offset": rng.uniform(-0.25, 0.25)}

    assert 0.001 < rig.left(1500, message=faulty) < 0.05
    rig.run(25, lambda _: None)
    rig.run(20)  # the drive held its last command meanwhile
    assert rig.left() < 0.15


def test_zero_stamps_fall_back_to_the_time_of_arrival(start, client):
    ServoRig(start, client, sample_rate=2.0, fundamental=0.1, method="none", baseline={"ki": 0.2}, setpoint=1.0)
    began, commands = time.monotonic(), []
    for pause in (0.0, 0.5, 1.5):
        client.idle(pause)
        commands += client.exchange(2, name=["axis"], position=[0.0], stamped=False)
    elapsed = round((time.monotonic() - began) * 2)
    assert commands[0] == 0
    assert 0.3 <= commands[2] <= 0.1 * elapsed + 1e-9  # the integrator has also counted the samples that never came


def test_a_clock_that_jumps_back_starts_the_learning_again(start, client):
    rig = ServoRig(start, client).converge()
    client.sample -= 2000
    rig.time += 18  # half a period, so that the old correction would double the error
    assert rms(rig.run(100)[30:]) < 1.1 * UNCORRECTED
    rig.converge()


def test_a_sensor_at_another_rate_is_reported_with_both_rates(start, client):
    rig = ServoRig(start, client)
    for _ in range(100):
        client.exchange(400, name=["axis"], position=[0.0])
    status = rig.status("loop")
    assert status.level == DiagnosticStatus.ERROR
    assert "400 Hz, but sample_rate is 500 Hz" in status.message
    assert status.message in rig.process.log()


@pytest.mark.parametrize("edge", [math.pi, 2 * math.pi])
def test_a_continuous_joint_wraps(start, client, edge):
    rig = ServoRig(start, client, continuous=True, setpoint=edge - 0.01)

    def wrapped(position):
        return {"position": [(position - edge) % (2 * math.pi) + edge - 2 * math.pi]}

    assert rms(rig.run(1300, wrapped)[-73:] - (edge - 0.01)) < 0.02 * UNCORRECTED
    # The reference crosses the edge too, and the drive takes its command in the same range.
    client.reference.publish(Float64MultiArray(data=[edge + 0.01 - 2 * math.pi]))
    assert client.reference.wait_for_all_acked()
    commands = [client.exchange(500, name=["axis"], **wrapped(edge + 0.01))[0] for _ in range(73)]
    assert np.mean(commands) == pytest.approx(edge + 0.01 - 2 * math.pi, abs=0.01)


def test_a_sensor_that_sends_only_nan_is_stale(start, client):
    rig = ServoRig(start, client, setpoint=0.25)
    rig.run(50)
    assert client.set({"sensor_timeout": 0.3}).successful
    client.node.create_timer(0.02, lambda: client.publish(500, name=["axis"], position=[math.nan]))
    rig.wait_for("loop", "stale sensor")
    client.wait(lambda: list(client.commands[-1].data) == [0.25])


def test_reactivation_never_replays_the_memory(start, client):
    rig = ServoRig(start, client).converge()
    assert client.transition("deactivate")
    client.wait(lambda: len(client.commands) > rig.time)  # the safe one
    rig.run(18, lambda _: None)
    assert client.transition("activate")
    assert abs(client.exchange(500, name=["axis"], position=[0.0])[0]) < 1e-12


def test_a_setpoint_step_and_noise_do_not_trip_the_guard(start, client):
    rig, rng = ServoRig(start, client).converge(), np.random.default_rng(1)
    client.reference.publish(Float64MultiArray(data=[2.0]))
    positions = rig.run(1200, lambda position: {"position": [position + rng.normal(0, 0.03)]})
    assert rms(positions[-146:] - 2) < 0.4 * UNCORRECTED
    assert rig.status("axis").message == "learning"
    assert "guard" not in rig.process.log()


def test_the_guard_trips_when_the_fake_plants_dead_time_changes(start, client):
    records = client.listen(Float64MultiArray, "fake_hardware/record")
    diagnostics = client.listen(DiagnosticArray, "/diagnostics")
    arguments = ["-p", "simulation.hardware:=galvo", "-p", "simulation.lockstep:=true", "-p", "sensor_timeout:=600.0"]
    start(CONFIG / "galvo_harmonic.yaml", *arguments, "-p", "simulation.duration:=0.0", node="fake_hardware")
    process = start(CONFIG / "galvo_harmonic.yaml", *arguments, "-p", "autostart:=true")
    assert client.state() == "active"

    def run(changes, samples):
        count = len(records)
        assert client.set({**changes, "simulation.duration": (count + samples) / 16000}, "fake_hardware").successful
        client.wait(lambda: len(records) == count + samples)
        return np.reshape([record.data[1] for record in records[count:]], (-1, 40)).std(1)

    learning = run({}, 800)
    assert learning[-1] < 0.02 * learning[0]
    # The baseline stands this much, and the resonators do not.
    changed = run({"simulation.extra_delay": 1.0e-4}, 2400)
    client.wait(lambda: "guard tripped" in process.log())
    assert changed.max() < 3 * changed[-1]
    assert changed[-1] == pytest.approx(changed[-2], rel=0.01)
    assert any(status.level == DiagnosticStatus.ERROR for message in diagnostics for status in message.status)
    assert client.call(Trigger, "repetitive_controller/reset").success
    assert run({"simulation.extra_delay": 0.0}, 800)[-1] < 0.05 * learning[0]
