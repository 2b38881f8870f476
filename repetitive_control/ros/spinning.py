"""Runs a node until a signal arrives."""

from __future__ import annotations

import signal
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from ..settings import SettingsError


class _Share(SingleThreadedExecutor):
    """Runs some of a node's callbacks. rclpy's multi-threaded executor is many times slower than two of these."""

    def __init__(self, node: Node, takes: Callable[[Any], bool]) -> None:
        super().__init__()
        self._node, self._takes = node, takes

    def get_nodes(self) -> list[Node]:
        return [self._node]

    def can_execute(self, entity: Any) -> bool:
        return self._takes(entity.callback_group) and super().can_execute(entity)


def run_node(create: Callable[[], Node], arguments: Sequence[str] | None = None) -> int:
    """The exit code. The node's `loop_group`, if it has one, gets a thread that no service can hold up.

    The node's `close` is called while it can still publish.
    """
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stopping.set())
    try:
        # rclpy's own handlers end the context at once, before a last command could go out.
        rclpy.init(args=arguments and list(arguments), signal_handler_options=SignalHandlerOptions.NO)
        node = create()
    except (SettingsError, RuntimeError, rclpy.exceptions.NameValidationException) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2

    group = getattr(node, "loop_group", None)
    services, loop = _Share(node, lambda other: other is not group), _Share(node, lambda other: other is group)
    services.add_node(node)

    def spin_loop() -> None:
        while not stopping.is_set():
            loop.spin_once()

    thread = threading.Thread(target=spin_loop, name="loop", daemon=True)
    sys.setswitchinterval(1e-4)  # how long a design in progress may keep the interpreter from the loop
    thread.start()
    try:
        while not stopping.is_set() and thread.is_alive():
            services.spin_once(timeout_sec=0.05)
        return 0 if stopping.is_set() else 1
    finally:
        stopping.set()
        loop.shutdown(timeout_sec=2)
        thread.join(2)
        node.close()
        node.destroy_node()
        rclpy.try_shutdown()
