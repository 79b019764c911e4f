"""Whether this machine can make kernels. Importing it needs no LLVM."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from ...errors import InputError

OLDEST_LLVMLITE = (0, 44)  # the first with opaque pointers; pyproject.toml allows older ones for Numba's sake


class KernelError(InputError):
    """A kernel can't be compiled or run here, for the `reason` that is its one argument."""

    @property
    def reason(self) -> str:
        return str(self.args[0])

    def __str__(self) -> str:
        return f"the fused back end can't run here, because {self.reason}; use backend 'torch' or 'auto'"


@contextmanager
def failing_as(reason: str) -> Iterator[None]:
    """Turn any error into a `KernelError`: LLVM's are of many types, and may quote pages of code."""
    try:
        yield
    except KernelError:
        raise
    except Exception as error:
        raise KernelError(f"{reason} ({type(error).__name__}: {' '.join(str(error).split())[:200]})") from error


def require_llvmlite() -> None:
    with failing_as("llvmlite can't be loaded"):
        import llvmlite.binding

    version = _numbers(llvmlite.__version__)
    if len(version) == 2 and version < OLDEST_LLVMLITE:  # a build from source may have no version
        needed = ".".join(map(str, OLDEST_LLVMLITE))
        raise KernelError(f"it needs llvmlite {needed} or later (as Numba 0.61 has), not {llvmlite.__version__}")


@cache
def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:2]))
