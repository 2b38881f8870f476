"""Round trips through nodes in processes of their own, on localhost and in a ROS domain that nothing else uses."""

from __future__ import annotations

import itertools
import json
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.serialization import serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool, Trigger

from repetitive_control import design, simulate
from repetitive_control.ros.camera import mono8_image, read_image
from repetitive_control.ros.isolation import child, isolate
from repetitive_control.ros.messages import stamp

from .measuring import BenchmarkError, Result, example, require_same

_SETTINGS, _RATE = example("galvo_harmonic"), 16000
_TRIPS, _FRAMES, _WARM_UP, _REPEATS = 3000, 800, 100, 5
_PRINT_BELT = 2174  # samples in its period
_PAUSE = 0.001  # s, in which the node that has answered goes back to waiting


@dataclass(frozen=True)
class _Side:
    command: list[str]
    messages: Sequence[Any]  # sent in turn, round and round
    expected: np.ndarray  # a row for each answer
    rate: int = _RATE


class _Client:
    """One for each node, so that the wait for an answer costs the same on both sides."""

    def __init__(self, stack: ExitStack, context: Any, namespace: str, side: _Side) -> None:
        self._side, self._log = side, stack.enter_context(tempfile.TemporaryFile("w+"))  # noqa: SIM115
        self._process = stack.enter_context(child([*side.command, "-r", f"__ns:={namespace}"], self._log))
        node = rclpy.create_node("client", namespace=namespace, context=context, start_parameter_services=False)
        self._node, self._services = node, dict[str, Any]()
        stack.callback(node.destroy_node)
        kind = type(side.messages[0])
        self._publisher = node.create_publisher(kind, "joint_states" if kind is JointState else "image", 32)
        self.answers: list[Sequence[float]] = []
        self._arrival = 0.0
        node.create_subscription(Float64MultiArray, "commands", self._on_answer, 32)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(node)
        stack.callback(self._executor.shutdown)

    def _on_answer(self, message: Float64MultiArray) -> None:
        self._arrival = time.perf_counter()
        self.answers.append(message.data)

    def connect(self) -> None:
        """A repeated stamp gets the same answer again, so the first sample can be sent until the node is up."""
        deadline = time.monotonic() + 30
        while self._send(0, patience=0.2) is None:
            if self._process.poll() is not None or time.monotonic() > deadline:
                self._log.seek(0)
                raise BenchmarkError(f"a node does not answer: {self._log.read()}")
        while self._wait(0.5):
            pass
        del self.answers[1:]

    def ask(self, kind: Any, name: str, request: Any) -> Any:
        """The future of the reply, which arrives during a trip."""
        if name not in self._services:
            self._services[name] = self._node.create_client(kind, f"repetitive_controller/{name}")
            if not self._services[name].wait_for_service(30):
                raise BenchmarkError(f"the node has no service {name}")
            self._wait(0.5)  # until it has found the client too
        return self._services[name].call_async(request)

    def trip(self, sample: int, pause: float = _PAUSE) -> float:
        time.sleep(pause)
        if (taken := self._send(sample, patience=5)) is None:
            raise BenchmarkError(f"sample {sample} got no answer")
        return taken

    def _send(self, sample: int, patience: float) -> float | None:
        message = self._side.messages[sample % len(self._side.messages)]
        message.header.stamp = stamp(10**9 + sample * 10**9 // self._side.rate)
        data = serialize_message(message)  # off the clock, where it would pull each ratio towards 1
        start = time.perf_counter()
        self._publisher.publish(data)
        return self._arrival - start if self._wait(patience) else None

    def _wait(self, patience: float) -> bool:
        count, deadline = len(self.answers), time.monotonic() + patience
        while len(self.answers) == count and time.monotonic() < deadline:
            self._executor.spin_once(timeout_sec=patience)
        return len(self.answers) > count


@contextmanager
def _connected(*sides: _Side) -> Iterator[list[_Client]]:
    isolate()
    with ExitStack() as stack:
        context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=rclpy.SignalHandlerOptions.NO)
        stack.callback(context.try_shutdown)
        clients = [_Client(stack, context, f"/side_{place}", side) for place, side in enumerate(sides)]
        for client in clients:
            client.connect()
        yield clients


def _round_trips(*sides: _Side) -> np.ndarray:
    """A row of times for each side. They take turns message by message."""
    with _connected(*sides) as clients:
        times = [[client.trip(sample) for client in clients] for sample in range(1, len(sides[0].expected))]
    for client, side in zip(clients, sides, strict=True):
        require_same("a node's answers and those computed offline", np.array(client.answers), side.expected, 1e-9)
    return np.transpose(times[_WARM_UP:])


def _controller(changes: Mapping[str, Any], settings: Path = _SETTINGS) -> list[str]:
    # The first node waits while the second starts, which must not count as a stale sensor.
    parameters = (
        f"{name}:={json.dumps(value)}" for name, value in {"autostart": True, "sensor_timeout": 60.0, **changes}.items()
    )
    start = [sys.executable, "-m", "repetitive_control", "run", str(settings), "--ros-args"]
    return start + [word for parameter in parameters for word in ("-p", parameter)]


def _bare(topic: str) -> list[str]:
    return [sys.executable, "-m", "benchmarks.bare_node", topic, "--ros-args"]


def _galvos(count: int) -> _Side:
    """It replays a simulated closed loop, so that the node's guard sees a loop that converges."""
    run, names = simulate(design(_SETTINGS), _TRIPS / _RATE), [f"joint_{place}" for place in range(count)]
    messages = [JointState(name=names, position=[value] * count) for value in run.measurement.tolist()]
    return _Side(_controller({"joints": names}), messages, np.tile(run.command[:, None], count))


def round_trip() -> Iterator[Result]:
    galvo = _galvos(1)
    echoes = np.array([message.position for message in galvo.messages])
    times = _round_trips(galvo, _Side(_bare("joint_states"), galvo.messages, echoes))
    for name, share, target in (("median", 0.5, 1.0), ("99th percentile", 0.99, 1.2)):
        ours, theirs = np.quantile(times, share, axis=1)
        yield Result(f"The node's round trip, {name}", "a bare rclpy echo", ours, theirs, target)


def _retune(changes: Mapping[str, Any]) -> tuple[Any, str, Any]:
    parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in changes.items()]
    return SetParametersAtomically, "set_parameters_atomically", SetParametersAtomically.Request(parameters=parameters)


def _hold_ups(side: _Side, calls: Sequence[tuple[Any, str, Any]], between: int) -> tuple[np.ndarray, float]:
    """For each call, by how much the longest trip during it exceeds the longest of as many before it; and a usual trip.

    The trips follow each other at once, so that a hold-up cannot fall between two. Medians over the repeats leave out
    what the computer adds now and then.
    """
    samples, excess, usual = itertools.count(1), np.empty((_REPEATS, len(calls))), []
    with _connected(side) as (client,):
        for repeat, place in np.ndindex(excess.shape):
            before = [client.trip(next(samples), 0) for _ in range(between)]
            reply, during, deadline = client.ask(*calls[place]), [], time.monotonic() + 60
            while not reply.done() and time.monotonic() < deadline:
                during.append(client.trip(next(samples), 0))
            result = getattr(reply.result(), "result", reply.result())
            if not (getattr(result, "successful", False) or getattr(result, "success", False)):
                raise BenchmarkError(f"{calls[place][1]} was answered with {result}")
            excess[repeat, place] = max(during) - max(before[-len(during) :])
            usual += [client.trip(next(samples)) for _ in range(_WARM_UP // 4)]
    return np.median(excess, axis=0).clip(1e-9), float(np.median(usual))


def hold_up() -> Iterator[Result]:
    services = [(SetBool, "freeze", SetBool.Request(data=frozen)) for frozen in (True, False)]
    services.append((Trigger, "reset", Trigger.Request()))
    for what, name, changes, other, between in (
        ("galvo", "galvo_harmonic", {}, "classic", 400),
        (f"belt, N = {_PRINT_BELT}", "belt_classic", {"fundamental": 500 / _PRINT_BELT}, "harmonic", _PRINT_BELT + 100),
    ):
        made = design(example(name), changes)
        run = simulate(made, _TRIPS / made.sample_rate)
        messages = [JointState(name=made.settings["joints"], position=[value]) for value in run.measurement.tolist()]
        # The replay does not answer the new commands, which the guard would take for a plant that has changed.
        command = _controller({**changes, "guard": False}, example(name))
        side = _Side(command, messages, run.command, round(made.sample_rate))
        retunes = [_retune({"method": method}) for method in (other, made.method)]
        held, usual = _hold_ups(side, retunes + services, between)
        yield Result(f"The longest that a retune holds up the loop, {what}", "one round trip", held[:2].max(), usual, 1)
        yield Result("The same for a freeze or a reset", "one round trip", held[2:].max(), usual, 1)


def joints() -> Iterator[Result]:
    ours, theirs = np.median(_round_trips(_galvos(12), _galvos(1)), axis=1)
    yield Result("12 joints in one node, median", "1 joint", ours, theirs, 1.3)


def frame() -> Iterator[Result]:
    # The spot does not answer the commands, which the guard would take for a plant that has changed.
    changes = {"camera.measure": "spot_x", "camera.scale": 1e-4, "guard": False}
    made, noise, (rows, columns) = design(_SETTINGS, changes), np.random.default_rng(0), np.ogrid[:480, :640]
    centres = 319.5 + 5 * np.cos(np.arange(8) * np.pi / 4)
    spots = (200 * np.exp(-((rows - 240) ** 2 + (columns - centre) ** 2) / 32) for centre in centres)
    images = [mono8_image((spot + noise.normal(20, 2, spot.shape)).astype(np.uint8)) for spot in spots]
    measurements, controller = [read_image(image, [made.settings])[0] for image in images], made.controller()
    commands = np.array([[controller.step(measurements[sample % len(images)])] for sample in range(_FRAMES)])
    sides = _Side(_controller(changes), images, commands), _Side(_bare("image"), images, np.full((_FRAMES, 1), 640))
    ours, theirs = np.median(_round_trips(*sides), axis=1)
    yield Result("A 640 × 480 frame to a command, median", "a bare rclpy node that receives it", ours, theirs, 1.5)
