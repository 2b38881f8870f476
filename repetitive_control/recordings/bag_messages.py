"""The numbers in a bag's messages, decoded by `rosbags`."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from ..settings import SettingsError
from .bag_storage import Topic
from .compression import ZSTD, zstd
from .table import MAX_BYTES

JOINT_STATE = "sensor_msgs/msg/JointState"
_NO_SIGNALS = re.compile(
    r"(rcl_interfaces|rosbag2_|rosgraph_|diagnostic_|lifecycle_|tf2?_|tf/|visualization_|action).*|.*/(srv|action)/.*"
    r"|.*(Image|PointCloud2?|LaserScan|CameraInfo|OccupancyGrid|JointTrajectory|String)"
)
_NO_FIELDS = ("header", "layout", "time_from_start")
_LONGEST_ARRAY = 64
_CONTROLLER_STATE = "control_msgs/msg/JointTrajectoryControllerState"
# Its fields changed within Humble, but every release begins with the first three, and those since 2023 with all four.
_CONTROLLER_POINTS = ("reference", "feedback", "error", "output")

Decoder = Callable[[bytes], Any]


def holds_signals(topic: Topic) -> bool:
    return not _NO_SIGNALS.fullmatch(topic.kind)


def decoder(topic: Topic, first: bytes, notes: list[str]) -> Decoder:
    """Each topic has types of its own, so one that cannot be understood does no harm to the rest.

    Raises SettingsError, also if the `first` message does not fit.
    """
    if topic.serialisation not in ("cdr", "ros1"):
        raise SettingsError(f"'{topic.name}' is serialised as {topic.serialisation}, and only ROS's own form is read")
    missing = f"the bag has no definition of {topic.kind}, the type of '{topic.name}'"
    failure = f"{missing}; record it as MCAP, which stores the definitions"
    for attempt in _attempts(topic):
        try:
            decode = attempt()
            decode(_unpacked(first))
        except (SettingsError, MemoryError):
            raise
        except Exception as error:
            if topic.definition:
                failure = f"'{topic.name}' does not fit the bag's definition of {topic.kind} ({str(error)[:100]})"
            continue
        if topic.kind == _CONTROLLER_STATE and not topic.definition:
            notes.append(f"{missing}, so the fields that its releases share are read")
        return lambda data: decode(_unpacked(data))  # noqa: B023
    raise SettingsError(failure)


def _attempts(topic: Topic) -> Iterator[Callable[[], Decoder]]:
    if topic.definition:
        yield lambda: _whole(_defined(topic.kind, topic.definition), topic)
    elif topic.kind == _CONTROLLER_STATE:
        yield lambda: _controller_state(_CONTROLLER_POINTS)
        yield lambda: _controller_state(_CONTROLLER_POINTS[:3])
    # SQLite bags from before Iron carry no definitions.
    yield lambda: _whole(_standard("ROS2_HUMBLE"), topic)
    yield lambda: _whole(_standard("LATEST"), topic)


def _unpacked(data: bytes) -> bytes:
    return zstd().ZstdDecompressor().decompress(data, MAX_BYTES) if data[:4] == ZSTD else data


@cache
def _standard(release: str) -> Any:
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores[release])


def _defined(kind: str, definition: str) -> Any:
    from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

    store, types = get_typestore(Stores.EMPTY), {}
    if re.search(r"(?m)^\s*module \w+\s*{", definition):
        for part in filter(str.strip, re.split(r"={80}\nIDL: .*\n", definition)):
            types.update(get_types_from_idl(part))
    else:
        types = get_types_from_msg(definition, kind)
    store.register(types)
    return store


def _whole(store: Any, topic: Topic) -> Decoder:
    deserialise = store.deserialize_ros1 if topic.serialisation == "ros1" else store.deserialize_cdr
    return lambda data: deserialise(data, topic.kind)


def _controller_state(points: tuple[str, ...]) -> Decoder:
    """Reads the start of the message, and leaves the rest."""
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS2_HUMBLE)
    fields = ["std_msgs/Header header", "string[] joint_names"]
    fields += [f"trajectory_msgs/JointTrajectoryPoint {point}" for point in points]
    store.register(get_types_from_msg("\n".join(fields), _CONTROLLER_STATE))
    kind = store.get_msgdef(_CONTROLLER_STATE)
    return lambda data: (kind.deserialize_cdr_le if data[1] else kind.deserialize_cdr_be)(data[4:], 0, kind.cls, store)[
        0
    ]


def numbers(topic: Topic, message: Any) -> Iterator[tuple[str, float]]:
    """With the names of their columns."""
    name = topic.name.strip("/")
    return _joints(name, message) if topic.kind == JOINT_STATE else _numbers(name, message)


def _joints(topic: str, message: Any) -> Iterator[tuple[str, float]]:
    for quantity in ("position", "velocity", "effort"):
        values = getattr(message, quantity).tolist()
        for joint, value in zip(message.name or range(len(values)), values, strict=False):
            yield f"{topic}/{joint}/{quantity}", value


def _numbers(name: str, value: Any) -> Iterator[tuple[str, float]]:
    if isinstance(value, int | float):
        yield name, value
    elif isinstance(value, np.ndarray | list):
        if len(value) <= _LONGEST_ARRAY:
            for index, item in enumerate(value.tolist() if isinstance(value, np.ndarray) else value):
                yield from _numbers(f"{name}/{index}", item)
    elif dataclasses.is_dataclass(value):
        for key, item in vars(value).items():
            if key not in _NO_FIELDS and key.islower() and not key.endswith(("covariance", "__")):
                yield from _numbers(name if key == "data" else f"{name}/{key}", item)
