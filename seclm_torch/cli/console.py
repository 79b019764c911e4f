"""What a command shows: lines that leave a progress bar intact, and errors without a traceback."""

import logging
import os
import re
import shutil
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from ..errors import InputError, MissingExtraError
from ..files.nodes import DoubtWarning


def say(text: str, stream: TextIO | None = None) -> None:
    """Print one line. Names from a user's file may hold terminal escapes, so those are spelt out."""
    from tqdm import tqdm

    stream = stream or sys.stdout
    line = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    encoding = stream.encoding or "utf-8"
    try:
        tqdm.write(line.encode(encoding, "backslashreplace").decode(encoding), file=stream)
        stream.flush()
    except BrokenPipeError:  # a reader such as `head` has left, which must not cost the result
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def progress(action: str, total: int, *, hidden: bool) -> Any:
    """A progress bar over instances, to use in a `with`."""
    from tqdm import tqdm

    interval = 0.1 if sys.stderr.isatty() else 10  # seconds; a log file needs few updates
    columns, rows = shutil.get_terminal_size()  # tqdm draws nothing on a terminal that reports a size of 0
    shape = {"ncols": columns - 1, "nrows": rows}
    return tqdm(desc=action, total=total, unit=" instances", disable=hidden, mininterval=interval, **shape)


def guarded(command: Callable[[], None]) -> int:
    """Run a command, and turn what can go wrong outside the program into one message and an exit code."""
    try:
        with _plain_warnings():
            command()
    except (InputError, MissingExtraError) as error:
        return _fail(str(error), 2)
    except OSError as error:
        return _fail(f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}", 1)
    except (MemoryError, RuntimeError) as error:
        # torch reports a failed allocation as a RuntimeError.
        if isinstance(error, RuntimeError) and not any(s in str(error) for s in ("out of memory", "allocate memory")):
            raise
        return _fail(f"out of memory. {str(error).partition(chr(10))[0]}", 1)
    except KeyboardInterrupt:
        say("interrupted", sys.stderr)
        return 130
    return 0


def _fail(message: str, code: int) -> int:
    say(f"error: {message}", sys.stderr)
    return code


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"note: {record.getMessage()}", sys.stderr)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show the library's log, and its warnings once, as plain lines."""
    seen: set[str] = set()

    def show(message: Warning | str, category: type, *_: Any, **__: Any) -> None:
        # A solver's warning comes again with each chunk, with other figures in it.
        key = str(message) if category is DoubtWarning else re.sub(r"[-+\d.,]+", "", str(message))
        if key not in seen:
            seen.add(key)
            say(f"warning: {message}", sys.stderr)

    logger, handler = logging.getLogger("seclm_torch"), _Notes(logging.WARNING)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            warnings.simplefilter("always", DoubtWarning)
            yield
    finally:
        logger.removeHandler(handler)
