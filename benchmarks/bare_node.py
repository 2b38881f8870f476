"""The least that an rclpy node can do: `python -m benchmarks.bare_node joint_states|image`."""

from __future__ import annotations

import sys
from contextlib import suppress

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Image, JointState
from std_msgs.msg import Float64MultiArray


def main(topic: str) -> None:
    rclpy.init()
    node = rclpy.create_node("bare")
    publish = node.create_publisher(Float64MultiArray, "commands", 32).publish
    quality = QoSProfile(depth=32, reliability=ReliabilityPolicy.BEST_EFFORT)  # as the controller's
    if topic == "image":  # the answer only tells that the frame has arrived
        node.create_subscription(Image, topic, lambda frame: publish(Float64MultiArray(data=[frame.width])), quality)
    else:
        node.create_subscription(JointState, topic, lambda got: publish(Float64MultiArray(data=got.position)), quality)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main(sys.argv[1])
