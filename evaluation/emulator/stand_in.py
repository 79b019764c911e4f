"""A stand-in for NVIDIA's driver. Its functions are C function pointers with the prototypes of the real ones."""

import ctypes
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from seclm_torch.engines.gpu.cuda import C_TYPES, CONSTANTS, PROTOTYPES

from .machine import Count, Machine

ERRORS = {
    "CUDA_ERROR_INVALID_VALUE": 1,
    "CUDA_ERROR_OUT_OF_MEMORY": 2,
    "CUDA_ERROR_NOT_INITIALIZED": 3,
    "CUDA_ERROR_INVALID_CONTEXT": 201,
    "CUDA_ERROR_INVALID_HANDLE": 400,
}
CONTEXT, STREAM = 0x7C00_0000_0010, 0x7C00_0000_0020  # handles that don't survive being cut to 32 bits
_FIRST_HANDLE = 0x7D00_0000_0000
_NAMES = {code: ctypes.create_string_buffer(name.encode()) for name, code in ERRORS.items()}
_machine_of = cache(Machine)


class Refusal(Exception):
    """Its argument is the name of the error that the call returns."""


class StandIn:
    """A small GPU, so that few instances fill it. A launch runs at once."""

    version, capability, multiprocessors, resident_threads = 13_000, (8, 0), 2, 64

    def __init__(self, buffers: Callable[[], list[tuple[int, int, bool]]]) -> None:
        self.modules: list[str] = []  # their PTX
        self.launches, self.contexts = 0, list[int]()
        self.counts: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(Count), np.int64))  # by entry
        self.fault: BaseException | None = None  # which can't pass through C
        self._buffers, self._initialised = buffers, False
        self._objects: list[Any] = []
        self.library = SimpleNamespace(**{name: self._exported(name) for name in PROTOTYPES})

    def cuInit(self, flags: int) -> None:
        _require(flags == 0, "INVALID_VALUE")
        self._initialised = True

    def cuDriverGetVersion(self, version: Any) -> None:
        version[0] = self.version

    def cuGetErrorName(self, code: int, name: Any) -> None:
        _require(code in _NAMES, "INVALID_VALUE")
        name[0] = ctypes.addressof(_NAMES[code])

    def cuDeviceGet(self, device: Any, ordinal: int) -> None:
        _require(self._initialised, "NOT_INITIALIZED")
        device[0] = ordinal

    def cuDeviceGetName(self, name: int, length: int, device: int) -> None:
        text = b"an emulated GPU\0"[:length]
        ctypes.memmove(name, text, len(text))

    def cuDeviceGetAttribute(self, value: Any, attribute: int, device: int) -> None:
        known = {
            "MULTIPROCESSOR_COUNT": self.multiprocessors,
            "MAX_THREADS_PER_MULTIPROCESSOR": self.resident_threads,
            "COMPUTE_CAPABILITY_MAJOR": self.capability[0],
            "COMPUTE_CAPABILITY_MINOR": self.capability[1],
        }
        value[0] = {CONSTANTS[f"CU_DEVICE_ATTRIBUTE_{name}"]: each for name, each in known.items()}[attribute]

    def cuDevicePrimaryCtxRetain(self, context: Any, device: int) -> None:
        context[0] = CONTEXT

    def cuCtxPushCurrent_v2(self, context: int) -> None:
        _require(context == CONTEXT, "INVALID_CONTEXT")
        self.contexts.append(context)

    def cuCtxPopCurrent_v2(self, context: Any) -> None:
        _require(bool(self.contexts), "INVALID_CONTEXT")
        context[0] = self.contexts.pop()

    def cuModuleLoadData(self, module: Any, image: bytes) -> None:
        _require(bool(self.contexts), "INVALID_CONTEXT")
        self.modules.append(image.decode())
        module[0] = self._handle(_machine_of(self.modules[-1]))

    def cuModuleGetFunction(self, function: Any, module: int, name: bytes) -> None:
        machine = self._object(module)
        _require(name.decode() in machine.module.entries, "INVALID_VALUE")
        function[0] = self._handle((machine, name.decode()))

    def cuFuncGetAttribute(self, value: Any, attribute: int, function: int) -> None:
        _require(attribute == CONSTANTS["CU_FUNC_ATTRIBUTE_LOCAL_SIZE_BYTES"], "INVALID_VALUE")
        value[0] = self._object(function)[0].module.stack_bytes

    def cuOccupancyMaxActiveBlocksPerMultiprocessor(self, blocks: Any, function: int, threads: int, _: int) -> None:
        self._object(function)
        blocks[0] = self.resident_threads // threads

    def cuLaunchKernel(self, function: int, *rest: Any) -> None:
        blocks, grid_y, grid_z, threads, block_y, block_z, shared, stream, parameters, extra = rest
        machine, entry = self._object(function)
        _require(stream == STREAM, "INVALID_HANDLE")
        flat = (grid_y, grid_z, block_y, block_z, shared) == (1, 1, 1, 1, 0)
        _require(flat and blocks > 0 and 0 < threads <= 1024 and not extra, "INVALID_VALUE")
        count = len(machine.module.parameters[entry])
        arguments = [ctypes.c_uint64.from_address(place).value for place in parameters[:count]]
        self.launches += 1
        self.counts[entry] += machine.launch(entry, blocks, threads, arguments, self._buffers())

    def _handle(self, thing: Any) -> int:
        self._objects.append(thing)
        return _FIRST_HANDLE + len(self._objects) - 1

    def _object(self, handle: int) -> Any:
        _require(bool(self.contexts), "INVALID_CONTEXT")
        _require(0 <= handle - _FIRST_HANDLE < len(self._objects), "INVALID_HANDLE")
        return self._objects[handle - _FIRST_HANDLE]

    def _exported(self, name: str) -> Any:
        def function(*arguments: Any) -> int:
            try:
                getattr(self, name)(*arguments)
            except Refusal as refusal:
                return ERRORS[f"CUDA_ERROR_{refusal}"]
            except BaseException as error:
                self.fault = error
                return ERRORS["CUDA_ERROR_INVALID_VALUE"]
            return 0

        return ctypes.CFUNCTYPE(ctypes.c_int, *(C_TYPES[each] for each in PROTOTYPES[name]))(function)


def _require(condition: bool, error: str) -> None:
    if not condition:
        raise Refusal(error)
