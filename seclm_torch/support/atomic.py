"""Writing a file so that a crash or a full disk leaves the old one, never half of the new one."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError

PathLike = str | os.PathLike[str]


def check_output(path: PathLike, *, inputs: Iterable[PathLike] = (), size: int = 0) -> None:
    """Refuse, before any work is done, a path that is one of `inputs` or can't take `size` bytes."""
    target = Path(os.path.realpath(path))
    if target.exists():
        if not target.is_file():
            raise InputError(f"can't write {path}: it is a folder or a device, not a file")
        if any(os.path.exists(source) and target.samefile(source) for source in inputs):
            raise InputError(f"can't write {path}: it is an input of this run; choose another name")
        if not os.access(target, os.W_OK):
            raise InputError(f"can't write {path}: it is read-only")
    if not target.parent.is_dir():
        raise InputError(f"can't write {path}: the folder {Path(path).parent} doesn't exist")
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(f"can't write {path}: {error.strerror}") from error
    free = shutil.disk_usage(target.parent).free
    if size > free:
        raise InputError(f"writing {path} needs {size / 1e9:,.2f} GB of disk, but {free / 1e9:,.2f} GB is free")


@contextmanager
def naming(path: PathLike, temporary: Path | None = None) -> Iterator[None]:
    """Name `path` in an error of the system that names no file, as for a full disk, or only its `temporary`."""
    try:
        yield
    except OSError as error:
        reason = error.strerror or str(error)
        if str(error.filename) not in ("None", str(temporary)) or reason.startswith("can't write"):
            raise
        raise OSError(error.errno, f"can't write {path}: {reason}") from error


@contextmanager
def atomic_write(path: PathLike, *, exclusive: bool = False) -> Iterator[Path]:
    """Give a temporary path with the same suffix, which replaces `path` if the block ends without an error.

    With `exclusive`, only the first of several writers succeeds, and the others get a FileExistsError.
    """
    check_output(path)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{target.stem[:40]}.{secrets.token_hex(4)}.tmp{Path(path).suffix}")
    try:
        with naming(path, temporary):
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            if exclusive:
                _create(target, temporary)
                return
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _create(target: Path, content: Path) -> None:
    try:
        os.link(content, target)  # unlike a rename, it fails if the name is taken
    except FileExistsError:
        raise
    except OSError:  # a file system with no hard links: take the name first, and fill it next
        target.touch(exist_ok=False)
        content.replace(target)
