"""Which topics the node has, and their quality of service."""

import sys

import pytest
from rclpy.qos import ReliabilityPolicy, qos_profile_sensor_data
from ros_client import PATIENCE
from sensor_msgs.msg import Image
from servo_rig import SETTINGS, ServoRig
from std_msgs.msg import Float64MultiArray
from test_camera import image

CAMERA = SETTINGS | {"method": "none", "camera": {"measure": "spot_x"}, "setpoint": None, "sensor_timeout": 600.0}
MODES = {"joint_states", "image", "measurement_blocks", "commands", "joint_trajectory", "command_blocks"}


def in_use(client):
    node, name = client.node, ("repetitive_controller", client.node.get_namespace())
    found = node.get_publisher_names_and_types_by_node(*name) + node.get_subscriber_names_and_types_by_node(*name)
    return {topic.rpartition("/")[2] for topic, _ in found} & MODES


def reliability(client, topic):
    found = client.node.get_subscriptions_info_by_topic(client.node.resolve_topic_name(topic))
    return [each.qos_profile.reliability for each in found]


def test_it_has_the_topics_of_the_mode_in_use(start, client):
    ServoRig(start, client)
    client.wait(lambda: in_use(client) == {"joint_states", "commands"})
    assert client.set({"command_output": "trajectory", "camera.measure": "spot_x"}).successful
    client.wait(lambda: in_use(client) == {"image", "joint_trajectory"})
    assert all(map(client.transition, ("deactivate", "cleanup")))
    assert client.set({"camera.measure": "", "block.size": 5, "block.lead": 0.02, "method": "none"}).successful
    assert client.transition("configure")
    client.wait(lambda: in_use(client) == {"measurement_blocks", "command_blocks"})


def test_no_frame_of_a_reliable_publisher_is_lost(start, client):
    start(CAMERA)
    client.connect(32, "image", Image)
    assert reliability(client, "image") == reliability(client, "repetitive_controller/reference")
    assert reliability(client, "image") == [ReliabilityPolicy.RELIABLE]
    frame = image(300, 200, "rgb8", colour=[200, 0, 0], size=(480, 640))
    for _ in range(3):
        for _ in range(10):
            client.publish(500, **frame)
        client.wait(lambda: len(client.commands) == client.sample)


def test_best_effort_publishers_are_heard_too(start, client):
    start(CAMERA)
    reference = client.node.create_publisher(
        Float64MultiArray, "repetitive_controller/reference", qos_profile_sensor_data
    )
    client.connect(qos_profile_sensor_data, "image", Image)

    def publish():
        reference.publish(Float64MultiArray(data=[25.0]))
        client.publish(500, **image(24, 26))

    client.node.create_timer(0.05, publish)
    client.wait(lambda: client.commands and client.commands[-1].data[0] == 25.0)


def test_the_quality_of_service_can_be_overridden(start, client):
    def override(topic, policy, value):
        return "-p", f"qos_overrides.{client.node.resolve_topic_name(topic)}.subscription.{policy}:={value}"

    reference = "repetitive_controller/reference"
    ServoRig(
        start,
        client,
        *override("joint_states", "reliability", "reliable"),
        *override(reference, "reliability", "best_effort"),
    )
    assert reliability(client, "joint_states") == [ReliabilityPolicy.RELIABLE]
    assert reliability(client, reference) == [ReliabilityPolicy.BEST_EFFORT]
    process = start(SETTINGS, *override("joint_states", "reliability", "sometimes"))
    assert process.wait(PATIENCE) == 2
    assert "qos_overrides: those of joint_states are not valid" in process.log()


@pytest.mark.parametrize("autostart", [True, False])
def test_a_wrong_settings_path_is_said_once_and_ends_a_node_that_starts_itself(spawn, client, autostart):
    ros = [
        "-r",
        f"__ns:={client.node.get_namespace()}",
        "-p",
        "settings_file:=absent.yaml",
        "-p",
        f"autostart:={autostart}",
    ]
    process = spawn(sys.executable, "-m", "repetitive_control.ros.controller_node", "--ros-args", *ros)
    if autostart:
        assert process.wait(PATIENCE) == 2
    else:
        assert client.state() == "unconfigured"
        client.idle(1.2)
    assert process.log().count("absent.yaml: cannot be read") == 1
