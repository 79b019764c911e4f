"""Compiles kernels for this processor with LLVM, and keeps them in memory."""

import ctypes
import os
import struct
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from operator import itemgetter
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from ...support.tracing import traced
from ..shape import Shape
from . import cache as disk
from .availability import KernelError, failing_as
from .kernel import build
from .signature import ARGUMENTS

LEVELS = range(3)  # of optimisation. All give the same bits, so a higher one may stand for a lower
_PROTOTYPE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_int64)
_packed = struct.Struct("".join({"pointer": "Q", "index": "q", "real": "d"}[kind] for kind in ARGUMENTS.values())).pack
_in_order = itemgetter(*ARGUMENTS)
lock = threading.Lock()  # around every use of LLVM
if hasattr(os, "register_at_fork"):  # a child would inherit this lock and LLVM's, held by a thread that it lacks
    os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)


@dataclass(frozen=True)
class Kernel:
    """Callable with the keywords in `signature`, from any thread: it releases the interpreter lock."""

    shape: Shape  # with this processor's vectors
    level: int
    function: Any
    sizes: dict[str, int]
    stages: list[str]
    engine: Any  # owns the machine code

    def __call__(self, work: int, arguments: dict[str, Any]) -> None:
        self.function(work, _packed(*_in_order(arguments)), 0)


_loaded: dict[tuple[Shape, int], Kernel] = {}  # by shape and vector width
_failed: dict[Shape, str] = {}  # why; trying again would cost a second in every call


def load(shape: Shape, level: int, announce: Callable[[object], None] = lambda folder: None) -> Kernel:
    """The kernel for `shape`, compiled only if neither memory nor the cache folder has it; or a `KernelError`."""
    if (kernel := _loaded.get(key := (shape, vector_bits()))) and kernel.level >= level:
        return kernel
    with traced("loading a kernel at level %d", level), lock:
        if shape in _failed:
            raise KernelError(_failed[shape])
        if key not in _loaded or _loaded[key].level < level:
            with failing_as("the system forbids executable memory"):
                llvm.check_jit_execution()  # LLVM would link regardless, and the first call would crash
            try:
                with failing_as("compiling failed"):
                    _loaded[key] = _kernel(replace(shape, vector_bits=key[1]), level, announce)
            except KernelError as error:
                _failed[shape] = error.reason
                raise
        return _loaded[key]


@cache
def vector_bits() -> int:
    """The width of this processor's vectors. Narrower ones than 256 bits work in pairs."""
    with failing_as("LLVM doesn't know this processor"):
        return 512 if "+avx512f" in _processor()[2].split(",") else 256


def machine_code(assembly: str, level: int = LEVELS[-1]) -> bytes:
    """Level 0 translates it as it stands, level 1 allocates registers with care, and level 2 runs LLVM's passes too."""
    machine = _machine(level)
    return machine.emit_object(optimised(assembly, machine, level))


def optimised(assembly: str, machine: Any, level: int, *, unrolls: bool = False) -> Any:
    """LLVM's module, ready for the machine's code generator."""
    module = parsed(assembly)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.slp_vectorization = False  # the emitter has done these
    tuning.loop_unrolling = unrolls
    builder = llvm.create_pass_builder(machine, tuning)
    passes = builder.getModulePassManager() if level == 2 else llvm.create_new_module_pass_manager()
    for name in ("add_sroa_pass", "add_simplify_cfg_pass") if level < 2 else ():
        getattr(passes, name, lambda: None)()  # an older llvmlite lacks the first, which only costs speed
    passes.run(module, builder)
    return module


def parsed(assembly: str) -> Any:
    return llvm.parse_assembly(assembly, _context())


def link(code: bytes) -> Any:
    """An engine that owns the machine code, and gives the addresses of its functions."""
    engine = llvm.create_mcjit_compiler(parsed(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def aligned_bytes(size: int) -> np.ndarray:
    buffer = np.empty(size + 64, np.uint8)
    return buffer[-buffer.ctypes.data % 64 :]


def _kernel(shape: Shape, level: int, announce: Callable[[object], None]) -> Kernel:
    assembly, description = build(shape, x86=_processor()[0].startswith("x86"))
    key = disk.key_of(f"{llvmlite.__version__}{_processor()}{assembly}")

    def cached() -> tuple[int, bytes] | None:
        found = ((each, disk.read(f"{key}-{each}")) for each in reversed(LEVELS[level:]))
        return next(((each, code) for each, code in found if code), None)

    if not (found := cached()):
        with disk.exclusive(key):
            if not (found := cached()):
                announce(disk.folder())
                found = level, machine_code(assembly, level)
                disk.write(f"{key}-{level}", found[1])
    engine = link(found[1])
    return Kernel(shape, found[0], _PROTOTYPE(engine.get_function_address("solve")), engine=engine, **description)


@cache
def _processor() -> tuple[str, str, str]:
    """The target triple, the processor's name and its features."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM can't list them on every system; the name then implies them
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


@cache
def _context() -> Any:
    """Our own, with opaque pointers. In llvmlite 0.44 the shared one has typed pointers, which Numba relies on."""
    if llvm.llvm_version_info[0] > 15:
        return llvm.create_context()
    return llvm.ContextRef(llvm.ffi.lib.LLVMPY_ContextCreate(True))


def _machine(level: int = 0) -> Any:
    triple, name, features = _processor()
    return llvm.Target.from_triple(triple).create_target_machine(
        cpu=name, features=features, opt=2 if level else 0, jit=True
    )
