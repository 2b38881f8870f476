"""Runs the two real nodes as separate processes in lockstep, and retunes the controller through its services."""

from __future__ import annotations

import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from subprocess import Popen
from typing import IO, Any

import numpy as np
import rclpy
import yaml
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64MultiArray

from ..designing.settings_files import DEFAULT_NODE
from .isolation import child, isolate

_STALLED = 40.0  # s without progress


class LockstepRig:
    def __init__(self, node: Any, executor: Any, processes: Sequence[Popen[bytes]], log: IO[bytes]) -> None:
        self._node, self._executor, self._processes, self._log = node, executor, processes, log
        self._records: list[Any] = []
        self._received = 0
        node.create_subscription(Float64MultiArray, "fake_hardware/record", self._records.append, 10_000)
        self._clients = {
            name: node.create_client(SetParametersAtomically, f"{name}/set_parameters_atomically")
            for name in (DEFAULT_NODE, "fake_hardware")
        }
        self._wait(lambda: all(client.service_is_ready() for client in self._clients.values()))

    def _wait(self, done: Callable[[], bool]) -> None:
        progress, deadline = -1, 0.0
        while not done():
            if len(self._records) != progress:
                progress, deadline = len(self._records), time.monotonic() + _STALLED
            if time.monotonic() > deadline or any(process.poll() is not None for process in self._processes):
                self._log.seek(0)
                raise RuntimeError(
                    f"the nodes stopped answering. They said:\n{self._log.read().decode(errors='replace')}"
                )
            self._executor.spin_once(timeout_sec=0.1)

    def set(self, values: Mapping[str, Any], node: str = DEFAULT_NODE) -> None:
        """Change parameters, all or none."""
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
        answers: list[Any] = []
        asked = -np.inf

        def answered() -> bool:
            nonlocal asked
            # Just after discovery a reply can be lost, and asking twice does no harm.
            if time.monotonic() - asked > 3:
                asked = time.monotonic()
                answers.append(self._clients[node].call_async(SetParametersAtomically.Request(parameters=parameters)))
            return any(answer.done() for answer in answers)

        self._wait(answered)
        result = next(answer for answer in answers if answer.done()).result().result
        if not result.successful:
            raise RuntimeError(f"{node} refused {dict(values)}: {result.reason}")

    def run(self, samples: int, sample_rate: float) -> np.ndarray:
        """Let the hardware go on for some samples. Returns its record, a row for each."""
        self._received += samples
        self.set({"simulation.duration": self._received / sample_rate}, "fake_hardware")
        self._wait(lambda: len(self._records) >= samples)
        rows = np.array([record.data for record in self._records])
        self._records.clear()
        return rows


@contextmanager
def lockstep_rig(settings: Path, changes: Mapping[str, Any]) -> Iterator[LockstepRig]:
    """Both nodes with these settings, paused at time 0, on localhost in a domain and a namespace of their own."""
    isolate()
    namespace = f"/demo_{os.getpid()}"
    paused = {"simulation.lockstep": True, "simulation.duration": 0.0, "sensor_timeout": 600.0, "autostart": True}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        overrides = {"settings_file": str(settings), **changes, **paused}
        (folder / "overrides.yaml").write_text(yaml.safe_dump({"/**": {"ros__parameters": overrides}}))
        log = stack.enter_context((folder / "log").open("a+b"))
        arguments = ["--ros-args", "-r", f"__ns:={namespace}", "--params-file", str(folder / "overrides.yaml")]
        processes = [
            stack.enter_context(child([sys.executable, "-m", f"{__package__}.{module}", *arguments], log))
            for module in ("controller_node", "fake_hardware_node")
        ]
        context = rclpy.Context()
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        stack.callback(context.try_shutdown)
        node = rclpy.create_node("demo", namespace=namespace, context=context)
        stack.callback(node.destroy_node)
        executor = SingleThreadedExecutor(context=context)
        stack.callback(executor.shutdown)
        executor.add_node(node)
        yield LockstepRig(node, executor, processes, log)
