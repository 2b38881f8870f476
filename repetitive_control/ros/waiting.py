"""Runs callbacks with wait sets of our own, since an executor builds one anew for each message."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

from rclpy.exceptions import InvalidHandle
from rclpy.impl.implementation_singleton import rclpy_implementation as _rclpy
from rclpy.node import Node
from sensor_msgs.msg import Image, JointState


def run_ready_events(node: Node, events: Sequence[Any]) -> None:
    """Calls back for those events of publishers and subscriptions that have happened. It does not wait."""
    if not events:
        return
    with node.context.handle:
        waits = _rclpy.WaitSet(0, 0, 0, 0, 0, len(events), node.context.handle)
        for event in events:
            event.add_to_wait_set(waits)
        waits.wait(0)
        happened = [(event, event.take_data()) for event in events if event.is_ready(waits)]
    for event, data in happened:
        if data:
            event.callback(data)


class Waiter:
    """For the subscriptions and timers of one group, whose callbacks are plain functions.

    It looks for changes among them, and at `ended`, after each timer; so the group needs one that is steady.
    """

    def __init__(self, node: Node, group: Any) -> None:
        self._node, self._group = node, group

    def run(self, ended: Callable[[], bool]) -> None:
        while not ended():
            self._spin_on(*self._entities(), ended)

    def _entities(self) -> tuple[list[Any], list[Any]]:
        subscriptions, timers = (
            [entity for entity in list(entities) if entity.callback_group is self._group]
            for entities in (self._node.subscriptions, self._node.timers)
        )
        # What has arrived with a measurement is meant for it.
        return sorted(subscriptions, key=lambda each: each.msg_type in (JointState, Image)), timers

    def _spin_on(self, subscriptions: list[Any], timers: list[Any], ended: Callable[[], bool]) -> None:
        """Until there are others."""
        with ExitStack() as stack:
            try:
                for entity in (self._node.context, *subscriptions, *timers):
                    stack.enter_context(entity.handle)  # which puts off its destruction
            except InvalidHandle:
                return
            waits = _rclpy.WaitSet(len(subscriptions), 0, len(timers), 0, 0, 0, self._node.context.handle)
            inputs = [(each.handle, each.handle.pointer, each) for each in subscriptions]
            clocks = [(each.handle, each.handle.pointer, each) for each in timers]
            while True:
                waits.clear_entities()
                for handle, _, _ in inputs:
                    waits.add_subscription(handle)
                for handle, _, _ in clocks:
                    waits.add_timer(handle)
                waits.wait(-1)
                ready = waits.get_ready_entities("subscription")
                for handle, pointer, subscription in inputs:
                    if pointer in ready and (taken := handle.take_message(subscription.msg_type, subscription.raw)):
                        subscription.callback(taken[0])
                if ready := waits.get_ready_entities("timer"):
                    for handle, pointer, timer in clocks:
                        if pointer in ready and handle.is_timer_ready():  # a message may have reset it
                            handle.call_timer()
                            timer.callback()
                    if ended() or self._entities() != (subscriptions, timers):
                        return
