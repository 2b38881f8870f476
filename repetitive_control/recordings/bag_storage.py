"""The messages of a bag, still serialised. Files are told by their content, so they may have been renamed."""

from __future__ import annotations

import re
import shutil
import sqlite3
import struct
import tempfile
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from ..settings import SettingsError
from . import mcap
from .compression import first_bytes, unpacked
from .errors import library

_SQLITE, _ROS1 = b"SQLite format 3\0", b"#ROSBAG V"
_MARKS = (mcap.MAGIC, _SQLITE, _ROS1)
_ENDINGS = (".mcap", ".db3", ".bag")


@dataclass(frozen=True, eq=False)
class Topic:
    name: str
    kind: str  # such as sensor_msgs/msg/JointState
    serialisation: str  # cdr or ros1
    definition: str = ""  # as .msg or IDL text, if the bag has it


Message = tuple[Topic, int, bytes]  # with its time of arrival, in ns


def is_bag(path: Path) -> bool:
    if path.is_dir() or path.name == "metadata.yaml" or path.suffix in _ENDINGS:
        return True
    return path.is_file() and first_bytes(path).startswith(_MARKS)


def messages(path: Path, notes: list[str]) -> Generator[Message]:
    """In the order of storage. A file that is cut off gives what it has, and a note."""
    for file in _files(path):
        count = 0
        with unpacked(file, partly=True) as plain:
            start = first_bytes(plain)
            if not start.startswith(_MARKS):
                raise SettingsError("is not a bag: it is neither MCAP, SQLite nor from ROS 1" if start else "is empty")
            read = (
                _from_mcap
                if start.startswith(mcap.MAGIC)
                else _from_sqlite
                if start.startswith(_SQLITE)
                else _from_ros1
            )
            try:
                for message in read(plain):
                    count += 1
                    yield message
            except EOFError:
                notes.append(f"{file.name} is cut off; its first {count} messages are read")


def _files(path: Path) -> list[Path]:
    """Of a folder, all that hold messages. Its metadata.yaml may be missing, or outdated by renaming."""
    folder = path.parent if path.name == "metadata.yaml" else path
    if not folder.is_dir():
        return [path]
    found = {file.name: file for file in folder.iterdir() if file.is_file() and first_bytes(file).startswith(_MARKS)}
    if (metadata := folder / "metadata.yaml").is_file():  # it tells the bag's own files from copies beside them
        listed = set(re.findall(r"[^/\s'\"]+\.(?:mcap|db3)(?:\.zstd)?", metadata.read_text("latin-1")))
        found = {name: found[name] for name in listed} if listed and listed <= found.keys() else found
    if not found:
        raise SettingsError("is a folder, but not a bag: it has no MCAP, SQLite or ROS 1 file")
    files = [
        file for file in found.values() if not (file.suffix and file.stem in found)
    ]  # not both x.mcap and x.mcap.zstd
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name))


def _from_mcap(path: Path) -> Iterator[Message]:
    schemas: dict[int, tuple[str, str]] = {}
    topics: dict[int, Topic] = {}
    with path.open("rb") as file:
        for record, content in mcap.records(file):
            if record == mcap.MESSAGE:
                channel, _, received = struct.unpack_from("<HIQ", content)
                yield topics[channel], received, content[22:]
            elif record == mcap.SCHEMA:
                kind, _, definition = mcap.strings(content, 2, 3)
                schemas[struct.unpack_from("<H", content)[0]] = kind, definition
            elif record == mcap.CHANNEL:
                (channel, schema), (name, serialisation) = (
                    struct.unpack_from("<HH", content),
                    mcap.strings(content, 4, 2),
                )
                kind, definition = schemas.get(schema, ("", ""))
                kind = kind.replace("/", "/msg/") if kind.count("/") == 1 else kind
                topics.setdefault(channel, Topic(name, kind, serialisation, definition))


def _from_sqlite(path: Path) -> Iterator[Message]:
    with ExitStack() as stack:
        address = f"{path.absolute().as_uri()}?immutable=1"
        if (log := path.with_name(f"{path.name}-wal")).is_file():  # SQLite merges it into a copy, not into the user's
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            shutil.copyfile(log, Path(folder) / "bag-wal")
            address = shutil.copyfile(path, Path(folder) / "bag").as_uri()
        database = stack.enter_context(closing(sqlite3.connect(address, uri=True)))
        database.execute("PRAGMA writable_schema = ON")  # without it, a file that is cut off does not even open
        try:
            yield from _rows(database)
        except (sqlite3.DatabaseError, KeyError):  # the missing end of a page reads as rows of nothing
            raise EOFError from None


def _rows(database: sqlite3.Connection) -> Iterator[Message]:
    tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
    if not tables:
        raise EOFError
    if not tables >= {"topics", "messages"}:
        raise SettingsError("is an SQLite database, but not a bag")
    query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
    definitions = dict(database.execute(query)) if "message_definitions" in tables else {}
    query = "SELECT id, name, type, serialization_format FROM topics"
    topics = {
        key: Topic(name, kind, form, definitions.get(kind, "")) for key, name, kind, form in database.execute(query)
    }
    for key, received, data in database.execute("SELECT topic_id, timestamp, data FROM messages"):
        yield topics[key], received, data


def _from_ros1(path: Path) -> Iterator[Message]:
    rosbag1 = library("rosbags.rosbag1", "rosbags", "a ROS 1 bag")
    try:
        with rosbag1.Reader(path) as reader:
            topics = {each.id: Topic(each.topic, each.msgtype, "ros1", each.msgdef.data) for each in reader.connections}
            for connection, received, data in reader.messages():
                yield topics[connection.id], received, data
    except rosbag1.ReaderError as error:
        raise SettingsError(
            f"is a ROS 1 bag that cannot be read ({error}); `rosbag reindex` mends one that was cut off"
        ) from None
