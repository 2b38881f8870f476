"""Runs a node until a signal arrives."""

from __future__ import annotations

import gc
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
from .waiting import Waiter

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
        return self._takes(entity) and super().can_execute(entity)

    def run(self, ended: Callable[[], bool]) -> None:
        while not ended():
            self.spin_once(timeout_sec=1.0)  # each turn competes with the loop for a millisecond


def _move(entity: Any, group: Any) -> None:
    entity.callback_group = group
    group.add_entity(entity)


def _spinners(node: Node) -> dict[str, _Share | Waiter]:
    """For each thread, what it runs until it is told to end.

    With a `loop_group`, nothing holds up the loop, and a long redesign holds up no deactivation. A `report_group`
    has timers that are too frequent for an executor, and too slow for the loop.
    """
    loop_group, retuning = getattr(node, "loop_group", None), MutuallyExclusiveCallbackGroup()
    report_group = getattr(node, "report_group", None)

    def is_other(entity: Any) -> bool:
        return entity.callback_group not in (loop_group, report_group, retuning)

    services = _Share(node, is_other)
    services.add_node(node)
    if loop_group is None:
        return {"services": services}
    for service in node.services:
        if service.srv_type in (SetParameters, SetParametersAtomically):
            _move(service, retuning)
    for subscription in node.subscriptions:
        if subscription.msg_type is Clock:  # the timeouts follow it
            _move(subscription, loop_group)
    return {
        "loop": Waiter(node, loop_group),
        **({"reports": Waiter(node, report_group)} if report_group else {}),
        "retuning": _Share(node, lambda entity: entity.callback_group is retuning),
        "services": services,
    }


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

    spinners, stopping = _spinners(node), threading.Event()

    def spin(name: str) -> None:
        try:
            spinners[name].run(lambda: stopping.is_set() or bool(signals))
        finally:
            stopping.set()

    threads = {name: threading.Thread(target=spin, args=(name,), name=name, daemon=True) for name in spinners}
    gc.collect()
    gc.freeze()  # a full collection would otherwise go through all modules, and stop the loop for tens of milliseconds
    sys.setswitchinterval(1e-4)  # how long a design in progress may keep the interpreter from the loop
    for thread in threads.values():
        thread.start()
    while not (signals or stopping.wait(0.1)):
        pass
    stopping.set()
    # Python gives a signal with a handler its default action back as it exits, and leaves one that is ignored alone.
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    node.close()
    for spinner in spinners.values():
        if isinstance(spinner, _Share):
            spinner.create_task(lambda: None)  # which ends its wait
    return _end(node, 0 if signals else 1)


def _end(node: Node, code: int) -> int:
    deadline = time.monotonic() + _PATIENCE
    for thread in threading.enumerate():
        if thread.name in ("loop", "reports", "retuning", "services", "autotune"):
            thread.join(max(deadline - time.monotonic(), 0))
            if thread.is_alive():  # it is still designing, and would use the node after its end
                sys.stdout.flush()
                os._exit(code)
    node.destroy_node()
    rclpy.try_shutdown()
    return code
