"""Machine code on disk, under a hash of the very text that it was compiled from.

So no edit or upgrade can leave wrong code under a key, and one that doesn't change a kernel keeps it.
"""

import hashlib
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from ...support.atomic import atomic_write
from ...support.tracing import log

MOST_BYTES = 128 * 2**20  # about a thousand kernels. Past it, those that were used longest ago go
_PATIENCE_SECONDS = 60  # with another process that is compiling the same kernel


def folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "seclm-torch"
    return Path(os.environ.get("SECLM_CACHE_DIR") or default)


def key_of(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def read(key: str) -> bytes | None:
    """The code, unless it is absent or damaged."""
    path = folder() / f"{key}.kernel"
    with suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            with suppress(OSError):
                path.touch()
            return content[32:]
    return None


def write(key: str, code: bytes) -> None:
    try:
        with atomic_write(folder() / f"{key}.kernel") as temporary:
            temporary.write_bytes(hashlib.sha256(code).digest() + code)
    except (OSError, ValueError) as error:
        log.warning("the compiled solver can't be cached (%s); set SECLM_CACHE_DIR to a writable folder", error)
    with suppress(OSError):  # another process may be pruning too
        _prune()


@contextmanager
def exclusive(key: str) -> Iterator[None]:
    """Wait for any other process that is in this block for the key. Without locks, both just do the work."""
    path = folder() / f"{key}.lock"
    with ExitStack() as held:
        with suppress(OSError, NotImplementedError):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            held.enter_context(FileLock(path, timeout=_PATIENCE_SECONDS))
        yield
    with suppress(OSError):
        path.unlink()


def _prune() -> None:
    kept = 0
    for status, path in sorted(
        ((each.stat(), each) for each in folder().glob("*.kernel")), key=lambda x: -x[0].st_mtime
    ):
        if (kept := kept + status.st_size) > MOST_BYTES:
            path.unlink()
