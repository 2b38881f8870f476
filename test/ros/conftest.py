import functools
import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
import yaml
from common import ROOT
from forking import COMMAND, NODES, forked

from repetitive_control.ros.isolation import child, isolate

os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"
isolate()


def pytest_pycollect_makemodule(module_path, parent):
    if not importlib.util.find_spec("rclpy"):
        pytest.skip("rclpy cannot be imported; source ROS or run `make test`")


@pytest.fixture(scope="session")
def context():
    import rclpy

    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=rclpy.SignalHandlerOptions.NO)
    yield context
    context.try_shutdown()


@pytest.fixture(scope="session")
def workspace(tmp_path_factory):
    """Builds packages with colcon, and gives the start of a command that runs with them sourced."""

    @functools.cache
    def build(*paths):
        if not (shutil.which("colcon") and shutil.which("ros2")):
            pytest.skip("the colcon and ros2 commands are not on the path")
        folder = tmp_path_factory.mktemp("workspace")
        shutil.copytree(
            ROOT, folder / "src/package", ignore=shutil.ignore_patterns(".*", "*.so", "build", "*.egg-info")
        )
        options = ["--base-paths", *paths, "--cmake-args", "-DBUILD_TESTING=OFF"]
        subprocess.run(["colcon", "build", *options], cwd=folder, check=True, timeout=1800)
        return ["bash", "-c", f'source {shlex.quote(str(folder))}/install/local_setup.bash && exec "$@"', "bash"]

    return build


@pytest.fixture
def sourced(workspace):
    return workspace("src/package", "src/package/ros2_control")


@pytest.fixture
def robot(sourced, spawn, client, tmp_path):
    from mock_robot import Robot

    return Robot(sourced, spawn, client, tmp_path)


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def client(context, stack, tmp_path):
    from ros_client import Client

    client = Client(context, f"/test_{os.getpid()}_{abs(hash(tmp_path))}")
    stack.callback(client.close)
    return client


@pytest.fixture
def spawn(stack, tmp_path):
    """Starts a process that the test reaps, or forks the `main` of a module. Its `log()` is what it has printed."""

    def spawn(*command, main=None):
        words, path = [str(word) for word in command], tmp_path / f"{len(list(tmp_path.iterdir()))}.log"
        stack.callback(lambda: print(path.read_text()))
        output = stack.enter_context(path.open("w"))
        process = stack.enter_context(forked(main, words, path) if main else child(words, output))
        process.log = path.read_text
        return process

    return spawn


@pytest.fixture
def verb(client, spawn):
    """Starts a verb on the controller in the client's namespace."""
    controller = f"{client.node.get_namespace()}/repetitive_controller"
    return lambda *words, timeout=120: spawn(*words, "--controller", controller, "--timeout", timeout, main=COMMAND)


@pytest.fixture
def start(client, spawn, tmp_path):
    """Starts the controller with the `run` verb, or the fake hardware, in the client's namespace.

    `afresh` gives it an interpreter of its own, which starts and ends as a user's does.
    """

    def start(settings, *arguments, node="controller", namespace=None, afresh=False):
        if isinstance(settings, dict):
            path = tmp_path / f"{node}.yaml"
            path.write_text(yaml.safe_dump({"/**": {"ros__parameters": settings}}))
            settings = path
        ros = ["--ros-args", "-r", f"__ns:={namespace or client.node.get_namespace()}", *arguments]
        if node == "controller":
            words, module, main = ["run", settings, *ros], "repetitive_control", COMMAND
        else:
            words, module, main = [*ros, "-p", f"settings_file:={settings}"], NODES[node], NODES[node]
        return spawn(sys.executable, "-m", module, *words) if afresh else spawn(*words, main=main)

    return start
