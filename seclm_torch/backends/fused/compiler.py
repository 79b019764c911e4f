"""Compiles kernels for this processor with LLVM, and keeps them in memory and on disk."""

import ctypes
import gc
import hashlib
import json
import logging
import os
import threading
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from operator import itemgetter
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir

from ...support.atomic import atomic_write
from .availability import KernelError, failing_as
from .shape import Shape
from .signature import ARGUMENTS

_C_TYPES = {"pointer": ctypes.c_void_p, "index": ctypes.c_int64, "real": ctypes.c_double}
_PROTOTYPE = ctypes.CFUNCTYPE(None, *(_C_TYPES[kind] for kind in ARGUMENTS.values()), ctypes.c_int64)
_in_order = itemgetter(*ARGUMENTS)
_log = logging.getLogger("seclm_torch")
_lock = threading.Lock()


@dataclass(frozen=True)
class Kernel:
    """Callable with the keywords in `signature`, from any thread: it releases the interpreter lock."""

    function: Any
    sizes: dict[str, int]
    stages: list[str]
    engine: Any  # owns the machine code

    def __call__(self, arguments: dict[str, Any]) -> None:
        self.function(*_in_order(arguments), 0)


_loaded: dict[Shape, Kernel] = {}
_failed: dict[Shape, str] = {}  # why; trying again would cost seconds in every call


def load(shape: Shape) -> Kernel:
    """The kernel for `shape`, compiled only if neither memory nor the cache folder has it; or a `KernelError`."""
    if kernel := _loaded.get(shape):
        return kernel
    with _lock:
        if shape in _failed:
            raise KernelError(_failed[shape])
        if shape not in _loaded:
            with failing_as("the system forbids executable memory"):
                llvm.check_jit_execution()  # LLVM would link regardless, and the first call would crash
            try:
                with failing_as("compiling failed"):
                    _loaded[shape] = _kernel(_read(shape) or _compile_and_store(shape))
            except KernelError as error:
                _failed[shape] = error.reason
                raise
        return _loaded[shape]


def cache_folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "seclm-torch"
    return Path(os.environ.get("SECLM_CACHE_DIR") or default)


@cache
def vector_bits() -> int:
    """The width of this processor's vectors. Narrower ones than 256 bits work in pairs."""
    with failing_as("LLVM doesn't know this processor"):
        return 512 if "+avx512f" in _processor()[2].split(",") else 256


def compile_kernel(shape: Shape) -> bytes:
    """A line of JSON that describes the kernel, and then its object code."""
    from .kernel import build

    collecting = gc.isenabled()
    gc.disable()  # building makes a million objects that all stay, and each collection would walk torch's too
    try:
        source, description = build(shape, x86=_processor()[0].startswith("x86"))
        return json.dumps(description).encode() + b"\n" + machine_code(source)
    finally:
        if collecting:
            gc.enable()


def machine_code(source: ir.Module) -> bytes:
    machine = _machine()
    module = llvm.parse_assembly(str(source), _context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.slp_vectorization = False  # the emitter has done these
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


def link(code: bytes) -> Any:
    """An engine that owns the machine code, and gives the addresses of its functions."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", _context()), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def aligned_bytes(size: int) -> np.ndarray:
    buffer = np.empty(size + 64, np.uint8)
    return buffer[-buffer.ctypes.data % 64 :]


def _compile_and_store(shape: Shape) -> bytes:
    path = _path(shape)
    sizes = f"K={shape.users}, M={shape.antennas}, N={shape.transmit} in {shape.bits}-bit precision"
    sizes += {"searched": "", "mmse": ", for the MMSE start"}.get(shape.start, f", for {shape.start} starts")
    _log.warning("compiling the fused solver for %s; this takes a few seconds, once (cache: %s)", sizes, path.parent)
    payload = compile_kernel(shape)
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic_write(path) as temporary:
            temporary.write_bytes(hashlib.sha256(payload).digest() + payload)
    except (OSError, ValueError) as error:
        _log.warning("the compiled solver can't be cached (%s); set SECLM_CACHE_DIR to a writable folder", error)
    return payload


def _read(shape: Shape) -> bytes | None:
    """The cached payload, unless it is absent or damaged."""
    with suppress(OSError):
        content = _path(shape).read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return content[32:]
    return None


def _kernel(payload: bytes) -> Kernel:
    description, _, code = payload.partition(b"\n")
    engine = link(code)
    return Kernel(_PROTOTYPE(engine.get_function_address("solve")), engine=engine, **json.loads(description))


def _path(shape: Shape) -> Path:
    return cache_folder() / f"{hashlib.sha256(f'{_fingerprint()}{shape}'.encode()).hexdigest()[:32]}.kernel"


@cache
def _fingerprint() -> str:
    """Changes with the processor, LLVM, and any source file of the package."""
    return f"{source_digest(Path(__file__).parents[2])}{llvmlite.__version__}{_processor()}"


def source_digest(package: Path) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(package.rglob("*.py")))).hexdigest()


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


def _machine() -> Any:
    triple, name, features = _processor()
    return llvm.Target.from_triple(triple).create_target_machine(cpu=name, features=features, opt=2, jit=True)
