"""A verb's own node, through which it finds a running controller and calls it."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import rclpy
from rclpy.exceptions import NameValidationException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import NodeNameNonExistentError
from rclpy.signals import SignalHandlerOptions
from rclpy.validate_full_topic_name import validate_full_topic_name

from ..settings import SettingsError

_DISCOVERY = 2.0  # s after one controller has shown up, in which any other should too


@dataclass(frozen=True)
class Found:
    name: str  # the node's, in full
    is_plugin: bool
    diagnostics: str  # its topic


def full_name(controller: str) -> str:
    name = "/" + controller.strip("/")
    try:
        validate_full_topic_name(f"{name}/get_parameters", is_service=True)
    except NameValidationException:
        raise SettingsError(f"--controller {controller}: is not a node's name") from None
    return name


class Client:
    """Its callbacks run in a thread of its own, and any other thread may call through it."""

    def __init__(self, node: Any) -> None:
        self.node, self._services, self._lock = node, dict[str, Any](), threading.Lock()

    def find(self, controller: str | None, timeout: float) -> Found:
        """The one of that name, or else the only one."""
        wanted = full_name(controller) if controller else None
        start, first = time.monotonic(), None
        while True:
            now, found = time.monotonic(), {each.name: each for each in self._controllers()}
            first = first or (now if found else None)
            if wanted in found:
                return found[wanted]
            if not wanted and found and first and now - first > _DISCOVERY:
                if len(found) > 1:
                    raise SettingsError(f"--controller: is required, to choose from {', '.join(sorted(found))}")
                return next(iter(found.values()))
            if now - start > timeout and (wanted or not found):
                others = f", only {', '.join(sorted(found))}" if found else ""
                raise RuntimeError(
                    f"{wanted or 'no controller'} was {'not ' if wanted else ''}found within {timeout:g} s{others}. "
                    "Check ROS_DOMAIN_ID, and that the node runs or the plugin is configured"
                )
            time.sleep(0.05)

    def _controllers(self) -> Iterator[Found]:
        for node, namespace in self.node.get_node_names_and_namespaces():
            with suppress(NodeNameNonExistentError):  # it has just gone
                name = f"{namespace.rstrip('/')}/{node}"
                services = dict(self.node.get_service_names_and_types_by_node(node, namespace))
                topics = self.node.get_publisher_names_and_types_by_node(node, namespace)
                diagnostics = [topic for topic, kinds in topics if "diagnostic_msgs/msg/DiagnosticArray" in kinds]
                is_plugin = f"{name}/autotune/order" in services
                if (
                    diagnostics
                    and f"{name}/autotune/cancel" in services
                    and is_plugin != (f"{name}/autotune" in services)
                ):
                    yield Found(name, is_plugin, diagnostics[0])

    def service(self, kind: Any, name: str) -> Any:
        with self._lock:
            if name not in self._services:
                self._services[name] = self.node.create_client(kind, name)
            return self._services[name]

    def call(self, kind: Any, name: str, request: Any, timeout: float, repeat: bool = True) -> Any:
        """The reply, or None. It may `repeat` the request, since a reply is lost before full discovery."""
        service, answered = self.service(kind, name), threading.Event()
        deadline, patience, futures = time.monotonic() + timeout, 1.0 if repeat else timeout, []
        while not answered.is_set() and (left := deadline - time.monotonic()) > 0:
            if not service.service_is_ready():
                answered.wait(0.02)
                continue
            futures.append(service.call_async(request))
            futures[-1].add_done_callback(lambda _: answered.set())
            answered.wait(min(left, patience))
            patience *= 2
        return next((future.result() for future in futures if future.done()), None)


@contextmanager
def connected(verb: str) -> Iterator[Client]:
    context, ended = rclpy.Context(), threading.Event()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = rclpy.create_node(f"repetitive_{verb}_{os.getpid()}", context=context, start_parameter_services=False)
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(node)

        def spin() -> None:
            while not ended.is_set():
                executor.spin_once(timeout_sec=0.1)

        spinner = threading.Thread(target=spin, name="client", daemon=True)
        spinner.start()
        try:
            yield Client(node)
        finally:
            ended.set()
            spinner.join()
            executor.shutdown()
            node.destroy_node()
    finally:
        context.try_shutdown()
