"""Random faults and retunes against the running node. SOAK_SAMPLES=1000000 runs the long one; -s prints the counts."""

import math
import os
import re
from collections import Counter
from pathlib import Path

import numpy as np
from common import HeldPlant, servo
from servo_rig import ServoRig
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool, Trigger

METHODS = ["auto", "none", "harmonic", "classic", "plug_in", "wide_band", "multirate_buffer", "pole_placement", "pff"]
WILD = [math.nan, math.inf, -math.inf, 1e308, -1e9, 40.0]


def resident_megabytes(process):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 1000


def test_no_command_is_out_of_limits_and_memory_does_not_grow(start, client):
    samples, rng = int(os.environ.get("SOAK_SAMPLES", "6000")), np.random.default_rng(5)
    rig, done, memory = ServoRig(start, client, command_limits=[-1.0, 1.0]), Counter(), []
    limits = [-1.0, 1.0]

    def faulty(position):
        fault = rng.random()
        if fault < 0.02:
            return None
        if fault < 0.03:
            return {"position": [float(rng.choice(WILD))] if fault < 0.028 else []}
        return {"offset": rng.choice([-3.0, 1e5]) if fault < 0.032 else rng.uniform(-0.3, 0.3)}

    def disturb(event):
        if event == "retune":
            changes = {"method": str(rng.choice(METHODS)), "harmonics": (1 + rng.choice(5, 2, replace=False)).tolist()}
            changes |= {
                "baseline.ki": float(rng.choice([0, 5, 900])),
                "command_limits": [-rng.uniform(0.05, 1), rng.uniform(0.05, 1)],
            }
            if client.set(changes).successful:
                limits[:] = changes["command_limits"]
        elif event == "plant":
            rig.plant = HeldPlant(servo(gain=rng.choice([1, 1, 3, -1]), delay=rng.choice([0.003, 0.02])), 500, 2)
        elif event == "reference":
            client.reference.publish(Float64MultiArray(data=[float(rng.choice([0, 0.3, -5, 1e300, math.nan]))]))
        elif event == "clock":
            client.sample = max(client.sample + int(rng.choice([-20000, 300, 20000])), 0)
        elif event == "freeze":
            client.call(SetBool, "repetitive_controller/freeze", data=bool(rng.random() < 0.3))
        elif event == "reset":
            assert client.call(Trigger, "repetitive_controller/reset").success
        else:
            assert client.transition("deactivate")
            assert client.transition("activate")
            client.idle(0.05)
            rig.run(1)

    rig.run(1)
    while rig.time < samples:
        rig.run(int(rng.integers(20, 200 if samples < 50_000 else 2000)), faulty)
        assert all(limits[0] <= message.data[0] <= limits[1] for message in client.commands)
        client.commands.clear()
        rig.plant.trace.clear()
        rig.diagnostics.clear()
        event = str(rng.choice(["retune"] * 3 + ["plant", "reference", "clock", "freeze", "reset", "reactivate"]))
        disturb(event)
        done[event] += 1
        memory.append(resident_megabytes(rig.process))
    half = len(memory) // 2
    print(
        rig.time, dict(done), f"{max(memory[:half]):.1f} MB in the first half, {max(memory[half:]):.1f} in the second"
    )
    assert len(done) == 7
    assert max(memory[half:]) < max(memory[:half]) + (10 if samples < 50_000 else 3)
