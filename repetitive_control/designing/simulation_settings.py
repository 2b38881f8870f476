"""The settings of the simulated machines and the fake hardware."""

from ..settings import Setting

HARDWARE = (
    *("model", "galvo", "pump", "stage", "belt", "vibration", "nanopositioner", "spot", "melt_pool"),
    *("motor", "inverter", "arm"),
)
BELTS = {"low_speed_belt": (1.724, 15), "high_speed_belt": (5.421, 7), "print_belt": (0.23, 50)}
ROLLERS = (3.55, 3.63, 3.76, 3.84)  # Hz; the paper says only "around 3.7"

SETTINGS = (
    Setting(
        "simulation.hardware",
        "text",
        "model",
        "The machine to simulate; `model` is the plant of these settings.",
        choices=HARDWARE,
        live=False,
    ),
    Setting(
        "simulation.duration",
        "number",
        None,
        "How long to simulate. The fake hardware pauses there, until this is raised.",
        "s",
        at_least=0,
    ),
    Setting("simulation.lockstep", "flag", False, "The fake hardware waits for each command.", live=False),
    Setting(
        "simulation.frequencies",
        "numbers",
        None,
        "The disturbance's lines on `model`, `stage` and `spot`; if unset, the lines to reject.",
        "Hz",
        above=0,
    ),
    Setting("simulation.amplitudes", "numbers", (1.0,), "Their amplitudes: one for all, or one each, lowest first."),
    Setting("simulation.disturbance_at", "text", "output", "Where they add to the plant.", choices=("input", "output")),
    Setting("simulation.noise", "number", 0.0, "The standard deviation of the measurement's noise.", at_least=0),
    Setting("simulation.seed", "integer", 0, "Of the noise, and of the arm's pauses.", at_least=0, live=False),
    Setting("simulation.resolution", "number", 0.0, "The encoder's step; 0 for none.", at_least=0),
    Setting("simulation.gain_factor", "number", 1.0, "Model error: a factor on the true plant's gain."),
    Setting("simulation.extra_delay", "number", 0.0, "Model error: more dead time.", "s", at_most=100),
    Setting("simulation.galvo.scan_frequency", "number", 600.0, "Of the sine that Y follows.", "Hz", above=0),
    Setting("simulation.galvo.scan_amplitude", "number", 8.0, "Of that sine.", "V", at_least=0),
    Setting("simulation.galvo.slew_limit", "number", 40000.0, "Of each axis; it adds odd multiples.", "V/s", above=0),
    Setting("simulation.galvo.cross_talk", "number", 0.002, "Share of Y's rectified swing on X: even multiples."),
    Setting("simulation.galvo.vibration", "number", 2e-6, "Share of Y's swing on X: the scan frequency itself."),
    Setting("simulation.pump.load", "number", 1.5, "The load's scale, in units of the command.", at_least=0),
    Setting(
        "simulation.pump.fold",
        "number",
        0.0,
        "The steady load that a folded tube adds, in units of the command.",
        at_least=0,
    ),
    *(
        Setting(f"simulation.belt.{name}", "number", 1.0, f"The amplitude at {frequency} Hz, with {count} harmonics.")
        for name, (frequency, count) in BELTS.items()
    ),
    Setting("simulation.belt.rollers", "number", 0.25, f"The amplitude at each of {', '.join(map(str, ROLLERS))} Hz."),
    Setting("simulation.vibration.frequency", "number", 25.0, "Of the imbalance, until the first jump.", "Hz", above=0),
    Setting("simulation.vibration.amplitude", "number", 1.0, "Of the vibration that it causes.", at_least=0),
    Setting("simulation.vibration.jump_times", "numbers", None, "When its frequency changes.", "s", at_least=0),
    Setting("simulation.vibration.jump_frequencies", "numbers", None, "The frequency after each jump.", "Hz", above=0),
    Setting("simulation.vibration.jump_duration", "number", 0.0, "Makes each jump a linear drift.", "s", at_least=0),
    Setting(
        "simulation.nanopositioner.hysteresis",
        "number",
        0.15,
        "The share of the gain that is lost in small motions; 0 makes the machine linear.",
        at_least=0,
        below=1,
    ),
    Setting("simulation.motor.cogging", "number", 1.0, "A factor on the load that depends on the angle.", at_least=0),
    Setting(
        "simulation.motor.times",
        "numbers",
        (1.0, 1.5, 3.0, 4.0, 6.0, 7.0, 8.0),
        "When the reference reaches each of the speeds. It starts from rest, and repeats after the last.",
        "s",
        above=0,
    ),
    Setting(
        "simulation.motor.speeds",
        "numbers",
        (2.0, 2.0, 4.0, 4.0, -3.0, -3.0, 0.0),
        "In turns a second, one for each of the times.",
        "Hz",
    ),
    Setting("simulation.inverter.frequency", "number", 50.0, "The grid's mean frequency.", "Hz", above=0),
    Setting("simulation.inverter.wander", "number", 0.5, "How far it swings, either way.", "Hz", at_least=0),
    Setting("simulation.inverter.wander_time", "number", 4.0, "The period of that swing.", "s", at_least=1e-3),
    Setting(
        "simulation.arm.pauses",
        "numbers",
        (0.1, 0.9),
        "The shortest and the longest pause before a cycle.",
        "s",
        at_least=0,
        live=False,
    ),
    Setting("simulation.arm.payload", "number", 0.5, "The part that the arm carries.", "kg", at_least=0, at_most=20),
    Setting("simulation.camera.noise", "number", 2.0, "The standard deviation of a pixel, of 255.", at_least=0),
    Setting("simulation.camera.covered", "flag", False, "The frames show only background and noise."),
)
