"""show each joint's state and error on a running node or plugin, until Ctrl-C"""

from __future__ import annotations

import argparse
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from .common import print_json
from .live import add_controller, chosen_timeout, shown

if TYPE_CHECKING:
    from ..ros.statuses import Status


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_controller(parser)


def execute(arguments: argparse.Namespace) -> int:
    timeout = chosen_timeout(arguments)
    from ..ros.client import connected
    from ..ros.statuses import Listener

    with connected("watch") as client:
        controller = client.find(arguments.controller, timeout)
        listener = Listener(client, controller)
        if arguments.json:
            if (news := listener.next(timeout)) is None:
                raise RuntimeError(f"{controller.name} said nothing on {controller.diagnostics} within {timeout:g} s")
            joints = {joint.part: _as_dict(joint) for joint in news.joints}
            print_json({"controller": controller.name, "loop": _as_dict(news.loop), "joints": joints})
            return 0
        with suppress(KeyboardInterrupt), shown(controller.name) as view:
            while True:
                view.take(news := listener.next(0.25))
                if not view.is_live:
                    view.write(news)
    return 0


def _as_dict(status: Status) -> dict[str, Any]:
    values: dict[str, Any] = dict(status.values)
    for key in values:
        with suppress(ValueError):
            values[key] = status.number(key)
    return {"level": ("ok", "warning", "error", "stale")[status.level], "message": status.message, **values}
