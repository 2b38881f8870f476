"""Runs a controller on the fake pump, for the tests of pole placement."""

import numpy as np

from repetitive_control.simulation.live import LiveMachine

# The variance of the speed under the baseline of pump_harmonic.yaml alone, which the node's test measures too.
UNCONTROLLED_POWER = 1.62


class Bench:
    def __init__(self, settings):
        self.machine = LiveMachine(settings)

    def fold(self, load):
        self.machine.rebuild(self.machine.settings.changed({"simulation.pump.fold": load}))

    def run(self, step, seconds):
        """Speeds, angles and commands, where `step(speed, angle)` gives the command."""
        rows = []
        for _ in range(round(seconds * self.machine.settings["sample_rate"])):
            fields = self.machine.measure()
            speed, angle = fields["velocity"][0], fields["position"][0]
            rows.append((speed, angle, step(speed, angle)))
            self.machine.command(self.machine.sample, [rows[-1][2]])
            self.machine.advance()
        return np.array(rows).T


def at(controller, reference):
    return lambda speed, angle: controller.step(speed, reference, angle)
