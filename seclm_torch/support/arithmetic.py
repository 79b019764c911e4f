"""Full-precision arithmetic, whatever the caller has set for their own models."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import torch

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_MATMULS: list[Any] = [getattr(each, "matmul", None) for each in (torch.backends.cuda, torch.backends.mkldnn)]
_BACKENDS = [each for each in _MATMULS if hasattr(each, "fp32_precision")]
_lock = threading.Lock()
_holders = 0
_restore = ExitStack()


def full_precision(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run it with no autocast, and no TF32 or bfloat16 in single-precision products.

    Autocast is per thread. The precision of products is the process's, so it is put back when the last holder leaves.
    """

    @wraps(function)
    def exactly(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        global _holders
        with _lock:
            if not _holders:
                _raise_precision(_restore)
            _holders += 1
        try:
            if not (torch.is_autocast_enabled("cpu") or torch.is_autocast_enabled("cuda")):
                return function(*arguments, **keywords)
            with ExitStack() as stack:
                for device in filter(torch.is_autocast_enabled, ("cpu", "cuda")):
                    stack.enter_context(torch.autocast(device, enabled=False))
                return function(*arguments, **keywords)
        finally:
            with _lock:
                _holders -= 1
                if not _holders:
                    _restore.close()

    return exactly


def _raise_precision(restore: ExitStack) -> None:
    """torch has one older setting and, from 2.9, one per back end. Setting the older changes the others."""
    settings = [(each, each.fp32_precision) for each in _BACKENDS]
    try:
        older = torch.get_float32_matmul_precision()
    except RuntimeError:  # torch won't tell it once a newer setting contradicts it
        older = "highest"
    if older == "highest" and {"none", "ieee"}.issuperset(value for _, value in settings):
        return
    for setting in settings:
        restore.callback(_put_back, *setting)
    restore.callback(torch.set_float32_matmul_precision, older)
    torch.set_float32_matmul_precision("highest")


def _put_back(backend: Any, value: str) -> None:
    backend.fp32_precision = "none"  # it may have been following torch's general setting
    if backend.fp32_precision != value:
        backend.fp32_precision = value
