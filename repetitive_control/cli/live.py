"""A running controller's joints: a table that is redrawn in a terminal, and lines anywhere else."""

from __future__ import annotations

import argparse
import math
import time
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..settings import SettingsError
from .common import add_json

if TYPE_CHECKING:
    from rich.console import Console, RenderableType

    from ..ros.statuses import Status, Statuses

_STYLES = ("green", "yellow", "bold red", "bold red")  # by the level
_TREND = 20  # messages, of which there is one a second
_SILENCE = 3.0  # s


def add_controller(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--controller", metavar="NAME", help="its node, if more than one is running")
    parser.add_argument("--timeout", type=float, default=10.0, metavar="S", help="seconds to wait (default: 10)")
    add_json(parser)


def chosen_timeout(arguments: argparse.Namespace) -> float:
    if not 0 < arguments.timeout <= 3600:
        raise SettingsError("--timeout: must be above 0 and at most 3600 s")
    return arguments.timeout


def figure(value: float) -> str:
    return f"{value:.3g}" if math.isfinite(value) else "-"


def trend(values: Sequence[float], bars: str = "▁▂▃▄▅▆▇█") -> str:
    """On a logarithmic scale of one to four decades, with the largest at the top."""
    known = [value for value in values if 0 < value < math.inf] or [1.0]
    top = max(known)
    decades = min(max(math.log10(top) - math.log10(min(known)), 1), 4)

    def bar(value: float) -> str:
        height = 1 + (math.log10(value) - math.log10(top)) / decades if value > 0 else 0
        return bars[max(round(height * (len(bars) - 1)), 0)]

    return "".join(bar(value) if math.isfinite(value) else " " for value in values)


def _state(status: Status) -> str:
    return status.message.partition(":")[0]


def _figures(status: Status) -> tuple[str, str, str]:
    return tuple(figure(status.number(key)) for key in ("error RMS", "ripple RMS", "uncorrected ripple RMS"))  # type: ignore[return-value]


class View:
    def __init__(self, name: str, console: Console) -> None:
        self._name, self._console, self._start = name, console, time.monotonic()
        self._latest: Statuses | None = None
        self._errors: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_TREND))
        self._told_of_silence = False

    @property
    def is_live(self) -> bool:
        return self._console.is_terminal and not self._console.is_dumb_terminal

    def say(self, text: str) -> None:
        """A line that stays, with the time since the start."""
        seconds = round(time.monotonic() - self._start)
        self._console.print(f"{seconds // 60:2}:{seconds % 60:02}  {text}", soft_wrap=True)

    def take(self, news: Statuses | None) -> None:
        if news:
            self._latest = news
            for joint in news.joints:
                self._errors[joint.part].append(joint.number("error RMS"))

    def write(self, news: Statuses | None) -> None:
        """For a log, in place of the table."""
        if news:
            self.say(f"{self._name}: {news.loop.message}")
            for joint in news.joints:
                error, ripple, uncorrected = _figures(joint)
                self.say(f"  {joint.part}: error {error}, ripple {ripple}, uncorrected {uncorrected}; {joint.message}")
        if (silence := self._silence()) and not self._told_of_silence:
            self.say(f"{self._name}: {silence}")
        self._told_of_silence = bool(silence)

    def _silence(self) -> str:
        seconds = time.monotonic() - (self._latest.heard if self._latest else self._start)
        return f"has said nothing for {seconds:.0f} s" if seconds > _SILENCE else ""

    def __rich__(self) -> RenderableType:
        from rich import box
        from rich.console import Group
        from rich.table import Table
        from rich.text import Text

        latest, silence = self._latest, self._silence()
        if latest is None:
            return Text(f"{self._name}: {silence or 'waiting for its diagnostics'}")
        state = (silence, _STYLES[2]) if silence else (latest.loop.message, _STYLES[latest.loop.level])
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, style="dim")
        table.add_column("joint", overflow="fold")
        table.add_column("state")
        for title in ("error", "ripple", "uncorrected"):
            table.add_column(title, justify="right", no_wrap=True, min_width=8)
        table.add_column("trend", no_wrap=True, min_width=_TREND)
        bars = ("_.-=+*#",) if self._console.options.ascii_only else ()
        for joint in latest.joints:
            cells = (*_figures(joint), Text(trend(list(self._errors[joint.part]), *bars), "cyan"))
            own = Text(_state(joint), _STYLES[joint.level])
            table.add_row(Text(joint.part), own, *cells, style="dim" if silence else None)
        causes = [
            Text(f"{joint.part}: {joint.message}", _STYLES[joint.level] if joint.level else "dim")
            for joint in latest.joints
            if ":" in joint.message and not latest.loop.message.startswith(_state(joint))
        ]
        return Group(Text.assemble((self._name, "bold"), ": ", state), table, *causes)


@contextmanager
def shown(name: str, stderr: bool = False) -> Iterator[View]:
    from rich.console import Console  # only these verbs need it, and it is slow to import
    from rich.live import Live

    console = Console(markup=False, highlight=False, emoji=False, stderr=stderr)
    view = View(name, console)
    if not view.is_live:
        yield view
        return
    with Live(view, console=console, refresh_per_second=4, redirect_stdout=False, redirect_stderr=False):
        yield view
