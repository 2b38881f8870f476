"""How a method declares what it has learned, so that the runtime can freeze it, go back to it and hand it over.

To play a correction, the runtime overwrites the signals that are named here. The rest of the learner has to follow
them without winding up, so that it can go on from there.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Rotors:
    """States that turn by themselves, and whose real parts add up to the correction."""

    states: tuple[tuple[str, ...], ...]  # a rotor's real and imaginary part, or the one signal of a real pole
    silenced: str | None = None  # a signal that would run away with the loop open
    steady: bool = True  # or else its supervisor changes how far they turn, and freezes them itself


@dataclass(frozen=True)
class Tones:
    """A correction at these frequencies in Hz, which no state holds by itself."""

    frequencies: tuple[float, ...]
    warm_up: float  # seconds of playing after which a new learner can go on by itself
    offset: str | None = None  # a latch of how far the machine starts from its reference; zero in a running loop


@dataclass(frozen=True)
class Cycle:
    """A signal that repeats, and from which the correction follows."""

    period: float  # seconds; the longest, if a supervisor finds it
    warm_up: float  # as for `Tones`
    signal: str = "correction"
    lead: float = 0.0  # seconds by which the signal is ahead of the correction
    offset: str | None = None  # as for `Tones`


Learned = Rotors | Tones | Cycle
