"""A checksum of all that a user's function or object would compute with, which is the same in every process."""

import dataclasses
import functools
import hashlib
import inspect
import re
import sysconfig
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import torch

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_DEEPEST = 64


def fingerprint(value: Any) -> str:
    """It covers bound arguments, defaults, closures, attributes, and the globals and code of the user's own files."""
    seen: dict[int, tuple[Any, bytes]] = {}  # it holds each object, so that no other can get its id

    def digest(each: Any, depth: int) -> bytes:
        if id(each) not in seen:
            seen[id(each)] = (each, b"a cycle")
            total = hashlib.sha256(type(each).__qualname__.encode())
            if isinstance(each, bytes):
                total.update(each)
            elif depth < _DEEPEST:
                parts = [digest(part, depth + 1) for part in _parts(each)]
                total.update(b"".join(sorted(parts) if isinstance(each, set | frozenset) else parts))
            seen[id(each)] = (each, total.digest())
        return seen[id(each)][1]

    return digest(value, 0).hex()


def _parts(value: Any) -> list[Any]:
    match value:
        case torch.Tensor() if not torch.nn.parameter.is_lazy(value) and not value.is_meta:
            dense = (value.dequantize() if value.is_quantized else value.detach().to_dense()).cpu()
            entries = dense.resolve_conj().resolve_neg().flatten().clone(memory_format=torch.contiguous_format)
            return [str(value.dtype), tuple(value.shape), entries.view(torch.uint8).numpy()]
        case np.ndarray():
            return [str(value.dtype), value.shape, value.tolist() if value.dtype.hasobject else value.tobytes()]
        case Mapping():
            return list(value.items())
        case list() | tuple() | set() | frozenset():
            return list(value)
        case functools.partial():
            return [value.func, value.args, sorted(value.keywords.items())]
        case MethodType():
            return [value.__func__, value.__self__]
        case staticmethod() | classmethod():
            return [value.__func__]
        case property():
            return [value.fget]
        case FunctionType():
            return list(_function_parts(value))
        case CodeType():
            return [value.co_code, value.co_consts, value.co_names]
        case ModuleType():
            return [value.__name__]
        case type():
            return [value.__name__, *(_class_parts(value) if _is_users(value) else ())]
    if hasattr(value, "__array__") and not (np.isscalar(value) or isinstance(value, torch.Tensor)):
        return [np.asarray(value)]  # such as a data frame, whose repr leaves rows out
    if callable(value) or _is_record(value):
        slots = [name for each in type(value).__mro__ for name in vars(each).get("__slots__", ()) if name[:2] != "__"]
        state = getattr(value, "__dict__", {}) | {name: getattr(value, name, None) for name in slots}
        return [type(value), getattr(value, "__name__", None), state]
    return [re.sub(r" at 0x\w+", "", repr(value)).encode(errors="replace")]


def _function_parts(function: FunctionType) -> Iterator[Any]:
    yield from (function.__defaults__, function.__kwdefaults__)
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # a variable that isn't set yet
            yield cell.cell_contents
    if not _is_users(function):
        yield function.__qualname__
        return
    yield function.__code__
    yield _used(function.__globals__, list(_names(function.__code__)), ())


def _used(variables: dict[str, Any], names: list[str], within: tuple[ModuleType, ...]) -> dict[str, Any]:
    """Those that code with these `names` may read, also as `module.name` from another of the user's files."""
    used = {name: variables[name] for name in names if name in variables}
    for name, module in list(used.items()):
        if isinstance(module, ModuleType) and module not in within and _is_users(module):
            used[name] = _used(vars(module), names, (*within, module))
    return used


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _class_parts(kind: type) -> list[Any]:
    """Its bases, methods and constants, without the records that Python keeps of a class."""
    members = vars(kind).items()
    return [kind.__bases__, {name: each for name, each in members if name[:2] != "__" or inspect.isfunction(each)}]


def _is_record(value: Any) -> bool:
    """Whether its attributes are settings. Those of other libraries' objects may be locks, clocks or caches."""
    if isinstance(value, str | int | float | complex):
        return False
    return isinstance(value, Namespace | SimpleNamespace) or dataclasses.is_dataclass(value) or _is_users(type(value))


def _is_users(definition: type | FunctionType | ModuleType) -> bool:
    module = definition.__name__ if isinstance(definition, ModuleType) else definition.__module__ or ""
    if module.partition(".")[0] == "seclm_torch":
        return False
    try:
        return not inspect.getfile(definition).startswith((*_INSTALLED, "<frozen"))
    except (OSError, TypeError):  # built in, or typed at a prompt
        return module == "__main__"
