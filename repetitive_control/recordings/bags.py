"""The signals in a ROS 2 bag, read through `rosbags` and put on the grid of one sensor."""

from __future__ import annotations

import dataclasses
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..settings import SettingsError
from .formats import parsing
from .grid import Grid, Samples, find_grid
from .names import find, listed
from .table import check_shape

MAX_MESSAGES = 30_000_000
_STORAGE = (".mcap", ".db3")
_JOINT_STATE = "sensor_msgs/msg/JointState"
_NO_SIGNALS = ("rcl_interfaces/", "rosbag2_", "rosgraph_", "diagnostic_", "lifecycle_", "tf2_", "visualization_")
_BULKY = ("Image", "PointCloud", "LaserScan", "CameraInfo", "OccupancyGrid", "JointTrajectory", "String")
_LONGEST_ARRAY = 64


@dataclass
class _Column:
    joint: bool = False
    received: array[int] = field(default_factory=lambda: array("q"))  # ns, on the recorder's clock
    stamps: array[int] = field(default_factory=lambda: array("q"))  # ns, or 0 with no header
    values: array[float] = field(default_factory=lambda: array("d"))

    @property
    def stamped(self) -> bool:
        return bool(np.ptp(self.stamps))

    def lag(self) -> float:
        return float(np.median(np.subtract(self.received, self.stamps))) / 1e9


def is_bag(path: Path) -> bool:
    return path.is_dir() or path.suffix in _STORAGE or path.name == "metadata.yaml"


def read_bag(path: Path, topics: Sequence[str], rate: float | None) -> tuple[Grid, dict[str, Samples]]:
    path.stat()  # so that a missing bag is reported as missing
    with parsing("a ROS 2 bag"):
        columns = _read_columns(path, topics)
    if not columns:
        raise SettingsError("holds no messages with numbers")
    leader = max(columns, key=lambda name: (columns[name].joint, columns[name].stamped, len(columns[name].values)))
    sensor = columns[leader]
    received = np.asarray(sensor.received)
    stamps = np.asarray(sensor.stamps) if sensor.stamped else received
    epoch = stamps[np.argmax(stamps != 0)]
    times = (stamps - epoch).astype(float)
    if epoch > 1e10:  # a simulated clock may well start at 0; on any other, 0 means unset
        times[stamps == 0] = np.nan
    grid = find_grid(times, 1e-9, lambda row: f"message {row + 1} of '{leader}'", rate)
    notes = grid.notes + ([] if sensor.stamped else [f"'{leader}' has no stamps, so its times of arrival are used"])
    check_shape(grid.size, len(columns))
    known = Samples.of(times, np.where(np.isnan(times), np.nan, grid.ticks))

    signals, first, last = {}, 0, grid.size - 1
    for name, column in columns.items():
        held = False
        if column.received == sensor.received and column.stamps == sensor.stamps:
            ticks = grid.ticks
        elif column.stamped and sensor.stamped and abs(column.lag() - sensor.lag()) < 1:  # the same clock
            own = (np.asarray(column.stamps) - epoch).astype(float)
            beyond = own - np.clip(own, known.ticks[0], known.ticks[-1])
            ticks = np.interp(own, known.ticks, known.values) + beyond * 1e-9 * grid.rate
        else:
            ticks, each = _answered(np.asarray(column.received), received, grid.ticks)
            held = True
            if each and ticks[0] < last and ticks[-1] > first:
                first, last = max(first, round(ticks[0])), min(last, round(ticks[-1]))
            elif not each:
                notes.append(f"'{name}' does not come once a sample; each value is held until the next")
        signals[name] = Samples.of(ticks, np.asarray(column.values), held)
    if last - first + 1 < grid.size:
        notes.append(f"samples left out where a topic had not begun or had ended: {grid.size - (last - first + 1)}")
    signals = {name: dataclasses.replace(s, ticks=s.ticks - first) for name, s in signals.items()}
    return Grid(grid.rate, last - first + 1, grid.ticks - first, notes), signals


def _answered(received: np.ndarray, sensor: np.ndarray, ticks: np.ndarray) -> tuple[np.ndarray, bool]:
    """The tick of the sample that each message follows, and whether there is one message for each sample."""
    from scipy.ndimage import median_filter

    count = np.arange(received.size)
    rows = np.searchsorted(sensor, received, side="right") - 1
    each = received.size > 2 and abs((np.ptp(rows) + 1) / received.size - 1) < 0.2
    if not each:
        return np.where(rows < 0, ticks[0] - 1, ticks[rows]), False
    # The recorder may take two topics out of order. That shifts a few messages, where a loss shifts all that follow.
    rows = count + median_filter(rows - count, 15, mode="mirror")
    inside = np.clip(rows, 0, sensor.size - 1)
    answered = ticks[inside] + (rows - inside)
    # A second answer to one sample belongs to the next, if that is missing from the bag.
    repeat = count - np.maximum.accumulate(np.where(np.r_[True, np.diff(rows) != 0], count, 0))
    room = answered + repeat < np.r_[ticks[1:], np.inf][inside] - 0.5
    return answered + repeat * room, True


def _read_columns(path: Path, topics: Sequence[str]) -> dict[str, _Column]:
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise SettingsError("reading a bag needs the rosbags package: pip install rosbags") from None

    paths = [path.parent if path.name == "metadata.yaml" else path]
    if path.is_dir() and not (path / "metadata.yaml").exists():  # the recorder was killed before it wrote one
        paths = sorted(file for file in path.iterdir() if file.suffix in _STORAGE)
        if not paths:
            raise SettingsError("is a folder, but not a bag: it has no metadata.yaml, .mcap or .db3 file")
    columns: dict[str, _Column] = defaultdict(_Column)
    # SQLite bags from before Iron carry no message definitions.
    with AnyReader(paths, default_typestore=get_typestore(Stores.LATEST)) as reader:
        present = sorted({connection.topic for connection in reader.connections})
        chosen = {find(topic, present) for topic in topics}
        connections = [
            connection
            for connection in reader.connections
            if connection.topic in chosen or not (chosen or _is_skipped(connection.msgtype, reader.typestore))
        ]
        if not connections:
            raise SettingsError(f"has no topic with signals; its topics are {listed(present) or 'none'}")
        if sum(connection.msgcount for connection in connections) > MAX_MESSAGES:
            raise SettingsError(f"holds over {MAX_MESSAGES:,} messages, the limit; choose fewer topics with --topic")
        for count, (connection, received, data) in enumerate(reader.messages(connections)):
            message = reader.deserialize(data, connection.msgtype)
            time = getattr(getattr(message, "header", None), "stamp", None)
            stamp = time.sec * 1_000_000_000 + time.nanosec if time else 0
            topic, joint = connection.topic.strip("/"), connection.msgtype == _JOINT_STATE
            for name, value in _joints(topic, message) if joint else _numbers(topic, message):
                column = columns[name]
                column.joint = joint
                column.received.append(received)
                column.stamps.append(stamp)
                column.values.append(value)
            if count % 1000 == 0:
                check_shape(0, len(columns))
                check_shape(sum(len(column.values) for column in columns.values()), 1)
    return dict(columns)


def _is_skipped(kind: str, types: Any) -> bool:
    return kind.startswith(_NO_SIGNALS) or any(word in kind for word in _BULKY) or kind not in types.fielddefs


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
            if key not in ("header", "layout") and key.islower() and not key.endswith(("covariance", "__")):
                yield from _numbers(name if key == "data" else f"{name}/{key}", item)
