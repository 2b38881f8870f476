"""`~/autotune/attend`, through which the verb `autotune` works on the node. If it falls silent, its run is cancelled.

A request's names are the client's own, one of `begin`, `follow` and `cancel`, and its patience in seconds. Each may be
repeated, since a reply can be lost. The reply's values are whether the run has ended, whether it has succeeded, and its
progress or summary.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

from rcl_interfaces.srv import GetParameters
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter

from .autotune_service import CANCELLED, AutotuneService, Run
from .shared_loop import SharedLoop

_MOST_CLIENTS = 100


@dataclass(eq=False)
class _Client:
    run: Run
    patience: float
    heard: float


class AttendedTuning:
    def __init__(self, node: Node, service: AutotuneService, shared: SharedLoop) -> None:
        self._service, self._shared = service, shared
        self._clients: dict[str, _Client] = {}
        node.create_service(GetParameters, "~/autotune/attend", self._on_request)
        self._timer = node.create_timer(0.1, self._tend, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._timer.cancel()

    def _on_request(self, request: GetParameters.Request, _: GetParameters.Response) -> GetParameters.Response:
        try:
            name, word, seconds = request.names
            patience = float(seconds)
        except ValueError:
            name, word, patience = "", "", math.nan
        if word in ("begin", "follow", "cancel") and 0 < patience < math.inf:
            run = self._attend(name, word, patience)
        else:
            run = Run.refused("a request has a client's name, one of begin, follow and cancel, and a patience")
        answer = run.answer.result() if run.answer.done() else None
        values = (True, answer.success, answer.message) if answer else (False, False, self._shared.autotune or "")
        return GetParameters.Response(values=[Parameter("", value=each).get_parameter_value() for each in values])

    def _attend(self, name: str, word: str, patience: float) -> Run:
        if name not in self._clients:
            # It is noted whatever the word, so that a `begin` which comes after its `cancel` starts nothing.
            unknown = "the node has no autotune of this client; it may have been started again"
            run = self._service.start() if word == "begin" else Run.refused(unknown)
            ended = [each for each, client in self._clients.items() if client.run.answer.done()]
            for old in ended[:-_MOST_CLIENTS]:
                del self._clients[old]
            self._clients[name] = _Client(run, patience, 0.0)
            self._timer.reset()
        client = self._clients[name]
        client.heard = time.monotonic()
        if word == "cancel":
            client.run.cancel(CANCELLED)
        return client.run

    def _tend(self) -> None:
        running = [client for client in self._clients.values() if not client.run.answer.done()]
        for client in running:
            if time.monotonic() - client.heard > client.patience:
                client.run.cancel(f"the node heard nothing from its client for {client.patience:g} s")
        if not running:
            self._timer.cancel()
