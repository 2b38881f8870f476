"""The loop's publishers and subscriptions, which exist only while they are in use."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.qos import QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import InvalidQosOverridesError, QoSOverridingOptions

from ..settings import SettingsError
from .waiting import run_ready_events

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

_DEPTH = 32


class Topics:
    """Each takes ROS's `qos_overrides` parameters."""

    def __init__(self, node: Node, group: Any, slow_group: Any) -> None:
        self._node, self._group, self._lock = node, group, threading.RLock()
        self._open: dict[str, Any] = {}
        self._closed: list[Any] = []
        node.create_timer(0.1, self._tend, clock=Clock(clock_type=ClockType.STEADY_TIME), callback_group=slow_group)

    def publisher(self, kind: type, topic: str, depth: int = _DEPTH) -> Any:
        with self._lock:
            if topic not in self._open:
                self._create("publisher", topic, kind, topic, QoSProfile(depth=depth))
            return self._open[topic]

    def subscribe(
        self, kind: type, topic: str, callback: Callable[[Any], None], *, reliable: bool, raw: bool = False
    ) -> None:
        """A reliable subscription cannot hear a best-effort publisher, so it gives way when it meets one."""

        def give_way(event: Any) -> None:
            if event.last_policy_kind != QoSPolicyKind.RELIABILITY or QoSPolicyKind.RELIABILITY in overridden:
                self._node.get_logger().warning(
                    f"A publisher of {topic} is not heard: its QoS does not suit the overrides."
                )
                return
            with self._lock:
                if self._open.get(topic) is subscription:
                    self._node.get_logger().info(f"A publisher of {topic} is best effort, so messages may be lost.")
                    self.close(topic)
                    self.subscribe(kind, topic, callback, reliable=False, raw=raw)

        with self._lock:
            if topic not in self._open:
                overridden = self._overridden(topic, "subscription")
                reliability = ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT
                quality = QoSProfile(depth=_DEPTH, reliability=reliability)
                events = SubscriptionEventCallbacks(incompatible_qos=give_way)
                subscription = self._create(
                    "subscription", topic, kind, topic, callback, quality, event_callbacks=events, raw=raw
                )

    def close(self, *topics: str) -> None:
        with self._lock:
            self._closed += [self._open.pop(topic) for topic in topics if topic in self._open]

    def _tend(self) -> None:
        """Their events are polled, since with Fast DDS a thread that waited on them would wake for each message."""
        with self._lock:
            events = [event for entity in self._open.values() for event in entity.event_handlers]
        run_ready_events(self._node, events)
        while self._closed:
            entity = self._closed.pop()
            self._node.destroy_publisher(entity) or self._node.destroy_subscription(entity)

    def _overridden(self, topic: str, side: str) -> list[QoSPolicyKind]:
        """Only these are declared. They are read-only, so each would fail when a dump is loaded."""
        prefix = f"qos_overrides.{self._node.resolve_topic_name(topic)}.{side}."
        given = self._node._parameter_overrides
        return [kind for name, kind in QoSPolicyKind.__members__.items() if prefix + name.lower() in given]

    def _create(self, side: str, topic: str, *arguments: Any, **options: Any) -> Any:
        options["qos_overriding_options"] = QoSOverridingOptions(self._overridden(topic, side))
        create = self._node.create_publisher if side == "publisher" else self._node.create_subscription
        try:
            self._open[topic] = create(*arguments, callback_group=self._group, **options)
        except (InvalidQosOverridesError, ParameterException, RuntimeError, ValueError) as error:
            raise SettingsError(f"qos_overrides: those of {topic} are not valid: {error}") from None
        return self._open[topic]
