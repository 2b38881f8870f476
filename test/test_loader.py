"""The text format and its loader in C, under the address and undefined-behaviour sanitizers."""

import math
import os
import random
import shutil
import struct
import subprocess
import zlib
from collections import Counter
from dataclasses import replace

import faulty_run
import numpy as np
import pytest
from building import built_once
from common import CONFIG, GALVO, ROOT, Plant, add_on, close, rms, servo, sines

from repetitive_control import design
from repetitive_control.designing.settings_files import load_settings
from repetitive_control.export.program import Program, controller_program, plant_program
from repetitive_control.export.program_json import read_json
from repetitive_control.kernel import Network, Term
from repetitive_control.settings import SettingsError
from repetitive_control.simulation.live import LiveMachine

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")

KERNEL = ROOT / "repetitive_control/kernel"
SAMPLE = (ROOT / "test/samples/galvo_v1.network").read_text()
SAMPLE_2 = (ROOT / "test/samples/galvo_v2.network").read_text()
FUZZED = int(os.environ.get("FUZZED_TEXTS", "1000"))  # of each source


def build(folder):
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-ffp-contract=off", "-O1"]
    flags += ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    sources = [ROOT / "test/c/load.c", *KERNEL.glob("rc_*.c")]
    subprocess.run(["cc", *flags, "-I", KERNEL, *sources, "-lm", "-o", folder / "load"], check=True)


class Loader:
    def __init__(self, program, folder):
        self.program, self.folder = program, folder

    def _run(self, content, *words):
        (self.folder / "text").write_bytes(content)
        done = subprocess.run([self.program, *words], cwd=self.folder, capture_output=True, text=True, timeout=1200)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.splitlines()

    def describe(self, text):
        return [line.split("\t") for line in self._run(text.encode(), "text")]

    def step(self, text, inputs, *flags):
        np.asarray(inputs, float).tofile(self.folder / "inputs")
        return np.loadtxt(self._run(text.encode(), *flags, "text", "inputs"), ndmin=2)

    def verdicts(self, texts):
        raw = [text if isinstance(text, bytes) else text.encode() for text in texts]
        verdicts = self._run(b"".join(struct.pack("I", len(text)) + text for text in raw), "--many", "text")
        assert len(verdicts) == len(raw)
        return verdicts


@pytest.fixture(scope="module")
def loader(tmp_path_factory):
    return Loader(built_once(tmp_path_factory, "loader", build) / "load", tmp_path_factory.mktemp("loader"))


def mended(words):
    """With the checksum as the manual defines it."""
    body = "".join(f"{word} " for word in words)
    return f"{body}checksum {zlib.crc32(body.encode()):08x}"


def edited(old, new, sample=SAMPLE):
    body = " ".join(sample.split()[:-2])
    assert old in body
    return mended(body.replace(old, new, 1).split())


@pytest.mark.parametrize(
    "example", ["galvo_multirate", "pump_harmonic", "stage_mr_fmdob", "nanopositioner_harmonic", "belt_low_rate"]
)
def test_a_loaded_controller_steps_as_the_python_one(loader, example):
    made = design(CONFIG / f"{example}.yaml")
    inputs = np.random.default_rng(1).normal(0, 0.01, (1200, 2))
    inputs[np.arange(1200) % made.assembly.commands_per_sample > 0, 0] = np.nan
    inputs[300:400, 0] = np.nan
    controller = made.controller()
    expected = [controller.step(*row) for row in inputs]
    np.testing.assert_allclose(loader.step(controller_program(made), inputs)[:, 0], expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("example", "commands"), [("galvo_harmonic", 1), ("pump_harmonic", 1), ("stage_mr_fmdob", 4)])
def test_a_loaded_plant_moves_as_the_fake_hardware(loader, example, commands):
    settings = load_settings(CONFIG / f"{example}.yaml", {"simulation.noise": 0.0, "simulation.resolution": 0.0})
    machine, expected = LiveMachine(settings), []
    machine.rebuild(settings, commands)
    inputs = np.random.default_rng(2).uniform(1, 3, (50 * commands, 1))
    for sample in range(50):
        for k in range(commands):
            machine.command(sample + k / commands, inputs[sample * commands + k])
        machine.advance()
        expected.append(machine.measure())
    text = plant_program(settings, commands_per_sample=commands)
    ports = [row[1:3] for row in loader.describe(text) if row[0] == "port"]
    found = loader.step(text, inputs)[commands - 1 :: commands]
    for field in expected[0]:
        column = 1 + ports.index([settings["joints"][0], field])
        np.testing.assert_allclose(found[:, column], [each[field][0] for each in expected], rtol=0, atol=1e-12)


@pytest.mark.parametrize("flags", [(), ("--protected",)])
@pytest.mark.parametrize(("version", "sample"), [(1, SAMPLE), (2, SAMPLE_2)], ids=["1", "2"])
def test_the_sample_of_each_version_still_rejects_the_galvos_lines(loader, version, sample, flags):
    disturbance = sines(1200 * np.arange(1, 6), 16000, 3000, 0.004)
    twin = read_json(ROOT / f"test/samples/galvo_v{version}.json").runner()
    errors, commands = close(twin, Plant(*GALVO), disturbance)
    assert rms(errors[-500:]) < 1e-6 * rms(disturbance)
    found = loader.step(sample, np.c_[-errors, np.zeros(3000)], *flags)[:, 0]
    np.testing.assert_allclose(found, commands, rtol=0, atol=1e-12)


@pytest.mark.parametrize("method", faulty_run.METHODS)
def test_a_loaded_controller_repeats_a_run_with_faults(loader, method):
    run, text = faulty_run.recorded(method), controller_program(design(faulty_run.settings(method)))
    np.testing.assert_array_equal(loader.step(text, np.c_[run[:2]], "--protected")[:, 0], run.commands)


def test_a_position_drive_under_a_network_of_version_1_stays_where_it_is(loader):
    made = Program.of_design(design(add_on(method="harmonic", plant=servo(gain=0.96))))
    text = replace(made, plan=None, protection=None).text()
    assert text.startswith("repetitive_control_network 1\n")
    np.testing.assert_allclose(loader.step(text, [[-2.0, math.nan]] * 50, "--protected")[:, 0], -2.0, atol=1e-12)


def test_the_loader_links_with_the_kernel_alone(tmp_path):
    sources = [KERNEL / "rc_program.c", KERNEL / "rc_kernel.c"]
    done = subprocess.run(["cc", "-shared", "-fPIC", "-Wl,-z,defs", *sources, "-lm", "-o", tmp_path / "a.so"])
    assert done.returncode == 0


def test_numbers_and_names_read_back_exactly(loader):
    taps = np.random.default_rng(3).integers(0, 1 << 64, 3000, np.uint64).view(float)
    taps = np.r_[taps[np.isfinite(taps)], 0.0, -0.0, 5e-324, 2.2250738585072014e-308, 1.7976931348623157e308, 16.0]
    name = "Gelenk ü (100%) checksum"
    network = Network(name)
    network.add("y", Term(name, taps))
    text = Program("plant", network, "y", 1, 1, 0.1, {}, ((name, "effort", "y"),)).text()
    rows = loader.describe(text)
    assert text.isascii()
    assert np.array([float.fromhex(row[1]) for row in rows if row[0] == "number"]).tobytes() == taps.tobytes()
    assert ["port", name, "effort", "y"] in rows


def test_the_labels_the_rate_and_the_safe_command_arrive(loader):
    head, *rows = loader.describe(controller_program(design(add_on(method="harmonic")), slowdown=10))
    rate, setpoint, offset, gain = map(float.fromhex, head[3:])
    assert (rate, offset, gain) == (50, 0, pytest.approx(1))
    assert math.isnan(setpoint)
    labels = {row[1]: (row[2], float.fromhex(row[3])) for row in rows if row[0] == "signal"}
    assert labels["feedback"] == ("feedback", 0)
    assert labels["measurement"] == ("", 0)
    assert sorted({frequency for _, frequency in labels.values()}) == pytest.approx([0, 0.73, 1.46, 2.19])
    head = loader.describe(controller_program(design(CONFIG / "pump_harmonic.yaml", {"safe_command": 0.25})))[0]
    assert list(map(float.fromhex, head[3:])) == [20, math.pi, 0.25, 0]


def test_white_space_and_a_byte_order_mark_change_nothing(loader):
    forms = [SAMPLE.replace("\n", "\r\n"), "\ufeff" + SAMPLE, " ".join(SAMPLE.split()), SAMPLE.replace(" ", " \t")]
    assert all(loader.describe(form) == loader.describe(SAMPLE) for form in forms)


def test_each_fault_is_named(loader):
    faults = {
        b"": "not an exported network",
        SAMPLE.encode("utf-16"): "UTF-16",
        SAMPLE.replace("network 1", "network 3"): "unknown format version",
        SAMPLE[:-200]: "cut short",
        SAMPLE + SAMPLE: "more text after",
        SAMPLE.replace("0x1.f4p+13", "0x1.f5p+13"): "checksum does not match",
        SAMPLE.replace(" ", "\xa0", 9).replace("\xa0", " ", 1): "not printable ASCII",
        edited("0x1.f4p+13", "16000,0"): "number is malformed",
        edited("0x1.f4p+13", "-0x1p+0"): "step rate",
        edited("memory ", "memory 9999999"): "out of range",
        edited("memory ", "memory 1"): "counts in the header",
        edited("inputs 2", "inputs 3"): "exactly one signal",
        edited("ticks_per_step 1", "ticks_per_step 2"): "once a step",
        edited("steps_per_sample 1", "steps_per_sample 2"): "does not fit",
        edited("term 1 0", "term 1 7"): "further back",
        edited("term 1 0", "term 9 0"): "before it is computed",
        edited("term 1 0 1 0 1 0x1p+0", "term 1 0 1 0 1 nan"): "not finite",
        edited("(error)", "(err%00)"): "escape",
        edited("network 1", "network 2"): "keyword is missing",
        edited("timeout 8000", "timeout 0", SAMPLE_2): "time that is not valid",
        edited("real 5 ", "real 0 ", SAMPLE_2): "its signal does not exist",
        edited("line_count 5", "line_count 6", SAMPLE_2): "outside the table of lines",
    }
    for verdict, expected in zip(loader.verdicts(faults), faults.values(), strict=True):
        assert expected in verdict


def test_every_truncation_and_every_changed_character_is_refused(loader):
    text = controller_program(design(CONFIG / "galvo_none.yaml")).rstrip().encode()
    cut = [text[:length] for length in range(len(text))]
    changed = [text[:at] + bytes([text[at] ^ 1]) + text[at + 1 :] for at in range(len(text)) if text[at] != 10]
    assert "ok" not in loader.verdicts(cut + changed)


WHOLE = [str(n + k) for n in (0, 2, 16, 256, 1 << 16, 1 << 24, 1 << 31, -(1 << 31), 10**11) for k in (-1, 0, 1)]
REAL = ["nan", "inf", "-inf", "0x1p+1023", "-0x1p+1023", "0x0.0000000000001p-1022", "0x1p+0", "0x1p-40"]
JUNK = ["0x1p+9999", "0x", "0x1.", "0x1p", "-", "()", "(", "(%)", "(%4)", "(%41)", "term", "port", "plant", "checksum"]


def damaged(words, chance):
    words, plan = list(words), words.index("outline") if "outline" in words else 2
    for _ in range(chance.choice([1, 1, 1, 2, 4])):
        first, last = chance.choice([(2, 38), (plan, min(plan + 160, len(words))), *[(2, len(words))] * 2])
        at, other = chance.randrange(first, last), chance.randrange(len(words))
        kind = chance.randrange(8)
        if kind < 3:
            words[at] = chance.choice(
                REAL if kind and words[at].lstrip("-").startswith(("0", "inf")) else WHOLE + REAL + JUNK
            )
        elif kind < 6 and words[at].lstrip("-").isdigit():
            words[at] = str(int(words[at]) + chance.choice([-2, -1, 1, 2]))
        elif kind < 7:
            words[at], words[other] = words[other], words[at]
        else:
            words[at : at + chance.randrange(4)] = words[other : other + chance.randrange(4)]
    return words


def test_no_damaged_network_crashes_the_loader_or_the_kernel(loader):
    wave = {"reference.shape": "triangle", "method": "harmonic", "harmonics": [1], "command_limits": [-1, 1]}
    phased = [
        {"phase": {"source": "angle", "range": [7, 16]}, "harmonics": [1, 2.5]},
        {"phase": {"source": "frequency"}, "harmonics": [1]},
        {"phase": {"source": "error", "range": [60, 90], "tones": 2}, "fundamental": None, "harmonics": [1]},
        *({"phase": {"source": source, "programs": 1}, "fundamental": 12.0} for source in ("trigger", "reference")),
    ]
    sources = [
        controller_program(design(CONFIG / "galvo_multirate.yaml")),
        controller_program(design(add_on(**wave))),
        SAMPLE,
        *(controller_program(design(add_on(**changes))) for changes in phased),
        plant_program(load_settings(CONFIG / "stage_mr_fmdob.yaml")),
    ]
    chance, sealed, raw = random.Random(FUZZED), sources[:1], []
    for source in sources:
        words = source.split()[:-2]
        sealed += [mended(damaged(words, chance)) for _ in range(FUZZED)]
        for _ in range(FUZZED // 8):
            text, at = bytearray(source.encode()), chance.randrange(len(source))
            text[at : at + chance.randrange(9)] = chance.randbytes(chance.randrange(9))
            raw.append(bytes(text))
    verdicts = Counter(loader.verdicts(sealed + raw))
    # The damage has to get past the checksum: to the structural checks, and to the kernel.
    assert verdicts["ok"] > 500
    assert len(verdicts) > 25


def test_what_the_loader_would_refuse_is_not_written():
    program = Program.of_design(design(CONFIG / "galvo_none.yaml"))
    with pytest.raises(SettingsError, match="too large: ticks_per_step"):
        replace(program, ticks_per_step=1 << 17).text()
