"""The signals in a bag, put on the grid of one of them."""

from __future__ import annotations

from array import array
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..settings import SettingsError
from .alignment import Alignment
from .bag_messages import JOINT_STATE, Decoder, decoder, holds_signals, numbers
from .bag_storage import Topic, messages
from .errors import library, parsing
from .grid import Grid, Samples, find_grid
from .names import could_mean, find, find_column, listed
from .request import Request
from .rows import EVERY_ROW, check_turns
from .table import Labels, check_shape

MAX_MESSAGES = 30_000_000
_GLANCE = 100  # messages of a topic that tell whether it has a wanted column
_FRAME = "frame_id"


@dataclass
class _Column:
    topic: Topic
    received: array[int] = field(default_factory=lambda: array("q"))  # ns, on the recorder's clock
    stamps: array[int] = field(default_factory=lambda: array("q"))  # ns, or 0 with no header
    frames: array[int] = field(default_factory=lambda: array("i"))
    values: array[float] = field(default_factory=lambda: array("d"))

    @property
    def stamped(self) -> bool:
        return bool(np.ptp(self.stamps))

    def lag(self) -> float:
        return float(np.median(np.subtract(self.received, self.stamps))) / 1e9

    def sort(self) -> None:
        order = np.argsort(self.received, kind="stable")
        for part in (self.received, self.stamps, self.frames, self.values):
            np.asarray(part)[:] = np.asarray(part)[order]


def read_bag(path: Path, request: Request) -> tuple[Grid, dict[str, Samples]]:
    path.stat()  # so that a missing bag is reported as missing
    library("rosbags.highlevel", "rosbags", "a ROS bag")
    if request.part is not None or request.where.keys() - {_FRAME}:
        raise SettingsError(f"in a bag, only --topic and --where {_FRAME}=NAME choose among the messages")
    reader = _Reader(request)
    with parsing("a bag"):
        reader.read(path)
    columns = reader.chosen()
    for column in columns.values():
        column.sort()

    def rank(name: str) -> tuple[bool, bool, int]:
        return columns[name].topic.kind == JOINT_STATE, columns[name].stamped, len(columns[name].values)

    leader = next(iter(columns)) if request.wanted else max(columns, key=rank)
    if not request.where:
        sensor = columns[leader]
        check_turns(
            _FRAME, Labels(np.asarray(sensor.frames), list(reader.frames)), np.asarray(sensor.received), surely=True
        )
    aligned = _aligned(columns, leader, request)
    aligned.notes += reader.notes + [note for name in columns for note in reader.topic_notes[columns[name].topic.name]]
    return aligned.finished()


def _aligned(columns: dict[str, _Column], leader: str, request: Request) -> Alignment:
    sensor = columns[leader]
    received = np.asarray(sensor.received)
    stamps = np.asarray(sensor.stamps) if sensor.stamped else received
    epoch = stamps[np.argmax(stamps != 0)]
    times = (stamps - epoch).astype(float)
    if epoch > 1e10:  # a simulated clock may well start at 0; on any other, 0 means unset
        times[stamps == 0] = np.nan
    grid = find_grid(times, 1e-9, lambda row: f"message {row + 1} of '{leader}'", request.rate)
    aligned = Alignment(grid.counted() if request.commands else grid)
    aligned.notes += [f"'{leader}' has no stamps, so its times of arrival are used"] * (not sensor.stamped)
    check_shape(aligned.grid.size, len(columns))
    measured = {find_column(wanted, columns) for wanted in request.columns}
    for name, column in columns.items():
        values, arrivals = np.asarray(column.values), (np.asarray(column.received) - received[0]) / 1e9
        if column.received == sensor.received and column.stamps == sensor.stamps:
            aligned.add_simultaneous(name, values)
        elif column.stamped and sensor.stamped and abs(column.lag() - sensor.lag()) < 1:  # the same clock
            own = (np.asarray(column.stamps) - epoch) / 1e9
            aligned.add_measured(name, own, times / 1e9, values, cuts=bool(request.wanted))
        elif name in measured:
            aligned.add_measured(name, arrivals, (received - received[0]) / 1e9, values, cuts=True)
        else:
            aligned.add_command(name, arrivals, (received - received[0]) / 1e9, values)
    return aligned


class _Reader:
    """Collects, in one pass, every column that the request could mean."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._columns: dict[str, _Column] = {}
        self._seen: dict[str, bool] = {}  # each column's name, and whether it is collected
        self._decoders: dict[Topic, Decoder | None] = {}
        self._counts: Counter[str] = Counter()  # of the messages that were decoded
        self._needed: set[str] = set()  # the topics of the collected columns
        self._unreadable: dict[str, str] = {}
        self.frames: dict[str, int] = {}
        self.notes: list[str] = []
        self.topic_notes: dict[str, list[str]] = {}

    def read(self, path: Path) -> None:
        frame = self._request.where.get(_FRAME, EVERY_ROW)
        for count, (topic, received, message) in enumerate(self._decoded(path), 1):
            header = getattr(message, "header", None)
            time, own = getattr(header, "stamp", None), getattr(header, _FRAME, "")
            code = self.frames.setdefault(own, len(self.frames))
            if header and frame not in (EVERY_ROW, own):
                continue
            stamp = time.sec * 1_000_000_000 + time.nanosec if time else 0
            for name, value in numbers(topic, message):
                if column := self._columns.get(name) or self._begun(name, topic):
                    column.received.append(received)
                    column.stamps.append(stamp)
                    column.frames.append(code)
                    column.values.append(value)
            if count % 1000 == 0:
                check_shape(0, len(self._columns))
                check_shape(sum(len(column.values) for column in self._columns.values()), 1)
            if count > MAX_MESSAGES:
                raise SettingsError(
                    f"holds over {MAX_MESSAGES:,} messages, the limit; choose fewer topics with --topic"
                )
        if frame not in (EVERY_ROW, *self.frames):
            raise SettingsError(
                f"--where: no message has the {_FRAME} '{frame}'; the choices are {listed(self.frames)}"
            )

    def _decoded(self, path: Path) -> Iterator[tuple[Topic, int, Any]]:
        with closing(messages(path, self.notes)) as stored:
            for topic, received, data in stored:
                if topic not in self._decoders:
                    self._decoders[topic] = self._decoder(topic, data)
                # The columns of a JointState are named in its messages, so any of them may bring a new one.
                is_open = self._counts[topic.name] < _GLANCE or topic.kind == JOINT_STATE
                if (decode := self._decoders[topic]) and (is_open or topic.name in self._needed):
                    self._counts[topic.name] += 1
                    try:
                        message = decode(data)
                    except Exception as error:
                        self._unreadable[topic.name] = f"a message of '{topic.name}' cannot be decoded ({error})"
                        self._decoders[topic] = None
                        self.topic_notes[topic.name].append(f"{self._unreadable[topic.name]}; the rest is left out")
                    else:
                        yield topic, received, message

    def _decoder(self, topic: Topic, first: bytes) -> Decoder | None:
        notes, topics = self.topic_notes.setdefault(topic.name, []), self._request.topics
        if any(could_mean(wanted, topic.name) for wanted in topics) if topics else holds_signals(topic):
            try:
                return decoder(topic, first, notes)
            except SettingsError as error:
                self._unreadable[topic.name] = str(error)
        return None

    def _begun(self, name: str, topic: Topic) -> _Column | None:
        if name not in self._seen:
            wanted = self._request.wanted
            self._seen[name] = not wanted or any(could_mean(each, name) for each in wanted)
            if self._seen[name]:
                self._columns[name] = _Column(topic)
                self._needed.add(topic.name)
        return self._columns.get(name)

    def chosen(self) -> dict[str, _Column]:
        """In the order in which they were asked for."""
        present = sorted(self.topic_notes)
        if not present:
            raise SettingsError("; ".join(["holds no messages", *self.notes]))
        topics = {find(topic, present) for topic in self._request.topics} or set(present)
        columns = {name: column for name, column in self._columns.items() if column.topic.name in topics}
        causes = [cause for topic, cause in self._unreadable.items() if topic in topics][:5]
        if not self._seen or not (columns or self._request.wanted):
            raise SettingsError("; ".join(causes) or f"has no topic with signals; its topics are {listed(present)}")
        names = [name for name, collected in self._seen.items() if name in columns or not collected]
        try:
            asked = [find_column(wanted, names) for wanted in self._request.wanted]
        except SettingsError as error:
            raise SettingsError("; ".join([str(error), *causes])) from None
        return {name: columns[name] for name in asked} or columns
