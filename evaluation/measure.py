"""Wall time and peak memory of a call."""

import ctypes
import gc
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import psutil
import torch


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


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Run torch, and with it both back ends, on `count` threads."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


def _release_free_memory() -> None:
    """Memory that the allocator keeps from earlier calls would hide this one's. Only glibc can be asked for it."""
    gc.collect()
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
