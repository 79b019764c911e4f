"""Native calls on worker threads: long ones where they can't keep Ctrl-C from the main thread, and brief ones."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
_POLL_SECONDS = 0.2  # on Windows, a wait without a limit can't be interrupted


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], pool: ThreadPoolExecutor, cancel: Callable[[], None]
) -> Iterator[Result]:
    """The results in order. On any exception it calls `cancel` and leaves at once, without waiting for the workers."""
    try:
        for future in [pool.submit(function, item) for item in items]:
            while not wait([future], _POLL_SECONDS).done:
                pass
            yield future.result()
    except BaseException:
        cancel()
        pool.shutdown(wait=False, cancel_futures=True)
        raise


def shared_out(function: Callable[[Item], Result], items: Sequence[Item], threads: int) -> Iterator[Result]:
    """The results in order, for brief work. The caller takes part, and the other threads stay from call to call."""
    if threads == 1 or len(items) == 1:
        return map(function, items)
    queue, results = iter(list(enumerate(items))), dict[int, Result]()

    def work() -> None:
        for place, item in queue:
            results[place] = function(item)

    helpers = [_helpers(os.getpid()).submit(work) for _ in range(threads - 1)]
    try:
        work()
    finally:
        deque(queue, 0)  # after an error, nobody takes more
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return (results[place] for place in range(len(items)))


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """A forked process has none of its parent's threads."""
    return ThreadPoolExecutor(os.cpu_count(), "seclm")
