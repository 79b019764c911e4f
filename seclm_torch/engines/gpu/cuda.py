"""The few calls of NVIDIA's driver that load and launch a kernel. Memory and streams are torch's."""

import ctypes
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from ctypes import POINTER, byref, c_char_p, c_int, c_size_t, c_uint, c_void_p
from functools import cache, cached_property
from typing import Any

import torch
from torch import Tensor

from ...support.sizes import free_on_gpu
from ..fused.availability import KernelError, failing_as

OLDEST_DRIVER = 11_000  # CUDA 11.0, the first that has every call below
OLDEST_GPU = (7, 0)  # compute capability
# The parameters of each function, as cuda.h declares them. All return an error code.
PROTOTYPES = {
    "cuInit": ("unsigned",),
    "cuDriverGetVersion": ("int*",),
    "cuGetErrorName": ("CUresult", "const char**"),
    "cuDeviceGet": ("CUdevice*", "int"),
    "cuDeviceGetName": ("char*", "int", "CUdevice"),
    "cuDeviceGetAttribute": ("int*", "CUdevice_attribute", "CUdevice"),
    "cuDevicePrimaryCtxRetain": ("CUcontext*", "CUdevice"),
    "cuCtxPushCurrent_v2": ("CUcontext",),
    "cuCtxPopCurrent_v2": ("CUcontext*",),
    "cuModuleLoadData": ("CUmodule*", "const void*"),
    "cuModuleGetFunction": ("CUfunction*", "CUmodule", "const char*"),
    "cuFuncGetAttribute": ("int*", "CUfunction_attribute", "CUfunction"),
    "cuOccupancyMaxActiveBlocksPerMultiprocessor": ("int*", "CUfunction", "int", "size_t"),
    "cuLaunchKernel": ("CUfunction", *["unsigned"] * 7, "CUstream", "void**", "void**"),
}
C_TYPES: dict[str, Any] = {
    **dict.fromkeys(("int", "CUresult", "CUdevice", "CUdevice_attribute", "CUfunction_attribute"), c_int),
    **dict.fromkeys(("int*", "CUdevice*"), POINTER(c_int)),
    **dict.fromkeys(("CUcontext", "CUmodule", "CUfunction", "CUstream", "char*"), c_void_p),
    **dict.fromkeys(("CUcontext*", "CUmodule*", "CUfunction*", "void**"), POINTER(c_void_p)),
    **dict.fromkeys(("const char*", "const void*"), c_char_p),
    "const char**": POINTER(c_char_p),
    "unsigned": c_uint,
    "size_t": c_size_t,
}
CONSTANTS = {
    "CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT": 16,
    "CU_DEVICE_ATTRIBUTE_MAX_THREADS_PER_MULTIPROCESSOR": 39,
    "CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR": 75,
    "CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR": 76,
    "CU_FUNC_ATTRIBUTE_LOCAL_SIZE_BYTES": 3,
}


class Driver:
    """Every call's error code is checked, and a failure is a `KernelError`."""

    def __init__(self, library: Any) -> None:
        self._library = library
        self.version: int = self.get(c_int, "cuDriverGetVersion")
        if self.version < OLDEST_DRIVER:
            has = f"{self.version // 1000}.{self.version % 1000 // 10}"
            raise KernelError(f"NVIDIA's driver is for CUDA {has}, and it needs {OLDEST_DRIVER // 1000} or later")
        self.call("cuInit", 0)

    def call(self, name: str, *arguments: Any) -> None:
        if code := self._function(name)(*arguments):
            text = c_char_p()
            known = self._function("cuGetErrorName")(code, byref(text)) == 0 and text.value
            raise KernelError(f"the GPU driver's {name} failed with {known.decode() if known else f'error {code}'}")

    def get(self, kind: Any, name: str, *arguments: Any) -> Any:
        """What a call writes to its first parameter."""
        result = kind()
        self.call(name, byref(result), *arguments)
        return result.value

    def _function(self, name: str) -> Any:
        with failing_as(f"NVIDIA's driver lacks {name}"):
            function = getattr(self._library, name)
        function.argtypes, function.restype = [C_TYPES[each] for each in PROTOTYPES[name]], c_int
        return function


class Gpu:
    """One of torch's CUDA devices. Nothing touches the driver before it is needed."""

    def __init__(self, device: torch.device) -> None:
        self.device = device

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process needs handles of its own."""
        return type(self), (self.device,)

    def library(self) -> Any:
        return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")

    def stream(self) -> int:
        return torch.cuda.current_stream(self.device).cuda_stream

    def address(self, tensor: Tensor) -> int:
        assert tensor.device == self.device, "a kernel would fault on another device's memory"
        return tensor.data_ptr()

    def free_bytes(self) -> int:
        return free_on_gpu(self.device) or 0

    @cached_property
    def driver(self) -> Driver:
        with failing_as("NVIDIA's driver can't be loaded"):
            return Driver(self.library())

    @cached_property
    def identity(self) -> str:
        """The model and the driver, or a `KernelError` if the GPU is too old."""
        name = ctypes.create_string_buffer(256)
        self.driver.call("cuDeviceGetName", name, len(name), self._handle)
        major, minor = (self.attribute(f"COMPUTE_CAPABILITY_{part}") for part in ("MAJOR", "MINOR"))
        if (major, minor) < OLDEST_GPU:
            raise KernelError(f"the GPU has compute capability {major}.{minor}, and it needs {OLDEST_GPU[0]} or later")
        return f"{name.value.decode(errors='replace')} (sm_{major}{minor}, driver {self.driver.version})"

    def attribute(self, name: str) -> int:
        return self.driver.get(c_int, "cuDeviceGetAttribute", CONSTANTS[f"CU_DEVICE_ATTRIBUTE_{name}"], self._handle)

    def load(self, ptx: bytes, names: Sequence[str]) -> dict[str, int]:
        """The handles of these entries. The driver compiles the PTX, and keeps the result in a cache of its own."""
        with self._current():
            module = self.driver.get(c_void_p, "cuModuleLoadData", ptx)
            return {name: self.driver.get(c_void_p, "cuModuleGetFunction", module, name.encode()) for name in names}

    def resident_blocks(self, function: int, threads: int) -> int:
        """How many blocks of so many `threads` each multiprocessor runs at once."""
        with self._current():
            return self.driver.get(c_int, "cuOccupancyMaxActiveBlocksPerMultiprocessor", function, threads, 0)

    def reserved_bytes(self, function: int) -> int:
        """What the driver sets aside at the first launch: a stack for every thread that the GPU could hold."""
        with self._current():
            stack = self.driver.get(
                c_int, "cuFuncGetAttribute", CONSTANTS["CU_FUNC_ATTRIBUTE_LOCAL_SIZE_BYTES"], function
            )
        return stack * self.attribute("MULTIPROCESSOR_COUNT") * self.attribute("MAX_THREADS_PER_MULTIPROCESSOR")

    def launch(self, function: int, blocks: int, threads: int, arguments: bytes) -> None:
        """Queue a kernel on torch's current stream. Each argument has 8 bytes, which the driver copies at once."""
        values = ctypes.create_string_buffer(arguments)
        places = range(ctypes.addressof(values), ctypes.addressof(values) + len(arguments), 8)
        pointers = (c_void_p * len(places))(*places)
        with self._current():
            self.driver.call("cuLaunchKernel", function, blocks, 1, 1, threads, 1, 1, 0, self.stream(), pointers, None)

    @cached_property
    def _handle(self) -> int:
        return self.driver.get(c_int, "cuDeviceGet", self.device.index or 0)

    @cached_property
    def _context(self) -> int:
        """The primary one, which is torch's."""
        return self.driver.get(c_void_p, "cuDevicePrimaryCtxRetain", self._handle)

    @contextmanager
    def _current(self) -> Iterator[None]:
        """The caller's thread may be on another GPU, or on none."""
        self.driver.call("cuCtxPushCurrent_v2", self._context)
        try:
            yield
        finally:
            self.driver.get(c_void_p, "cuCtxPopCurrent_v2")


@cache
def gpu_of(device: torch.device) -> Gpu | None:
    """None unless it is NVIDIA's. A build of torch for AMD calls its devices "cuda" too."""
    return Gpu(device) if device.type == "cuda" and torch.version.hip is None else None
