"""Gives new networks to the ros2_control plugin, through its parameters."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from rcl_interfaces.msg import Parameter, ParameterType, ParameterValue
from rcl_interfaces.srv import GetParameters, SetParametersAtomically

from .client import Client, connected, full_name

_STRUCTURE = ["joints", "state_interface", "command_interface"]


@dataclass(frozen=True)
class Structure:
    """What a plugin is configured with, and no network can change."""

    name: str
    joints: list[str]
    interfaces: tuple[str, str]  # what it measures and what it commands

    def require(self, joints: Collection[str], interfaces: tuple[str, str]) -> None:
        """A text does not name its joint, and a design is certified only for what it was made for."""
        if not self.joints:
            raise RuntimeError(f"{self.name} has no joints or no interfaces, so it is not the plugin. Nothing was sent")
        if sorted(joints) != sorted(self.joints):
            raise RuntimeError(
                f"{self.name} controls {self.joints}, but the settings are for {list(joints)}. Nothing was sent"
            )
        names = zip(("measures", "commands"), _STRUCTURE[1:], self.interfaces, interfaces, strict=True)
        for verb, setting, own, wanted in names:
            if own != wanted:
                raise RuntimeError(
                    f"{self.name} {verb} {own}, but the settings' {setting} is {wanted}. Nothing was sent"
                )


def read_parameters(client: Client, name: str, parameters: list[str], timeout: float) -> list[Any]:
    """As messages. There are none if one is missing."""
    answer = client.call(GetParameters, f"{name}/get_parameters", GetParameters.Request(names=parameters), timeout)
    if answer is None:
        raise RuntimeError(
            f"{name} did not answer within {timeout:g} s, and nothing was sent. Check --controller and "
            "ROS_DOMAIN_ID, and that `ros2 control list_controllers` shows it"
        )
    return list(answer.values)


def read_structure(client: Client, name: str, timeout: float) -> Structure:
    values = read_parameters(client, name, _STRUCTURE, timeout)
    if len(values) < len(_STRUCTURE):
        return Structure(name, [], ("", ""))
    measured, commanded = (value.string_value for value in values[1:])
    return Structure(name, list(values[0].string_array_value), (measured, commanded or measured))


def send_networks(controller: str, networks: Mapping[str, str], interfaces: tuple[str, str], timeout: float) -> None:
    """`networks` are texts by joint, made for a state and a command interface.

    Raises RuntimeError if the plugin refuses them or does not answer.
    """
    name = full_name(controller)
    setter = SetParametersAtomically, f"{name}/set_parameters_atomically"
    with connected("send") as client:
        client.service(*setter)  # so that it is discovered meanwhile
        structure = read_structure(client, name, timeout)
        structure.require(networks, interfaces)
        texts = [networks[joint] for joint in structure.joints]
        value = ParameterValue(type=ParameterType.PARAMETER_STRING_ARRAY, string_array_value=texts)
        request = SetParametersAtomically.Request(parameters=[Parameter(name="networks", value=value)])
        answer = client.call(*setter, request, timeout, repeat=False)
    if answer is None:
        raise RuntimeError(f"{name} did not confirm within {timeout:g} s. It may run the old design or the new one")
    if not answer.result.successful:
        raise RuntimeError(f"{name} refused the design: {answer.result.reason or 'it gave no reason'}")
