"""The C++ behind the ros2_control plugins, built with no ROS under the address and undefined-behaviour sanitizers."""

import json
import math
import subprocess

import numpy as np
from building import built_once
from common import ROOT

import repetitive_control as rc
from repetitive_control.export.program import controller_program, plant_program

PLUGINS, KERNEL = ROOT / "ros2_control", ROOT / "repetitive_control/kernel"
FLAGS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-ffp-contract=off", "-Wall", "-Wextra"]
CXX = ["c++", "-std=c++17", "-pthread", *FLAGS, "-Werror", "-DWITHOUT_GTEST", f"-I{KERNEL}", f"-I{PLUGINS / 'src'}"]


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr
    return result.stdout


def _compile_core(folder):
    """As one unit, to save time."""
    sources = [*sorted(PLUGINS.glob("src/core/*.cpp")), PLUGINS / "test/allocations.cpp"]
    (folder / "core.cpp").write_text("".join(f'#include "{path}"\n' for path in sources))
    run("cc", *FLAGS, "-c", *KERNEL.glob("rc_*.c"), cwd=folder)
    run(*CXX, "-c", "core.cpp", cwd=folder)


def linked(tmp_path_factory, name):
    """A program of ros2_control/test."""
    sources = PLUGINS / f"test/{name}.cpp", *built_once(tmp_path_factory, "core", _compile_core).glob("*.o")
    return built_once(tmp_path_factory, name, lambda folder: run(*CXX, *sources, "-o", folder / name)) / name


class Core:
    """The plugin's loop in ros2_control/test/drive.cpp, which aborts if a cycle touches the heap."""

    def __init__(self, program, folder, made, joints=("axis",), interfaces=None, angle_joints=()):
        self.folder, self.rate, self.made, self.ok = folder, made.command_rate, made, True
        interfaces = interfaces or (made.settings["state_interface"], made.settings["command_interface"] or "")
        self.process = subprocess.Popen(
            [program, str(self.rate), *interfaces, *joints, "--", *angle_joints],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            cwd=folder,
        )

    def close(self):
        self.process.communicate()
        assert self.process.returncode == 0

    def ask(self, *lines):
        answers = []
        for start in range(0, len(lines), 40):  # so that neither pipe fills
            batch = lines[start : start + 40]
            print(*batch, sep="\n", file=self.process.stdin, flush=True)
            answers += [self.process.stdout.readline().strip() for _ in batch]
        return answers

    def tell(self, line):
        if refusal := self.ask(line)[0]:
            raise rc.SettingsError(refusal)

    def send(self, *made, verb="design"):
        """Designs, or networks' texts: one for each joint, or one for all."""
        for place, each in enumerate(made):
            (self.folder / f"design{place}").write_text(each if isinstance(each, str) else controller_program(each))
        self.tell(f"{verb} {len(made)} {' '.join(f'design{place}' for place in range(len(made)))}")

    def read(self, first=0):
        """Autotune's failure, and the values of its record from that row on."""
        failure, bar, values = self.ask(f"read {first}")[0].partition("|")
        if not bar:
            raise rc.SettingsError(failure)
        return failure, np.array(values.split(), float)

    def add_machine(self):
        settings = self.made.settings
        (self.folder / "plant").write_text(plant_program(settings))
        self.tell(f"plant plant {settings['joints'][0]} {settings['state_interface']}")

    def step(self, measurements, references=()):
        for joint, reference in enumerate(references):
            self.tell(f"refer {joint} {reference}")
        (answer,) = self.ask(f"cycle {round(1e9 / self.rate)} {' '.join(map(str, measurements))}")
        self.ok, _, *commands = map(float, answer.split())
        return commands

    def play(self, measurements, references=math.nan, lengths=1.0):
        """Cycles of one joint, each so many times as long as it should be. Rows of: OK, measurement, command."""
        lines = []
        for measurement, reference, length in np.broadcast(measurements, references, lengths):
            lines += [f"refer 0 {reference}"] * math.isfinite(reference)
            lines.append(f"cycle {round(length * 1e9 / self.rate)} {measurement}")
        return np.array([answer.split() for answer in self.ask(*lines) if answer], float).T

    def replay(self, calls, lengths=1, states=lambda angle: [angle]):
        """The commands for calls of `rc.start`'s `step`, of one joint. `states` gives those after its measurement."""
        lines = []
        for ((measurements, references), more), length in zip(calls, np.broadcast_to(lengths, len(calls)), strict=True):
            lines.append(f"refer 0 {references[0]}")
            if "frequency" in more:
                lines.append(f"frequency {more['frequency']}")
            if start := more.get("cycle_start"):
                lines.append(f"cycle_start {more.get('stamp', 0)} /{'' if start is True else start}")
            others = [
                math.nan if state is None else state for angle in more.get("angles", ()) for state in states(angle)
            ]
            lines.append(f"cycle {round(length * 1e9 / self.rate)} {' '.join(map(str, [*measurements, *others]))}")
        return np.array([answer.split()[-1] for answer in self.ask(*lines) if answer], float)

    def stop(self):
        return [float(word) for word in self.ask("stop")[0].split()]

    def diagnose(self):
        return json.loads(self.ask("diagnose")[0])
