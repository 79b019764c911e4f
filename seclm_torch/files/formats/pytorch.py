"""PyTorch's .pt files, loaded as weights only: tensors in dicts, lists and tuples."""

import pickle
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.sizes import check_memory
from ..nodes import Array, Cell, Node, Other, Struct, in_memory
from .foreign import PICKLED, RESAVE_PICKLED


@contextmanager
def open_pt(path: Path) -> Iterator[Node]:
    import torch

    can_map = zipfile.is_zipfile(path)
    if not can_map:
        check_memory("the file", path.stat().st_size)
    try:
        loaded = [torch.load(path, map_location="cpu", weights_only=True, mmap=can_map)]
    except pickle.UnpicklingError as error:
        raise InputError(f"it is damaged or holds {PICKLED}; {RESAVE_PICKLED}, or tensors with torch.save") from error
    try:
        yield _node(lambda: loaded[0])
    finally:
        loaded.clear()


def _node(get: Callable[[], Any]) -> Node:
    """Nodes fetch their value on use, since the file stays mapped for as long as anything keeps a tensor."""
    import torch

    value = get()
    if isinstance(value, dict):
        keys = {str(key): key for key in value}
        return Struct(list(keys), lambda name: _node(lambda: get()[keys[name]]))
    if isinstance(value, list | tuple):
        return Cell((len(value),), lambda i: _node(lambda: get()[i]))
    if isinstance(value, int | float | complex | str):
        return in_memory(np.asarray(value))
    if not isinstance(value, torch.Tensor):
        return Other(f"a Python {type(value).__name__}")
    if value.layout != torch.strided:
        return Other("a sparse tensor (save it with to_dense)")
    # NumPy has neither of these types.
    dtype = {torch.bfloat16: torch.float32, torch.complex32: torch.complex64}.get(value.dtype, value.dtype)
    numpy_dtype = torch.empty(0, dtype=dtype, device="cpu").numpy().dtype
    return Array(tuple(value.shape), numpy_dtype, lambda box: get()[box].to(dtype, copy=True).numpy(force=True))
