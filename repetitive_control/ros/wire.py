"""The two messages of every sample as bytes. rclpy takes longer to make objects of them than the loop takes to step."""

from __future__ import annotations

import functools
import struct
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from .messages import nanoseconds

_LITTLE_ENDIAN_CDR = b"\0\1"
_MOST_LAYOUTS = 32


class Joints(NamedTuple):
    """A JointState."""

    stamp: int  # in nanoseconds
    name: Sequence[str]
    position: Sequence[float]
    velocity: Sequence[float]
    effort: Sequence[float]


class _Layout:
    """Where the numbers are in messages with the same names and lengths as one that rclpy has read."""

    def __init__(self, message: JointState) -> None:
        self._shape_format, self._numbers_format, self._size = "<2s2x", "<4x", 0
        self._shape: tuple[Any, ...] = (_LITTLE_ENDIAN_CDR,)
        self._add_numbers("i", 1)
        self._add_numbers("I", 1)
        self._add_length(length := len(message.header.frame_id.encode()) + 1)
        self._skip(length)
        self._add_length(len(message.name))
        for name in message.name:
            self._add_length(len(text := name.encode() + b"\0"))
            self._add_shape(f"{len(text)}s", text)
        self._names, self._columns, first = list(message.name), [], 2
        for column in (message.position, message.velocity, message.effort):
            self._add_length(len(column))
            if column:
                self._add_numbers("d", len(column))
            self._columns.append(slice(first, first := first + len(column)))
        self._shape_of, self._numbers_of = (
            struct.Struct(each).unpack_from for each in (self._shape_format, self._numbers_format)
        )

    def _skip(self, size: int) -> None:
        self._shape_format += f"{size}x"
        self._numbers_format += f"{size}x"
        self._size += size

    def _add_shape(self, code: str, value: Any) -> None:
        self._shape_format += code
        self._numbers_format += f"{struct.calcsize(code)}x"
        self._size += struct.calcsize(code)
        self._shape += (value,)

    def _add_length(self, length: int) -> None:
        self._skip(-self._size % 4)  # padding may hold anything
        self._add_shape("I", length)

    def _add_numbers(self, code: str, count: int) -> None:
        self._skip(-self._size % (size := struct.calcsize(code)))
        self._shape_format += f"{count * size}x"
        self._numbers_format += f"{count}{code}"
        self._size += count * size

    def read(self, data: bytes) -> Joints | None:
        """None if the message is of another shape or encoding."""
        if len(data) < 4 + self._size or self._shape_of(data) != self._shape:
            return None
        numbers, (position, velocity, effort) = self._numbers_of(data), self._columns
        stamp = numbers[0] * 1_000_000_000 + numbers[1]
        return Joints(stamp, self._names, numbers[position], numbers[velocity], numbers[effort])


class JointStateReader:
    def __init__(self) -> None:
        self._layouts: list[_Layout] = []  # one for each publisher, as a rule

    def read(self, data: bytes) -> Joints:
        """Raises ValueError for what is no JointState."""
        for layout in self._layouts:
            if joints := layout.read(data):
                return joints
        try:
            message = deserialize_message(data, JointState)
        except RuntimeError as error:
            raise ValueError(str(error)) from None
        if (layout := _Layout(message)).read(data):
            self._layouts = [layout, *self._layouts[: _MOST_LAYOUTS - 1]]
        stamp = nanoseconds(message.header.stamp)
        return Joints(stamp, message.name, message.position, message.velocity, message.effort)


@functools.cache
def _packer(count: int) -> Callable[..., Any]:
    """It starts as the middleware's own encoding does, if that ends with the numbers."""
    numbers, known = struct.Struct(f"<{count}d"), [place + 0.1 for place in range(count)]
    encoded = serialize_message(Float64MultiArray(data=known))
    if not encoded.endswith(numbers.pack(*known)):
        return lambda *values: Float64MultiArray(data=values)
    return functools.partial(struct.Struct(f"<{len(encoded) - numbers.size}s{count}d").pack, encoded)


def float_array(values: Sequence[float]) -> Any:
    """What a publisher of Float64MultiArray takes."""
    return _packer(len(values))(*values)
