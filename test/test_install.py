import importlib.util
import os
import shutil
import subprocess
import sys

import pytest
from common import ROOT


@pytest.mark.skipif(not importlib.util.find_spec("rclpy"), reason="the demo needs rclpy")
def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path):
    source, prefix = tmp_path / "source", tmp_path / "prefix"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "*.so", "build", "*.egg-info"))
    pip = [sys.executable, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, source], check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    subprocess.run([*pip, "install", "--no-deps", "--ignore-installed", "--prefix", prefix, wheel], check=True)
    shutil.rmtree(source)
    assert os.access(next(prefix.rglob("lib/repetitive_control/controller")), os.X_OK)
    assert list(prefix.rglob("share/repetitive_control/launch/galvo.launch.py"))

    packages = next(prefix.rglob("*-packages"))
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(packages), os.environ.get("PYTHONPATH", "")])}
    where = "from repetitive_control.designing.examples import example; print(example('x'))"
    found = subprocess.check_output([sys.executable, "-c", where], cwd=tmp_path, env=environment, text=True)
    assert found.startswith(str(prefix))
    demo = ["timeout", "-s", "KILL", "150", next(prefix.rglob("bin/repetitive-control")), "demo", "stage"]
    assert "mr_fmdob" in subprocess.check_output(demo, cwd=tmp_path, env=environment, text=True)
    assert (tmp_path / "stage_demo.png").exists()
