"""Full-precision arithmetic, whatever the caller has set for their own models."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import torch

_lock = threading.Lock()
_holders = 0
_restore = ExitStack()


@contextmanager
def full_precision() -> Iterator[None]:
    """No autocast, and no TF32 or bfloat16 in single-precision products. Also a decorator.

    Autocast is per thread. The precision of products is the process's, so it is put back when the last holder leaves.
    """
    global _holders
    with _lock:
        if not _holders:
            _raise_precision(_restore)
        _holders += 1
    try:
        with ExitStack() as stack:
            for device in filter(torch.is_autocast_enabled, ("cpu", "cuda")):
                stack.enter_context(torch.autocast(device, enabled=False))
            yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _restore.close()


def _raise_precision(restore: ExitStack) -> None:
    """torch has one older setting and, from 2.9, one per back end. Setting the older changes the others."""
    backends: list[Any] = [getattr(each, "matmul", None) for each in (torch.backends.cuda, torch.backends.mkldnn)]
    settings = [(each, each.fp32_precision) for each in backends if hasattr(each, "fp32_precision")]
    older = "highest"
    with suppress(RuntimeError):  # torch won't tell it once a newer setting contradicts it
        older = torch.get_float32_matmul_precision()
    if older == "highest" and all(value in ("none", "ieee") for _, value in settings):
        return
    for setting in settings:
        restore.callback(_put_back, *setting)
    restore.callback(torch.set_float32_matmul_precision, older)
    torch.set_float32_matmul_precision("highest")


def _put_back(backend: Any, value: str) -> None:
    backend.fp32_precision = "none"  # it may have been following torch's general setting
    if backend.fp32_precision != value:
        backend.fp32_precision = value
