"""tune a running node or plugin with no model, while the machine works; Ctrl-C cancels"""

from __future__ import annotations

import argparse
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ..settings import Settings, SettingsError
from .common import chosen_settings, print_json
from .export import add_slowdown
from .live import View, add_controller, chosen_timeout, shown

if TYPE_CHECKING:
    from ..ros.client import Client, Found
    from ..ros.remote_tuning import RemoteTuning
    from ..ros.statuses import Listener


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("settings", nargs="?", help="for the plugin: the settings file that it was exported from")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="change one of those")
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="for the plugin: the folder for the files")
    add_slowdown(parser)
    add_controller(parser)
    parser.set_defaults(method=None, joint=None)


def execute(arguments: argparse.Namespace) -> int:
    timeout = chosen_timeout(arguments)
    settings = chosen_settings(arguments) if arguments.settings else None
    from ..ros.client import connected
    from ..ros.statuses import Listener

    with connected("autotune") as client:
        controller = client.find(arguments.controller, timeout)
        listener = Listener(client, controller)
        with _signals_noted() as signals, shown(controller.name, stderr=arguments.json) as view:
            tuning = _started(arguments, settings, client, controller, view)
            try:
                _follow(tuning, listener, view, signals)
            except BaseException:  # nobody would be watching the machine
                with suppress(RuntimeError):
                    tuning.cancel()
                raise
    if arguments.json:
        print_json({"controller": controller.name, "succeeded": tuning.succeeded, "summary": tuning.summary})
    else:
        print(tuning.summary)
    return 0 if tuning.succeeded else 128 + signals[0] if signals else 1


def _started(
    arguments: argparse.Namespace, settings: Settings | None, client: Client, controller: Found, view: View
) -> RemoteTuning:
    from ..ros.remote_tuning import NodeTuning, PluginTuning

    name = controller.name
    if controller.is_plugin and settings is None:
        raise SettingsError(f"{name} is the plugin, which has no settings. Give the file that it was exported from")
    if not controller.is_plugin and (settings or arguments.set or arguments.output or arguments.slowdown != 1):
        raise SettingsError(
            f"{name} is the node, which tunes by its own parameters. Give no settings, -o or --slowdown"
        )
    view.say(f"Tuning {name}, which shakes the machine a little. Ctrl-C cancels.")
    if settings is None:
        return NodeTuning(client, name, arguments.timeout)
    folder = arguments.output and arguments.output.expanduser().absolute()
    tuning = PluginTuning(client, name, settings, folder, arguments.timeout, arguments.slowdown)
    for note in tuning.notes:
        view.say(note)
    return tuning


def _follow(tuning: RemoteTuning, listener: Listener, view: View, signals: list[int]) -> None:
    told = tuning.progress
    while not signals:
        view.take(listener.next(0.05))
        if tuning.is_done():
            return
        if tuning.progress != told:
            view.say(told := tuning.progress)
    tuning.cancel()
    if not tuning.succeeded:
        view.say("Cancelled. The old design is back.")


@contextmanager
def _signals_noted() -> Iterator[list[int]]:
    """An impatient second Ctrl-C must not break off the cancel."""
    signals: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    before = {number: signal.signal(number, lambda received, _: signals.append(received)) for number in numbers}
    try:
        yield signals
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
