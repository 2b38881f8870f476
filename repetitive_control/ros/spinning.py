"""Runs a node until a signal arrives."""

from __future__ import annotations

import functools
import operator
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from rcl_interfaces.srv import SetParameters, SetParametersAtomically
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock

from ..settings import SettingsError

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_PATIENCE = 1.0  # s, for the other threads to end


class _Share(SingleThreadedExecutor):
    """Runs some of a node's callbacks. rclpy's multi-threaded executor is many times slower than several of these."""

    def __init__(self, node: Node, takes: Callable[[Any], bool]) -> None:
        super().__init__()
        self._node, self._takes = node, takes

    def get_nodes(self) -> list[Node]:
        return [self._node]

    def can_execute(self, entity: Any) -> bool:
        return self._takes(entity.callback_group) and super().can_execute(entity)


def _move(entity: Any, group: Any) -> None:
    entity.callback_group = group
    group.add_entity(entity)


def _shares(node: Node) -> dict[str, _Share]:
    """With a `loop_group`, nothing holds up the loop, and a long redesign holds up no deactivation."""
    groups = {}
    if loop_group := getattr(node, "loop_group", None):
        groups = {"loop": loop_group, "retuning": MutuallyExclusiveCallbackGroup()}
        for service in node.services:
            if service.srv_type in (SetParameters, SetParametersAtomically):
                _move(service, groups["retuning"])
        for subscription in node.subscriptions:
            if subscription.msg_type is Clock:  # the timeouts follow it
                _move(subscription, loop_group)
    shares = {name: _Share(node, functools.partial(operator.is_, group)) for name, group in groups.items()}
    shares["services"] = _Share(node, lambda other: other not in groups.values())
    shares["services"].add_node(node)
    return shares


def run_node(create: Callable[[], Node], arguments: Sequence[str] | None = None) -> int:
    """The exit code. The node's `close` is called while it can still publish, and does not wait for a service."""
    signals: list[int] = []  # a handler must take no lock, since it may interrupt the thread that holds it
    for number in _SIGNALS:
        signal.signal(number, lambda received, _: signals.append(received))
    try:
        # rclpy's own handlers end the context at once, before a last command could go out.
        rclpy.init(args=arguments and list(arguments), signal_handler_options=SignalHandlerOptions.NO)
        node = create()
    except (SettingsError, RuntimeError, rclpy.exceptions.NameValidationException) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2

    shares, stopping = _shares(node), threading.Event()

    def spin(name: str) -> None:
        try:
            while not (stopping.is_set() or signals):
                shares[name].spin_once(timeout_sec=None if name == "loop" else 0.1)
        finally:
            stopping.set()

    threads = {name: threading.Thread(target=spin, args=(name,), name=name, daemon=True) for name in shares}
    sys.setswitchinterval(1e-4)  # how long a design in progress may keep the interpreter from the loop
    for thread in threads.values():
        thread.start()
    while not (signals or stopping.wait(0.02)):
        pass
    stopping.set()
    # Python gives a signal with a handler its default action back as it exits, and leaves one that is ignored alone.
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    node.close()
    return _end(node, 0 if signals else 1)


def _end(node: Node, code: int) -> int:
    deadline = time.monotonic() + _PATIENCE
    for thread in threading.enumerate():
        if thread.name in ("loop", "retuning", "services", "autotune"):
            thread.join(max(deadline - time.monotonic(), 0))
            if thread.is_alive():  # it is still designing, and would use the node after its end
                sys.stdout.flush()
                os._exit(code)
    node.destroy_node()
    rclpy.try_shutdown()
    return code
