"""Bags as recorders, users and power losses leave them. They are written with `rosbags`."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from repetitive_control import SettingsError
from repetitive_control.recordings.compression import zstd
from repetitive_control.recordings.signals import read_recording

rosbag2, typesys = pytest.importorskip("rosbags.rosbag2"), pytest.importorskip("rosbags.typesys")

X = np.random.default_rng(0).normal(size=600)
STATE = "control_msgs/msg/JointTrajectoryControllerState"
# The points of that message in control_msgs' history. All but the oldest go on with fields for joints of several axes.
RELEASES = {
    "galactic": ["desired", "actual", "error"],
    "early humble": ["desired", "actual", "error"],
    "humble": ["reference", "feedback", "error", "output", "desired", "actual"],
}


class Bag:
    def __init__(self, path, storage="MCAP", compression=None):
        self.store, self.connections = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE), {}
        self.writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
        if compression:
            self.writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)

    def __enter__(self):
        self.writer.open()
        return self

    def __exit__(self, *_):
        self.writer.close()

    def new(self, name, *fields):
        return next(kind for full, kind in self.store.types.items() if full.endswith(f"/{name}"))(*fields)

    def header(self, milliseconds, frame=""):
        return self.new("Header", self.new("Time", 100 + milliseconds // 1000, milliseconds % 1000 * 10**6), frame)

    def write(self, topic, milliseconds, message):
        kind = message.__msgtype__
        if topic not in self.connections:
            self.connections[topic] = self.writer.add_connection(topic, kind, typestore=self.store)
        self.writer.write(
            self.connections[topic], (100_000 + milliseconds) * 10**6, self.store.serialize_cdr(message, kind)
        )

    def joint(self, milliseconds, x):
        state = self.new("JointState", self.header(milliseconds), ["axis"], np.array([x]), np.array([]), np.array([]))
        self.write("/joint_states", milliseconds, state)

    def vector(self, topic, milliseconds, x, frame=""):
        vector = self.new("Vector3Stamped", self.header(milliseconds, frame), self.new("Vector3", x, 0.0, 0.0))
        self.write(topic, milliseconds, vector)


def joint_bag(path, *how):
    with Bag(path, *how) as bag:
        for k, x in enumerate(X):
            bag.joint(2 * k, x)
    return next(file for file in path.iterdir() if file.name != "metadata.yaml")


def positions(path):
    recording = read_recording(path, columns=["position"])
    assert recording.rate == 500
    return recording.signal("position"), recording.notes


def without_definitions(folder):
    with closing(sqlite3.connect(next(folder.glob("*.db3")))) as database:
        database.execute("DROP TABLE message_definitions")


@pytest.mark.parametrize("compression", [None, "FILE", "MESSAGE", "STORAGE"])
@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_compressed_and_renamed(tmp_path, storage, compression):
    if (storage, compression) == ("SQLITE3", "STORAGE"):
        compression = None  # SQLite has none of its own
    file = joint_bag(tmp_path / "bag", storage, compression).rename(tmp_path / "bag" / "what? 100% #1")
    for path in (file, file.parent):
        values, notes = positions(path)
        assert (values.tolist(), notes) == (X.tolist(), ())


@pytest.mark.parametrize("zeros", [False, True])
@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_cut_off(tmp_path, storage, zeros):
    file = joint_bag(tmp_path / "bag", storage)
    (file.parent / "metadata.yaml").unlink()
    content = file.read_bytes()
    end = content.index(X[400].tobytes())
    file.write_bytes(content[:end] + bytes(len(content) - end) * zeros)
    values, notes = positions(file.parent)
    assert 300 < values.size <= 450  # SQLite loses the page, which it fills from its end
    np.testing.assert_array_equal(values, X[: values.size])
    assert "cut off" in notes[0]


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_the_last_file_of_a_split_bag_had_only_begun(tmp_path, storage):
    file = joint_bag(tmp_path / "bag", storage)
    (file.parent / "metadata.yaml").unlink()
    for size in (30, 150, 4096) if storage == "SQLITE3" else (0, 30):
        (file.parent / f"later{file.suffix}").write_bytes(file.read_bytes()[:size])
        np.testing.assert_array_equal(positions(file.parent)[0], X)


def test_cut_off_while_it_was_compressed(tmp_path):
    content = joint_bag(tmp_path / "bag").read_bytes()
    packer, half = zstd().ZstdCompressor(), content.index(X[400].tobytes())
    (tmp_path / "bag.mcap.zstd").write_bytes(packer.compress(content[:half], packer.FLUSH_BLOCK))
    values, notes = positions(tmp_path / "bag.mcap.zstd")
    assert (values.tolist(), "cut off" in notes[0]) == (X[:400].tolist(), True)


@pytest.mark.parametrize("form", ["zip", "gztar"])
def test_an_archive_is_to_be_unpacked(tmp_path, form):
    folder = joint_bag(tmp_path / "bag").parent
    with pytest.raises(SettingsError, match="archive.*unpack it"):
        read_recording(shutil.make_archive(tmp_path / "sent", form, folder))


def test_a_folder_with_an_unpacked_copy(tmp_path):
    file = joint_bag(tmp_path / "bag", "MCAP", "FILE")
    (file.parent / "metadata.yaml").unlink()
    file.with_suffix("").write_bytes(zstd().decompress(file.read_bytes()))
    np.testing.assert_array_equal(positions(file.parent)[0], X)


def test_messages_that_are_only_in_the_write_ahead_log(tmp_path):
    file = joint_bag(tmp_path / "bag", "SQLITE3")
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages").fetchall()
        database.executescript("DELETE FROM messages; PRAGMA journal_mode = WAL; PRAGMA synchronous = OFF; BEGIN")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        database.execute("COMMIT")
        shutil.copytree(file.parent, tmp_path / "killed")
    np.testing.assert_array_equal(positions(tmp_path / "killed")[0], X)


@pytest.mark.parametrize("defined", [True, False])
@pytest.mark.parametrize("release", RELEASES)
def test_the_tracking_error_of_a_trajectory_controller(tmp_path, release, defined):
    points, more = RELEASES[release], RELEASES[release] * (release != "galactic")
    fields = ["std_msgs/Header header", "string[] joint_names"]
    fields += [f"trajectory_msgs/JointTrajectoryPoint {name}" for name in points]
    fields += ["string[] multi_dof_joint_names"] * bool(more)
    fields += [f"trajectory_msgs/MultiDOFJointTrajectoryPoint multi_dof_{name}" for name in more]
    with Bag(tmp_path / "bag", "SQLITE3") as bag:
        bag.store.register(typesys.get_types_from_msg("\n".join(fields), STATE))
        zero, none = bag.new("Duration", 0, 0), np.array([])
        rest = [[]] * bool(more) + [bag.new("MultiDOFJointTrajectoryPoint", [], [], [], zero)] * len(more)
        for k, x in enumerate(X[:100]):
            each = [np.array([0, x if name == "error" else 1]) for name in points]
            each = [bag.new("JointTrajectoryPoint", values, none, none, none, zero) for values in each]
            bag.write("/arm/state", 2 * k, bag.store.types[STATE](bag.header(2 * k), ["a", "b"], *each, *rest))
    if not defined:
        without_definitions(tmp_path / "bag")
    recording = read_recording(tmp_path / "bag", columns=["error/positions/1"])
    np.testing.assert_array_equal(recording.signal("error/positions/1"), X[:100])


def test_an_unknown_type_harms_only_its_own_topic(tmp_path):
    with Bag(tmp_path / "bag", "SQLITE3") as bag:
        bag.store.register(typesys.get_types_from_msg("float64 lag", "own_msgs/msg/Lag"))
        for k, x in enumerate(X):
            bag.joint(2 * k, x)
            bag.write("/own", 2 * k, bag.new("Lag", x))
    without_definitions(tmp_path / "bag")
    assert positions(tmp_path / "bag")[1] == ()
    for options in ({"columns": ["lag"]}, {"topics": ["own"]}):
        with pytest.raises(SettingsError, match="has no definition of own_msgs/msg/Lag") as refusal:
            read_recording(tmp_path / "bag", **options)
        assert "damaged" not in str(refusal.value)


def test_the_columns_that_are_asked_for_set_the_grid(tmp_path):
    with Bag(tmp_path / "bag") as bag:
        for k, x in enumerate(X):
            bag.vector("/fast", k, x)
            if k % 10 == 0:
                bag.joint(k, float(k))
            if 200 <= k < 300:
                bag.vector("/short", k, 1.0)
    for columns, rate, expected in (
        (["fast/x"], 1000, X),
        (["position"], 100, np.arange(0, 600, 10)),
        (["fast/x", "short/x"], 1000, X[199:301]),
    ):
        recording = read_recording(tmp_path / "bag", columns=columns)
        assert (recording.rate, recording.signal(columns[0]).tolist()) == (rate, expected.tolist())


def test_two_publishers_on_one_topic(tmp_path):
    with Bag(tmp_path / "bag") as bag:
        for k, x in enumerate(X):
            bag.vector("/force", 2 * k, x, "left")
            bag.vector("/force", 2 * k + 1, 9.0, "right")
    with pytest.raises(SettingsError, match="'left', 'right' alternate"):
        read_recording(tmp_path / "bag", columns=["x"])
    recording = read_recording(tmp_path / "bag", columns=["x"], where={"frame_id": "left"})
    assert (recording.rate, recording.signal("x").tolist()) == (500, X.tolist())
