"""What a solve did, for whoever sets the logger "seclm_torch" to DEBUG."""

import logging
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

log = logging.getLogger("seclm_torch")
_depth, _UNTRACED = ContextVar("depth", default=0), nullcontext()


def traced(text: str, *values: object) -> AbstractContextManager[None]:
    """Log a step when it begins, and its time when it ends. The steps within it are indented."""
    return _timed(text % values) if log.isEnabledFor(logging.DEBUG) else _UNTRACED


@contextmanager
def _timed(text: str) -> Iterator[None]:
    indent, token, start = "  " * _depth.get(), _depth.set(_depth.get() + 1), time.perf_counter()
    log.debug("%s%s", indent, text)
    try:
        yield
    finally:
        _depth.reset(token)
        log.debug("%s  took %.1f ms", indent, 1e3 * (time.perf_counter() - start))
