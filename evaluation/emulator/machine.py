"""Builds interpreter.c with the system's C compiler, and runs launches on it."""

import ctypes
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from enum import IntEnum
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from seclm_torch.engines.fused import cache as disk
from seclm_torch.engines.fused.language.threads import WARP
from seclm_torch.errors import InputError

from .decoding import SPECIAL_REGISTERS, Decoded, EmulationError, Kind, Space
from .instructions import as_c

POISON = 0x7FA5DEAD  # in every word that was never written. As a float it is a NaN that no arithmetic gives
CYCLES_PER_INSTRUCTION = 16  # by which the emulated clock advances
Fault = IntEnum("Fault", "OUT_OF_BOUNDS MISALIGNED UNINITIALISED TOO_DIVERGENT")
Count = IntEnum("Count", "WARP_INSTRUCTIONS THREAD_INSTRUCTIONS BYTES", start=0)


class Machine:
    """A module of PTX, ready to run."""

    def __init__(self, ptx: str) -> None:
        self.module = module = Decoded(ptx)
        self._registers = np.zeros((len(module.registers), WARP), np.uint64)
        for register, value in module.constants.items():
            self._registers[register] = value % 2**64

    def launch(
        self, entry: str, blocks: int, threads: int, arguments: Sequence[int], buffers: Sequence[tuple[int, int, bool]]
    ) -> np.ndarray:
        """Returns the `Count`s. It may touch only the `buffers`: (begin, end, whether it is scratch)."""
        module, registers, words = self.module, self._registers, self.module.stack_bytes // 4
        given = [*module.parameters[entry], *(module.registers[name] for name in SPECIAL_REGISTERS)]
        undefined = np.full(len(registers), 2**WARP - 1, np.uint32)
        undefined[[*module.constants, *given]] = 0
        stacks, live = np.zeros((WARP, words), np.uint32), np.zeros(words, np.uint32)
        bounds, counts = np.array([(0, 0, 0), *buffers], np.uint64), np.zeros(len(Count), np.uint64)
        arrays = (module.code, registers, undefined, bounds, stacks, live, counts)
        state = np.array([*(each.ctypes.data for each in arrays), len(bounds), words, 0, 0], np.int64)
        for block in range(blocks):
            for first in range(0, threads, WARP):
                values: tuple[Any, ...] = (*arguments, np.arange(first, first + WARP), threads, block, blocks)
                for register, value in zip(given, values, strict=True):
                    registers[register] = value
                if fault := _interpreter()(
                    state.ctypes.data, module.starts[entry], 2 ** min(WARP, threads - first) - 1
                ):
                    raise EmulationError(f"{Fault(fault).name.lower().replace('_', ' ')}: {module.lines[state[-1]]}")
        return counts.astype(np.int64)


def c_compiler() -> str | None:
    return shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")


@cache
def _interpreter() -> Any:
    constants = {each.name: each.value for group in (Kind, Space, Fault, Count) for each in group}
    constants |= {"POISON": POISON, "CYCLES_PER_INSTRUCTION": CYCLES_PER_INSTRUCTION}
    sources = {
        "constants.h": "".join(f"#define {name} {value}\n" for name, value in constants.items()),
        "operations.h": as_c(),
        "interpreter.c": Path(__file__).with_name("interpreter.c").read_text(),
    }
    if not (cc := c_compiler()):
        raise InputError("the emulated GPU needs a C compiler, and there is no cc, gcc or clang")
    flags = [
        "-O2",
        "-march=native",
        "-ffp-contract=off",
        "-fwrapv",
        "-fno-math-errno",
        "-fno-strict-aliasing",
        "-shared",
        "-fPIC",
    ]
    target = subprocess.run([cc, *flags, "-dM", "-E", "-"], input="", capture_output=True, text=True).stdout
    key = disk.key_of(f"{sources}{flags}{sorted(target.splitlines())}")
    with tempfile.TemporaryDirectory() as name, disk.exclusive(key):
        folder = Path(name)
        if code := disk.read(key):
            (folder / "interpreter.so").write_bytes(code)
        else:
            for file, text in sources.items():
                (folder / file).write_text(text)
            subprocess.run([cc, *flags, "interpreter.c", "-o", "interpreter.so", "-lm"], cwd=folder, check=True)
            disk.write(key, (folder / "interpreter.so").read_bytes())
        run = ctypes.CDLL(str(folder / "interpreter.so")).run
    run.argtypes = [ctypes.c_void_p, ctypes.c_int64, ctypes.c_uint32]
    return run
