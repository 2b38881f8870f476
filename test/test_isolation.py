"""The environment that keeps a demo's nodes on this machine."""

import os

import pytest

from repetitive_control.ros.isolation import isolate


@pytest.mark.parametrize(("distribution", "switch"), [("humble", "1"), ("jazzy", None), ("", None)])
def test_each_distribution_gets_the_switch_that_it_knows(monkeypatch, distribution, switch):
    monkeypatch.setattr(os, "environ", {"ROS_DISTRO": distribution, "ROS_LOCALHOST_ONLY": "0"})
    isolate()
    assert (os.environ.get("ROS_LOCALHOST_ONLY"), os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"]) == (switch, "LOCALHOST")
