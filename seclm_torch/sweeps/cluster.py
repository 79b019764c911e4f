"""Running chunks on Dask. Inputs travel with each task and results come back, so no disk is shared."""

import itertools
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from ..errors import InputError, import_extra
from .chunk import SolvedChunk, Task, run_task
from .ergodic_task import ErgodicTask

_CONNECT_SECONDS = 15
_POLL_SECONDS = 5  # how soon workers that join get work
_TASKS_PER_THREAD = 2  # one running and one on its way


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A client for the scheduler at an address. A client that the caller made stays open afterwards."""
    distributed = import_extra("distributed", "dask")
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(f"scheduler must be an address such as tcp://HOST:8786 or a Dask Client, not {scheduler!r}")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"can't reach the Dask scheduler at {scheduler!r}: {error}") from None
    with client:
        yield client


def run_on_cluster(client: Any, tasks: Iterator[Task | ErgodicTask], progress: bool) -> Iterator[SolvedChunk]:
    """Chunks as they finish. Only a few tasks per worker exist at a time, and Dask reruns those of a lost worker."""
    distributed = import_extra("distributed", "dask")
    running: set[Any] = set()
    if progress and not client.nthreads():
        print("waiting for a Dask worker to join", file=sys.stderr)
    try:
        while True:
            room = _TASKS_PER_THREAD * max(1, sum(client.nthreads().values())) - len(running)
            running |= {client.submit(run_task, task, pure=False) for task in itertools.islice(tasks, max(0, room))}
            if not running:
                return
            with client.as_current(), suppress(TimeoutError):
                distributed.wait(running, timeout=_POLL_SECONDS, return_when="FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                yield future.result()
                running.remove(future)
                future.release()
    except distributed.KilledWorker:
        raise InputError(
            "several workers died on one chunk, most likely out of memory: give them more, or set a smaller chunk"
        ) from None
    except (OSError, distributed.client.CancelledError) as error:
        raise InputError(f"lost the Dask scheduler ({error}); finished chunks are saved, so run again") from None
    finally:
        for future in running:
            future.release()
