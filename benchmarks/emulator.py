"""Builds an export for a microcontroller, and runs it in an emulator."""

from __future__ import annotations

import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from repetitive_control.export.straight import literal

from .measuring import ROOT, BenchmarkError
from .scenario import Scenario

_FIRMWARE = ROOT / "benchmarks/firmware"
_STRICT = ("-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-ffp-contract=off")
_NOPS = 1000  # of main.c
_PATIENCE = 300  # s


@dataclass(frozen=True)
class Board:
    name: str  # of its file among the firmware
    toolchain: str  # the prefix of its programs
    options: str
    linking: str
    emulator: str  # a command that lacks only the program
    double: str  # as NumPy calls it

    @property
    def missing(self) -> str:
        """Why it cannot be used here; empty if it can."""
        absent = [tool for tool in (f"{self.toolchain}gcc", self.emulator.split()[0]) if not shutil.which(tool)]
        return " and ".join(f"{tool} is not installed" for tool in absent)


CORTEX_M4F = Board(
    "cortex_m4",
    "arm-none-eabi-",
    "-mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -O2 --specs=nano.specs",
    "-Tcortex_m4.ld",
    "qemu-system-arm -M mps2-an386 -nodefaults -display none -semihosting -icount shift=10 -kernel",
    "<f8",
)
AVR = Board("avr", "avr-", "-mmcu=atmega2560 -Os", "", "simavr -m atmega2560 -f 16000000", "<f4")


@dataclass(frozen=True, eq=False)
class Record:
    commands: np.ndarray
    statuses: np.ndarray
    instructions: np.ndarray  # with the calls and their arguments. On the Cortex-M4F only, as is the stack.
    stack: int  # bytes


class Firmware:
    """`files` are those of an export named `tested`."""

    def __init__(self, board: Board, files: dict[str, str], folder: Path) -> None:
        if board.missing:
            raise BenchmarkError(board.missing)
        self._board, self._folder, self._header = board, folder, files["tested.h"]
        shutil.copytree(_FIRMWARE, folder, dirs_exist_ok=True)
        for name, text in files.items():
            (folder / name).write_text(text, "ascii")
        self._compile(*_STRICT, "-c", "tested.c")

    def sizes(self) -> tuple[int, int]:
        """The bytes of flash and of static RAM: of the export by itself, with what it takes from the C library."""
        self._link("tested.o", "-nostartfiles", "-Wl,--entry=tested_step", "-o", "alone.elf")
        text, data, zeros = map(int, self._call(f"{self._board.toolchain}size", "alone.elf").split()[6:9])
        return text + data, data + zeros

    def run(self, scenario: Scenario) -> Record:
        (self._folder / "scenario.h").write_text(self._declared(scenario), "ascii")
        own_start = ["-nostartfiles"] * bool(self._board.linking)
        self._link("main.c", f"{self._board.name}.c", "tested.o", *own_start, "-ffp-contract=off", "-o", "all.elf")
        lines = re.findall(r"=([0-9a-f]{24,})", self._call(*self._board.emulator.split(), "all.elf"))
        table = np.frombuffer(bytes.fromhex("".join(lines)), f"{self._board.double}, <u4, <u4")
        if table.size != len(scenario.rows) + 1:
            raise BenchmarkError(f"the emulator has ended after {table.size} of {len(scenario.rows)} steps")
        _, nops, stack = table[-1].tolist()
        if nops and not _NOPS <= nops <= _NOPS + 20:
            raise BenchmarkError(f"the emulator counts {nops} instructions for {_NOPS}")
        commands, counts, statuses = (table[field][:-1] for field in ("f0", "f1", "f2"))
        return Record(commands.astype(float), statuses, counts.astype(int) - (nops and nops - _NOPS), stack)

    def _declared(self, scenario: Scenario) -> str:
        def listed(values: np.ndarray) -> str:
            return "{" + ", ".join(literal(value, "double") for value in values.tolist()) + "}"

        return "\n".join(
            [
                f"typedef {'float' if 'float tested_step' in self._header else 'double'} real;",
                "#define TESTED_BARE" * ("tested_status" not in self._header),
                f"static const double numerator[] = {listed(scenario.numerator)};",
                f"static const double denominator[] = {listed(scenario.denominator)};",
                "static const double rows[][4] IN_FLASH = {",
                *(f"{listed(row)}," for row in scenario.rows),
                "};\n",
            ]
        )

    def _compile(self, *words: str) -> None:
        self._call(f"{self._board.toolchain}gcc", *self._board.options.split(), *words)

    def _link(self, *words: str) -> None:
        self._compile(*self._board.linking.split(), *words, "-lm")

    def _call(self, *command: str) -> str:
        try:
            done = subprocess.run(
                command, cwd=self._folder, input="", capture_output=True, text=True, timeout=_PATIENCE
            )
        except subprocess.TimeoutExpired:
            raise BenchmarkError(f"{command[0]} has not ended within {_PATIENCE} s") from None
        if done.returncode:
            raise BenchmarkError(f"{command[0]} has failed: {done.stderr.strip()[-2000:]}")
        return done.stdout + done.stderr
