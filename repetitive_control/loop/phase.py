"""Where the phase of the periodic error comes from."""

from __future__ import annotations

from ..kernel.plan import SOURCES
from ..settings import Setting, Settings, SettingsError

CYCLES = ("trigger", "reference")

SETTINGS = (
    Setting(
        "phase.source",
        "text",
        "clock",
        "What the error repeats with: the `clock`, an `angle`, a cycle that starts at a `trigger` or in the "
        "`reference`, a `frequency` that is given live, or tones that are found in the `error`.",
        choices=SOURCES,
    ),
    Setting(
        "phase.range",
        "numbers",
        None,
        "The lowest and the highest fundamental, in either direction. If unset, a fifth to five times `fundamental` "
        "by angle, and else 10% round it. "
        "With no `fundamental`, 1e-4 to 0.1 of `sample_rate`; for tones, 0.01 to 0.3.",
        "Hz",
        at_least=1e-9,
        at_most=1e9,
    ),
    Setting("phase.joint", "text", None, "The joint whose position is the angle; if unset, its own."),
    Setting(
        "phase.travel",
        "number",
        6.283185307179586,
        "The change of that position in one period.",
        at_least=1e-12,
        at_most=1e12,
    ),
    Setting(
        "phase.orders",
        "integer",
        160,
        "By angle, while `harmonics` is left at [1]: learn each whole order up to this one.",
        at_least=1,
        at_most=500,
    ),
    Setting("phase.tones", "integer", 1, "The most unrelated fundamentals in the error.", at_least=1, at_most=4),
    Setting("phase.programs", "integer", 16, "The most cycles to keep a correction for.", at_least=1, at_most=16),
    Setting(
        "phase.settling_periods",
        "number",
        None,
        "Periods within which the error at a moving line is to fall under 1%, where the margin allows. If unset, 16 "
        "by angle, and else 8.",
        at_least=3,
    ),
    Setting(
        "phase.timeout",
        "number",
        0.5,
        "Time with no new frequency after which the correction goes.",
        "s",
        above=0,
        at_most=1e6,
    ),
)


def settling_periods(settings: Settings) -> float:
    """A shaft has many orders, each of which passes noise on."""
    return settings["phase.settling_periods"] or (16.0 if settings["phase.source"] == "angle" else 8.0)


def is_own_angle(settings: Settings) -> bool:
    return settings["phase.joint"] in (None, *(settings["joints"] or ())[:1])


def is_own_speed(settings: Settings) -> bool:
    """Whether what is measured is the speed of the angle that gives the phase."""
    return settings["phase.source"] == "angle" and is_own_angle(settings) and settings["state_interface"] == "velocity"


def speed_range(settings: Settings) -> tuple[float, float]:
    """In Hz."""
    given, fundamental = settings["phase.range"], settings["fundamental"]
    if given is None and fundamental is None:
        lowest, highest = (0.01, 0.3) if settings["phase.source"] == "error" else (1e-4, 0.1)
        unit = settings["sample_rate"] / (min(settings["harmonics"]) if settings["phase.source"] == "error" else 1)
        return lowest * unit, highest * unit
    if given is None:
        factors = (0.2, 5.0) if settings["phase.source"] == "angle" else (0.9, 1.1)
        return factors[0] * fundamental, factors[1] * fundamental
    if len(given) != 2 or given[0] >= given[1]:
        raise SettingsError(f"phase.range: must be [lowest, highest], not {list(given)}")
    if fundamental and not given[0] <= fundamental <= given[1]:
        raise SettingsError(f"fundamental: {fundamental:g} Hz is outside phase.range, {list(given)}")
    return given[0], given[1]


def phased_method(settings: Settings) -> str:
    """The one that goes with a source other than the clock. Refuses settings that do not."""
    source = settings["phase.source"]
    method = "classic" if source in CYCLES else "harmonic"
    if settings["method"] not in ("auto", method):
        raise SettingsError(f"method: with phase.source {source} it is auto or {method}, not {settings['method']}")
    if settings.members("family") or settings["block.size"]:
        raise SettingsError(f"phase.source: {source} goes neither with families of lines nor with block mode")
    if source in CYCLES and settings["reference.shape"] != "none":
        raise SettingsError("reference.shape: a built-in wave runs by the clock, so leave phase.source at clock")
    return method
