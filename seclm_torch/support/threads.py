"""Long native calls on worker threads, where they can't keep Ctrl-C from the main thread."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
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
