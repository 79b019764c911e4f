"""Compiles kernels to PTX, the portable assembly that NVIDIA's driver compiles for its own GPU."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from ..fused import cache as disk
from ..fused import compiler
from ..fused.availability import failing_as
from ..shape import Shape
from .cuda import OLDEST_GPU
from .entry_points import build

_TARGET = "sm_{}{}".format(*OLDEST_GPU)  # every later GPU runs it too
# LLVM forgets the alignment of a number that it moves out of a loop, and would then move it byte by byte.
_UNALIGNED = re.compile(r"((?:load|store) (float|double)\b.*), align 1\b")


@dataclass(frozen=True, eq=False)
class Program:
    shape: Shape
    key: str  # a hash of what it was compiled from
    text: bytes
    sizes: dict[str, int]  # the bytes of each kind of scratch for a warp


_programs: dict[Shape, Program] = {}


def load(shape: Shape, announce: Callable[[object], None] = lambda folder: None) -> Program:
    """The PTX for `shape`, compiled only if neither memory nor the cache folder has it; or a `KernelError`."""
    if shape not in _programs:
        with compiler.lock, failing_as("compiling for the GPU failed"):
            assembly, sizes = build(shape)
            key = disk.key_of(f"{llvmlite.__version__}{_TARGET}{_UNALIGNED.pattern}{assembly}")
            with disk.exclusive(key):
                if not (text := disk.read(key)):
                    announce(disk.folder())
                    disk.write(key, text := _translated(assembly))
            _programs[shape] = Program(shape, key, text, sizes)
    return _programs[shape]


def _translated(assembly: str) -> bytes:
    """Unrolled loops let a thread wait for several loads at once."""
    machine = _machine()
    text = str(compiler.optimised(assembly, machine, compiler.LEVELS[-1], unrolls=True))
    text = _UNALIGNED.sub(lambda access: f"{access[1]}, align {4 if access[2] == 'float' else 8}", text)
    return machine.emit_assembly(compiler.parsed(text)).encode()


@cache
def _machine() -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return llvm.Target.from_triple("nvptx64-nvidia-cuda").create_target_machine(cpu=_TARGET, opt=2)
