"""Wall time, peak memory and tensor operations of a call."""

import ctypes
import gc
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil
import torch
from torch.utils._python_dispatch import TorchDispatchMode

_M_ARENA_MAX = -8
_COMPOSITE = torch.DispatchKey.CompositeImplicitAutograd


def best_time(function: Callable[[], object], repeats: int = 3) -> float:
    """The shortest of `repeats` calls, in seconds: other load can only add time."""
    times = []
    for _ in range(repeats):
        begin = time.perf_counter()
        function()
        times.append(time.perf_counter() - begin)
    return min(times)


def peak_memory(function: Callable[[], object]) -> int:
    """How far the process's resident memory rises during one call, result included, in bytes; sampled every 1 ms."""
    _release_free_memory()
    process, done = psutil.Process(), threading.Event()
    samples = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.001):
            samples.append(process.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        result = function()
        samples.append(process.memory_info().rss)
        del result
    finally:
        done.set()
        watcher.join()
    return max(samples) - samples[0]


class PrimitiveOperations(TorchDispatchMode):
    """Sees operations as a device would. In inference mode torch would show `matmul` or `reshape` as one."""

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        """Nothing is compiled under it, and guarding against that would import torch's compiler, for a second."""
        return False

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if torch.is_inference_mode_enabled() and func.has_kernel_for_dispatch_key(_COMPOSITE):
            with self:
                return func._op_dk(_COMPOSITE, *args, **kwargs)
        return self.run(func, args, kwargs)

    def run(self, func: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        return func(*args, **kwargs)


class OperationCount(PrimitiveOperations):
    """Operations that would launch a GPU kernel, and those of them that would make the host wait."""

    launches = synchronisations = 0

    def run(self, func: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        name = func.overloadpacket.__name__
        self.launches += not (func.is_view or name in ("_unsafe_view", "empty", "empty_like"))
        self.synchronisations += name in ("_local_scalar_dense", "nonzero", "_linalg_check_errors", "_linalg_eigh")
        return func(*args, **kwargs)


def count_operations(function: Callable[[], object]) -> OperationCount:
    with OperationCount() as count:
        function()
    return count


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Run torch, and with it both back ends, on `count` threads."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def use_one_heap() -> None:
    """Call before threads start. glibc keeps part of each thread's heap, whose reuse `peak_memory` can't see."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def _release_free_memory() -> None:
    """Memory that the allocator keeps from earlier calls would hide this one's. Only glibc can be asked for it."""
    gc.collect()
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
