"""Coupled joints in the running node, whose parameters hold each matrix as one list."""

import numpy as np
from common import rms
from coupled_machines import PERIOD, RATE, TABLE, CoupledBench, coupled, crossed

PLANT, HOLDING = crossed(0.4), [100.0, -200.0, 50.0]


class OverDds:
    def __init__(self, client):
        self.client = client

    def step(self, measurements, references, cycle_start):
        return self.client.exchange(RATE, name=PLANT.joints[::-1], position=list(map(float, measurements[::-1])))


def test_they_start_learn_and_stop_far_from_zero(start, client):
    plant = {name: np.ravel(each).tolist() if np.ndim(each) else each for name, each in PLANT.settings().items()}
    settings = coupled(PLANT, method="classic", autostart=True, sensor_timeout=20.0) | {"plant": plant}
    start({name: value for name, value in settings.items() if name != "setpoint"})
    client.connect()
    bench, node = CoupledBench(PLANT, RATE, HOLDING), OverDds(client)
    standing, commands = bench.run(node, 10)
    np.testing.assert_allclose(commands, [HOLDING] * 10, atol=1e-9)

    errors, _ = bench.run(node, 12 * PERIOD, disturbances=TABLE)
    assert rms(errors[-PERIOD:] - standing[0]) < 0.05 * rms(TABLE)

    count = len(client.commands)
    client.transition("deactivate")
    client.wait(lambda: len(client.commands) > count)
    np.testing.assert_allclose(client.commands[-1].data, HOLDING, atol=1e-9)
