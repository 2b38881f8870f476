"""The ros2_control plugin as autotune's `Rig`. ros2_control/src/autotune_services.hpp is the other end."""

from __future__ import annotations

import array
import itertools
import threading
import uuid
from collections.abc import Sequence
from typing import Any

import numpy as np
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.parameter import Parameter, parameter_value_to_python

from ..designing.designer import Design
from ..export.program import Program
from ..settings import Settings
from ..tuning.recorder import Record, row_width
from ..tuning.rig import AutotuneError
from .client import Client

_MOST_VALUES = 40_000_000
_PIECE = 1 << 14  # values of a burst in one request; a large message is slow to get through a busy computer
_PAUSE = 0.02  # s between two reads of the record


class PluginRig:
    """It is its own `Recording`. A thread reads the record all the time, which tells the plugin that it is alive."""

    def __init__(self, client: Client, plugin: str, settings: Settings, timeout: float, slowdown: float = 1.0) -> None:
        """Begins the trial, or raises AutotuneError. Each side gives up on the other after `timeout`."""
        self._client, self._plugin, self._timeout, self._slowdown = client, plugin, timeout, slowdown
        self._name, self._numbers, self._ordering = uuid.uuid4().hex, itertools.count(1), threading.RLock()
        self._joints = joints = settings["joints"]
        self._rows = np.empty((_MOST_VALUES // row_width(len(joints)), row_width(len(joints))))
        self._news = threading.Condition()
        self._count = self._asked = self._settled = 0  # rows; reads; and the last read that found nothing outstanding
        self._ended = threading.Event()
        self.failure, self.progress = "", "starting"
        self.tripped: list[str] = []
        self.designs: Sequence[Design] = ()  # that were applied last
        client.service(GetParameters, f"{plugin}/autotune/record")
        self._order(angles=[settings.for_joint(joint)["phase.joint"] or joint for joint in joints], patience=timeout)
        self._reader = threading.Thread(target=self._read_on, name="record", daemon=True)
        self._reader.start()

    def cancel(self, cause: str) -> None:
        """From any thread. Raises AutotuneError if the plugin does not confirm it."""
        with self._ordering:
            if not self._ended.is_set():
                self._fail(cause)
                self._end(keep=False)

    # As a `Recording`

    def __len__(self) -> int:
        return self._count

    def excite(self, burst: np.ndarray) -> int:
        if not np.isfinite(burst).all():
            raise ValueError("an excitation must be finite")
        values, piece = np.ascontiguousarray(burst, float).ravel(), _PIECE // len(self._joints) * len(self._joints)
        for start in range(0, values.size, piece):
            self._order(burst=array.array("d", values[start : start + piece].tobytes()))
        self._catch_up()
        first = self._count
        self._order(play=True)
        return first

    def record(self, start: int = 0, stop: int | None = None) -> Record:
        return Record.of_rows(self._rows[: self._count][start:stop])

    # As a `Rig`

    @property
    def recorder(self) -> PluginRig:
        return self

    def wait(self, samples: int) -> None:
        with self._news:
            self._news.wait_for(lambda: self._count >= samples or self.failure)

    def apply(self, designs: Sequence[Design], settings: Settings) -> None:
        self._order(networks=[Program.of_design(each, self._slowdown, untuned=True).text() for each in designs])
        self.designs = designs
        self._catch_up()

    def finish(self, keep: bool) -> None:
        with self._ordering:
            if keep and self.failure:
                self.finish(keep=False)
                raise AutotuneError(self.failure)
            if not self._ended.is_set():
                try:
                    self._end(keep)
                except AutotuneError:
                    if keep:  # or else the plugin goes back by itself
                        raise

    def report(self, progress: str) -> None:
        self.progress = progress
        self._order(progress=progress)

    # The exchange

    def _end(self, keep: bool) -> None:
        self._ended.set()
        self._order(keep=keep)

    def _fail(self, cause: str) -> None:
        """The first cause stands."""
        with self._news:
            self.failure = self.failure or cause
            self._news.notify_all()

    def _silence(self) -> str:
        return f"{self._plugin} did not answer within {self._timeout:g} s"

    def _order(self, **fields: Any) -> None:
        with self._ordering:
            if self.failure and "keep" not in fields:
                raise AutotuneError(self.failure)
            order = {"client": self._name, "number": next(self._numbers), **fields}
            request = SetParametersAtomically.Request(parameters=[_field(*pair) for pair in order.items()])
            reply = self._client.call(SetParametersAtomically, f"{self._plugin}/autotune/order", request, self._timeout)
        if reply is None:
            unknown = ", so it may run the old design or the new one" if fields.get("keep") else ""
            raise AutotuneError(self._silence() + unknown)
        if not reply.result.successful:
            raise AutotuneError(reply.result.reason)

    def _catch_up(self) -> None:
        """Until the cycle has taken all orders, and the record is here up to then."""
        with self._news:
            asked = self._asked
            self._news.wait_for(lambda: self._settled > asked or self.failure)

    def _read_on(self) -> None:
        try:
            while not (self.failure or self._ended.is_set()):
                if self._read():
                    self._ended.wait(_PAUSE)
        except Exception as error:  # the procedure must not wait for ever
            self._fail(str(error) if isinstance(error, AutotuneError) else f"internal error: {error!r}")

    def _read(self) -> bool:
        """Whether that was all there is."""
        self._asked += 1
        request = GetParameters.Request(names=[self._name, str(self._count)])
        reply = self._client.call(GetParameters, f"{self._plugin}/autotune/record", request, self._timeout)
        if reply is None or len(reply.values) == 1:
            raise AutotuneError(reply.values[0].string_value if reply else self._silence())
        rows = np.reshape(reply.values[0].double_array_value, (-1, self._rows.shape[1]))
        recorded, obeyed, failure, tripped = map(parameter_value_to_python, reply.values[1:])
        if (count := self._count + len(rows)) > len(self._rows):
            raise AutotuneError(f"the record has reached {count} samples")
        self._rows[self._count : count] = rows
        self._rows[self._count : count, -2] *= self._slowdown  # the frequencies
        with self._news:
            self._count, self.tripped = count, tripped
            self._settled = self._asked if obeyed and count == recorded else self._settled
            self._news.notify_all()
        if failure:
            self._fail(failure)
        return count == recorded


def _field(name: str, value: Any) -> Any:
    kind = Parameter.Type.DOUBLE_ARRAY if isinstance(value, array.array) else None
    return Parameter(name, kind, value).to_parameter_msg()
