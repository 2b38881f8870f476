"""Each source of the phase, through the running node."""

import math

import numpy as np
from common import HeldPlant, add_on, rms
from machines import Cell
from std_msgs.msg import Float64, Header

NODE = "repetitive_controller"
RUNNING = {"joints": ["axis"], "autostart": True, "sensor_timeout": 600.0}


def standing(settings):
    plant = HeldPlant(settings["plant"], settings["sample_rate"], 2)
    for _ in range(1000):
        plant.step(-2.0)
    return plant


def test_the_angle_of_a_joint_that_it_does_not_command(start, client):
    phase = {"source": "angle", "joint": "cam", "range": [5.0, 20.0]}
    settings = add_on(**RUNNING, setpoint=-2.0, phase=phase)
    start(settings)
    client.connect()
    plant, errors = standing(settings), []
    for angle in (2 * np.pi * np.cumsum(np.linspace(10, 14, 1200)) / 500).tolist():
        errors.append(plant.output + 2 + 0.1 * math.sin(angle))
        plant.step(*client.exchange(500, name=["cam", "axis"], position=[angle, errors[-1] - 2]))
    assert rms(errors[-200:]) < 0.05 * rms(errors[:40])
    assert (
        client.node.count_subscribers(f"{NODE}/frequency") + client.node.count_subscribers(f"{NODE}/cycle_start") == 0
    )


def test_a_frequency_on_its_topic(start, client):
    settings = add_on(**RUNNING, setpoint=-2.0, phase={"source": "frequency", "range": [5.0, 20.0], "timeout": 100.0})
    start(settings)
    told = client.node.create_publisher(Float64, f"{NODE}/frequency", 10)
    client.connect()
    client.wait(told.get_subscription_count)
    plant, errors = standing(settings), []
    for k in range(1200):
        if k % 50 == 0:
            told.publish(Float64(data=12.5))
        errors.append(plant.output + 2 + 0.1 * math.sin(2 * np.pi * 12.5 * k / 500))
        plant.step(*client.exchange(500, name=["axis"], position=[errors[-1] - 2]))
    assert rms(errors[-200:]) < 0.01 * rms(errors[:40])


def test_a_trigger_counts_from_its_stamp_even_between_two_samples(start, client):
    settings = RUNNING | {"sample_rate": 200.0, "plant": Cell.PLANT, "fundamental": 2.0, "setpoint": -2.0}
    start(settings | {"phase": {"source": "trigger"}, "harmonics": [1, 2, 3, 4, 5, 6]})
    trigger = client.node.create_publisher(Header, f"{NODE}/cycle_start", 10)
    client.connect()
    client.wait(trigger.get_subscription_count)
    plant, chance, levels = standing(settings), np.random.default_rng(0), []
    for _ in range(9):
        ahead, message = chance.uniform(10, 60), Header(frame_id="press")
        message.stamp.sec, message.stamp.nanosec = divmod(5 * 10**9 + round((client.sample + ahead) * 5e6), 10**9)
        trigger.publish(message)
        errors = []
        for share in np.clip((np.arange(int(ahead) + 110) - ahead) / 100, 0, 1).tolist():
            errors.append(plant.output + 2 + 0.1 * math.sin(math.pi * share) ** 6)
            plant.step(*client.exchange(200, name=["axis"], position=[errors[-1] - 2]))
        levels.append(np.abs(errors).max())
    # Half a sample off would leave 2%.
    assert max(levels[-3:]) < 0.005 * levels[0]
