"""Native calls on worker threads: long ones where they can't keep Ctrl-C from the main thread, and brief ones."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from queue import SimpleQueue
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
    if (threads := min(threads, len(items))) <= 1:
        return map(function, items)
    waiting = iter(list(enumerate(items)))
    results: list[SimpleQueue[Result | BaseException]] = [SimpleQueue() for _ in items]

    def work() -> None:
        for place, item in waiting:
            try:
                results[place].put(function(item))
            except BaseException as error:
                deque(waiting, 0)  # nobody takes more, and all earlier items are under way
                results[place].put(error)

    for number in range(threads - 1):
        _helper(os.getpid(), number).put(work)
    work()
    return map(_result, results)


def _result(box: SimpleQueue[Result | BaseException]) -> Result:
    if isinstance(result := box.get(), BaseException):
        raise result
    return result


@cache
def _helper(process: int, number: int) -> SimpleQueue[Callable[[], None]]:
    """A thread's inbox. An executor's futures would slow a small batch, and a forked process has no threads."""
    errands = SimpleQueue[Callable[[], None]]()

    def serve() -> None:
        while True:
            errands.get()()

    threading.Thread(target=serve, name=f"seclm-{number}", daemon=True).start()
    return errands
