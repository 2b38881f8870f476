"""The settings that make a method learn so many times as fast. None where the user has set that, or it cannot."""

from __future__ import annotations

from collections.abc import Callable

from ...loop.assembly import Learner
from ...settings import Settings

Pace = Callable[[Settings, Learner, float], dict[str, float] | None]


def by_radius(method: str) -> Pace:
    """For a method whose poles are at the radius α."""

    def paced(settings: Settings, learner: Learner, factor: float) -> dict[str, float] | None:
        given = settings.given.keys() & {f"{method}.alpha", f"{method}.retention"}
        return None if given else {f"{method}.alpha": learner.details["alpha"] ** factor}

    return paced


def by_settling(settings: Settings, learner: Learner, factor: float) -> dict[str, float] | None:
    name = "harmonic.settling_periods"
    return None if name in settings.given else {name: settings[name] / factor}


def by_gain(settings: Settings, learner: Learner, factor: float) -> dict[str, float] | None:
    """More than the whole error each period would learn no faster."""
    gain = learner.details["gain"] * factor
    return None if settings["classic.gain"] or gain > 1 else {"classic.gain": gain}
