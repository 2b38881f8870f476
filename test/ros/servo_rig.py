"""A servo drive with a periodic error, in lockstep with the running node."""

import numpy as np
from common import HeldPlant, add_on, rms, servo
from diagnostic_msgs.msg import DiagnosticArray

LINES, AMPLITUDES = np.array([13.7, 27.4]), np.array([0.1, 0.04])
UNCORRECTED = rms(AMPLITUDES)
SETTINGS = add_on(
    fundamental=13.7,
    harmonics=[1, 2],
    harmonic={"settling_periods": 15.0},
    plant=servo(delay=0.003),
    joints=["axis"],
    setpoint=0.0,
    sensor_timeout=600.0,
    autostart=True,
)


class ServoRig:
    def __init__(self, start, client, *arguments, **changes):
        self.process, self.client = start({**SETTINGS, **changes}, *arguments), client
        self.plant, self.amplitudes, self.command, self.time = HeldPlant(SETTINGS["plant"], 500, 2), AMPLITUDES, 0.0, 0
        self.diagnostics = client.listen(DiagnosticArray, "/diagnostics")
        client.connect()

    def run(self, samples, message=lambda position: {}):
        """The true positions. `message` gives the fields that differ from a good one's, or None to lose it."""
        positions = []
        for _ in range(samples):
            positions.append(float(self.plant.output + self.amplitudes @ np.sin(2 * np.pi * LINES * self.time / 500)))
            fields = message(positions[-1])
            if fields is None:
                self.client.sample += 1
            else:
                (self.command,) = self.client.exchange(500, **{"name": ["axis"], "position": positions[-1:], **fields})
            self.plant.step(self.command)
            self.time += 1
        return np.array(positions)

    def left(self, samples=146, **options):
        return rms(self.run(samples, **options)) / UNCORRECTED

    def converge(self):
        assert rms(self.run(700)[-73:]) < 0.01 * UNCORRECTED
        return self

    def status(self, part):
        """The next diagnostic status of the loop or of a joint."""
        name = f"{self.client.node.get_namespace()}/repetitive_controller: {part}"
        self.diagnostics.clear()

        def found():
            return [status for message in self.diagnostics for status in message.status if status.name == name]

        self.client.wait(found)
        return found()[-1]

    def wait_for(self, part, state):
        for _ in range(30):
            if (status := self.status(part)).message.startswith(state):
                return status
        raise AssertionError(f"{part} says '{status.message}', not '{state}'")
