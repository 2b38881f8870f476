"""The names of columns, and the units in them."""

from __future__ import annotations

import difflib
import math
import re
import unicodedata
from collections.abc import Collection, Mapping

from ..settings import SettingsError


def _units(*rows: tuple[float, str]) -> dict[str, float]:
    return {word: factor for factor, words in rows for word in words.split()}


SECONDS = _units(
    (1.0, "s sec secs second seconds sek"),
    (1e-3, "ms msec millis millisecond milliseconds"),
    # The last two are a micro sign from the DOS and Mac code pages, or lost, as Windows-1252 shows it.
    (1e-6, "us μs usec μsec micros microsecond microseconds æs ?s"),
    (1e-9, "ns nsec nanosec nanosecond nanoseconds"),
    (60.0, "min minute minutes"),
    (3600.0, "h hr hour hours"),
)
RADIANS = _units(
    (1.0, "rad rads radian radians"),
    (1e-3, "mrad"),
    (1e-6, "urad μrad"),
    (math.pi / 180, "deg degs degree degrees ° o ø ¡"),  # the last three: º, and ° from the DOS and Mac code pages
    (2 * math.pi, "rev revs revolution revolutions turn turns"),
)
HERTZ = _units((1.0, "hz hertz 1/s"), (1e3, "khz"), (1 / 60, "rpm cpm"), (0.5 / math.pi, "rad/s rad/sec rad_s radps"))
UNITS = {*SECONDS, *RADIANS, *HERTZ, "db", "m", "mm", "um", "μm", "nm", "v", "mv", "a", "ma", "m/s", "deg/s"}

_TIME = re.compile(
    r"(.*/)?[_%]*(t|tout|zeit|temps|tiempo|tempo|tijd|время|时间|時間|epoch|elapsed|x_value|time( - .*|[ _]?\d+)"
    r"|((elapsed|rel|relative|sim|unix|date|log|sample)[ _-]?)?(times?|(time[ _-]?)?stamps?))"
)


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def split_unit(name: str) -> tuple[str, str]:
    """("time", "ms") from `Time (ms)`, `time [ms]`, `time_ms`, `TimeMs`, `time/ms` or `time in ms`."""
    text = folded(name)
    if match := re.fullmatch(r"(.*?)[ _]*[(\[{]([^()\[\]{}]*)[)\]}]", text):
        return match[1], match[2].strip().removeprefix("in ")
    for candidate in (text, folded(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]*$)|(?=°$)", " ", name))):
        for gap in re.finditer(r" in |_in_|[ _/,.-]+", candidate):
            if gap.start() and candidate[gap.end() :] in UNITS:
                return candidate[: gap.start()], candidate[gap.end() :]
    return text, ""


def is_time(name: str) -> bool:
    """`T (°C)` is no time, but `Time (ticks)` is one whose unit must be asked for."""
    base, unit = split_unit(name)
    return bool(_TIME.fullmatch(base)) and (base != "t" or not unit or unit in SECONDS)


def _words(name: str) -> str:
    return re.sub(r"[ _-]+", " ", name)


def listed(names: Collection[str]) -> str:
    return ", ".join(f"'{name[:60]}'" for name in list(names)[:40]) + (", ..." if len(names) > 40 else "")


def _fits(wanted: str, name: str) -> tuple[bool, ...]:
    """In each of the ways to mean a name, the closest first."""
    text, own = _words(folded(wanted)).strip("/"), _words(folded(name))
    parts = iter(own.split("/"))
    return (
        own == text,
        _words(split_unit(name)[0]) == text or split_unit(name) == split_unit(wanted),
        f"/{own}".endswith(f"/{text}"),
        all(part in parts for part in text.split("/")),
    )


def could_mean(wanted: str, name: str) -> bool:
    return wanted == name or any(_fits(wanted, name))


def find_column(wanted: str, names: Collection[str], aliases: Mapping[str, str] | None = None) -> str:
    if aliases and aliases.get(wanted) in names and not any(could_mean(wanted, name) for name in names):
        return aliases[wanted]
    try:
        return find(wanted, names)
    except SettingsError as error:
        raise SettingsError(f"column: {error}") from None


def find(wanted: str, names: Collection[str]) -> str:
    """The name that is meant: in any letter case, without its unit, or by some of its parts between slashes."""
    if wanted in names:
        return wanted
    text = _words(folded(wanted)).strip("/")
    for fitting in zip(*(_fits(wanted, name) for name in names), strict=True):
        matches = [name for name, fits in zip(names, fitting, strict=True) if fits]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise SettingsError(f"'{wanted}' could be any of {listed(matches)}; give more of the name")
    forms = {form: name for name in names for form in (folded(name), split_unit(name)[0].rpartition("/")[2])}
    close = difflib.get_close_matches(text, forms, 1, 0.6)
    hint = f"did you mean '{forms[close[0]]}'? " if close else ""
    raise SettingsError(f"there is no '{wanted}'; {hint}the choices are {listed(names)}")
