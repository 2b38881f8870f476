"""Gives new networks to the ros2_control plugin, through its parameters."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from typing import Any

import rclpy
from rcl_interfaces.msg import Parameter, ParameterType, ParameterValue
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.exceptions import NameValidationException
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.validate_full_topic_name import validate_full_topic_name

from ..settings import SettingsError

_STRUCTURE = ["joints", "state_interface", "command_interface"]


def send_networks(controller: str, networks: Mapping[str, str], interfaces: tuple[str, str], timeout: float) -> None:
    """`networks` are texts by joint, made for a state and a command interface.

    Raises RuntimeError if the plugin refuses them or does not answer.
    """
    name = "/" + controller.strip("/")
    try:
        validate_full_topic_name(f"{name}/get_parameters", is_service=True)
    except NameValidationException:
        raise SettingsError(f"--controller {controller}: is not a node's name") from None
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    try:
        node = rclpy.create_node(f"repetitive_send_{os.getpid()}", context=context, start_parameter_services=False)
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(node)
        try:
            _exchange(node, executor, name, networks, interfaces, timeout)
        finally:
            executor.shutdown()
            node.destroy_node()
    finally:
        context.try_shutdown()


def _exchange(
    node: Any, executor: Any, name: str, networks: Mapping[str, str], interfaces: tuple[str, str], timeout: float
) -> None:
    def call(client: Any, request: Any, patience: float) -> Any:
        future = client.call_async(request)
        executor.spin_until_future_complete(future, timeout_sec=patience)
        return future.result() if future.done() else None

    getter = node.create_client(GetParameters, f"{name}/get_parameters")
    setter = node.create_client(SetParametersAtomically, f"{name}/set_parameters_atomically")
    deadline, answer, patience = time.monotonic() + timeout, None, 1.0
    while answer is None:
        if (left := deadline - time.monotonic()) <= 0:
            raise RuntimeError(
                f"{name} did not answer within {timeout:g} s, and nothing was sent. Check --controller and "
                "ROS_DOMAIN_ID, and that `ros2 control list_controllers` shows it"
            )
        # Asked again, because an answer is lost if the plugin has not discovered this node yet.
        if all(client.wait_for_service(min(left, 0.2)) for client in (getter, setter)):
            answer = call(getter, GetParameters.Request(names=_STRUCTURE), min(left, patience))
            patience *= 2

    # A text does not name its joint, and a design is certified only for the joint and the interfaces it was made for.
    if len(answer.values) < len(_STRUCTURE) or not (joints := list(answer.values[0].string_array_value)):
        raise RuntimeError(f"{name} has no joints or no interfaces, so it is not the plugin. Nothing was sent")
    if sorted(joints) != sorted(networks):
        raise RuntimeError(f"{name} controls {joints}, but the settings are for {list(networks)}. Nothing was sent")
    measured, commanded = (value.string_value for value in answer.values[1:])
    for verb, own, setting, wanted in (
        ("measures", measured, "state_interface", interfaces[0]),
        ("commands", commanded or measured, "command_interface", interfaces[1]),
    ):
        if own != wanted:
            raise RuntimeError(f"{name} {verb} {own}, but the settings' {setting} is {wanted}. Nothing was sent")

    texts = ParameterValue(type=ParameterType.PARAMETER_STRING_ARRAY, string_array_value=[networks[j] for j in joints])
    answer = call(
        setter, SetParametersAtomically.Request(parameters=[Parameter(name="networks", value=texts)]), timeout
    )
    if answer is None:
        raise RuntimeError(f"{name} did not confirm within {timeout:g} s. It may run the old design or the new one")
    if not answer.result.successful:
        raise RuntimeError(f"{name} refused the design: {answer.result.reason or 'it gave no reason'}")
