"""The bytes that the node reads and writes itself, against rclpy's own encoding."""

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from repetitive_control.ros import wire


def state(random, names, counts, frame=""):
    columns = (random.choice([*random.normal(size=5), np.nan, np.inf], count).tolist() for count in counts)
    message = JointState(name=names, **dict(zip(("position", "velocity", "effort"), columns, strict=True)))
    message.header.frame_id = frame
    message.header.stamp.sec, message.header.stamp.nanosec = random.integers([-5, 0], 10**9).tolist()
    return message


def check(reader, message):
    read, stamp = reader.read(serialize_message(message)), message.header.stamp
    assert (read.stamp, read.name) == (stamp.sec * 10**9 + stamp.nanosec, message.name)
    for field in ("position", "velocity", "effort"):
        np.testing.assert_array_equal(getattr(read, field), getattr(message, field))


def test_any_joint_state_is_read_and_only_the_first_of_its_shape_by_rclpy(monkeypatch):
    random, reader, slow = np.random.default_rng(0), wire.JointStateReader(), []
    monkeypatch.setattr(wire, "deserialize_message", lambda *given: slow.append(1) or deserialize_message(*given))
    for _ in range(300):
        names = ["".join(random.choice(list("abé"), random.integers(6))) for _ in range(random.integers(4))]
        shape = names, random.integers(0, 4, 3), "x" * random.integers(9)
        check(reader, state(random, *shape))
        slow.clear()
        check(reader, state(random, *shape))
        assert not slow


def test_messages_of_one_length_are_not_taken_for_each_other():
    random, reader = np.random.default_rng(0), wire.JointStateReader()
    shapes = [(names, counts) for names in (["a", "b"], ["b", "a"]) for counts in ([2, 0, 0], [0, 2, 0], [0, 0, 2])]
    for shape in 2 * shapes:
        check(reader, state(random, *shape))


def test_a_message_that_is_cut_short_is_refused():
    reader, data = wire.JointStateReader(), serialize_message(JointState(name=["a"], effort=[1.0, 2.0]))
    assert list(reader.read(data).effort) == [1, 2]
    with pytest.raises(ValueError, match="deserialize"):
        reader.read(data[:-12])


@pytest.mark.parametrize("count", [1, 2, 12])
def test_rclpy_reads_the_commands(count):
    values = np.random.default_rng(count).normal(size=count).tolist()
    assert deserialize_message(wire.float_array(values), Float64MultiArray) == Float64MultiArray(data=values)
