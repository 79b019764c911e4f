"""The emulated GPU as the solver sees it. All of the launcher is the real one, down to its calls of the driver."""

import weakref
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest import mock

import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves

from seclm_torch.engines import cost
from seclm_torch.engines.gpu import cuda

from .machine import POISON
from .stand_in import STREAM, StandIn
from .tensors import DEVICE, Literals, Operations, Remote, aten

_ALLOCATING = (aten.empty, aten.empty_like, aten.new_empty, aten.empty_strided)
_WITHOUT_KERNEL = (*_ALLOCATING, aten._unsafe_view, aten._local_scalar_dense)
# Those whose result, result's size or error code the host needs
_WAITING = (aten._local_scalar_dense, aten.nonzero, aten.equal, aten._linalg_check_errors, aten._linalg_eigh)
_child = ExitStack()


class EmulatedGpu(cuda.Gpu):
    memory = 40 * 2**30

    def __init__(self, device: torch.device = DEVICE) -> None:
        super().__init__(device)
        self._addressed: weakref.WeakValueDictionary[int, Remote] = weakref.WeakValueDictionary()
        self.stand_in, self.operations = StandIn(self._buffers), Counted()

    def __reduce__(self) -> tuple[Any, ...]:
        return _emulate_for_good, (type(self),)

    def library(self) -> Any:
        return self.stand_in.library

    def stream(self) -> int:
        return STREAM

    def address(self, tensor: Tensor) -> int:
        assert isinstance(tensor, Remote), "a kernel would fault on the host's memory"
        self._addressed[id(tensor)] = tensor
        return tensor.held.data_ptr()

    def free_bytes(self) -> int:
        return self.memory

    def load(self, ptx: bytes, names: Sequence[str]) -> dict[str, int]:
        with self._showing_faults():
            return super().load(ptx, names)

    def launch(self, function: int, blocks: int, threads: int, arguments: bytes) -> None:
        with self._showing_faults():
            super().launch(function, blocks, threads, arguments)

    @property
    def launches(self) -> int:
        """Of our kernels, and of torch's at one for each operation."""
        return self.stand_in.launches + self.operations.launches

    @contextmanager
    def _showing_faults(self) -> Iterator[None]:
        try:
            yield
        finally:
            fault, self.stand_in.fault = self.stand_in.fault, None
            if fault:
                raise fault

    def _buffers(self) -> list[tuple[int, int, bool]]:
        """The extent of each tensor whose address was taken, while that tensor lives. Scratch is in bytes."""
        buffers = []
        for held in (each.held for each in self._addressed.values() if each.held.numel()):
            last = sum((size - 1) * stride for size, stride in zip(held.shape, held.stride(), strict=True))
            buffers.append((held.data_ptr(), held.data_ptr() + (last + 1) * held.itemsize, held.dtype == torch.uint8))
        return buffers


class Counted(Operations):
    """Counts what would be launches and synchronisations, and poisons new memory."""

    launches = synchronisations = 0

    def run(self, func: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        result, operation = super().run(func, args, kwargs), func.overloadpacket
        tensors = [each for each in tree_leaves((args, result)) if isinstance(each, Tensor)]
        if not any(isinstance(each, Remote) for each in tensors):
            return result
        if operation in _ALLOCATING and isinstance(result, Remote) and result.held.untyped_storage().nbytes() % 4 == 0:
            torch.empty(0, dtype=torch.int32, device="cpu").set_(result.held.untyped_storage()).fill_(POISON)
        crosses = any(each.ndim and not isinstance(each, Remote) for each in tensors)
        masked = operation is aten.index and any(each.dtype == torch.bool for each in args[1] if each is not None)
        self.launches += not (func.is_view or operation in _WITHOUT_KERNEL)
        self.synchronisations += operation in _WAITING or masked or (crosses and not kwargs.get("non_blocking"))
        return result


@contextmanager
def emulation(gpu: EmulatedGpu | None = None) -> Iterator[EmulatedGpu]:
    """Within it, tensors can go to `gpu.device`, and solving them there runs the GPU's kernel."""
    gpu = gpu or EmulatedGpu()
    with (
        mock.patch.object(cuda, "gpu_of", lambda device: gpu if device == DEVICE else None),
        mock.patch.object(cost, "free_on_gpu", lambda device: EmulatedGpu.memory if device == DEVICE else None),
        Literals(),
        gpu.operations,
    ):
        yield gpu


def _emulate_for_good(kind: type[EmulatedGpu]) -> EmulatedGpu:
    """In the process of a self-check."""
    return _child.enter_context(emulation(kind()))
