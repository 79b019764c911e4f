"""PyTorch's .pt files, loaded as weights only: tensors in dicts, lists and tuples."""

import pickle
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.sizes import check_memory
from ..nodes import Array, Cell, Node, Other, Struct, in_memory


def open_pt(path: Path) -> Node:
    import torch

    can_map = zipfile.is_zipfile(path)
    if not can_map:
        check_memory("the file", path.stat().st_size)
    try:
        return _node(torch.load(path, map_location="cpu", weights_only=True, mmap=can_map))
    except pickle.UnpicklingError as error:
        raise InputError(
            "it is damaged or holds pickled Python objects, which are unsafe to load; save plain tensors, "
            "or a dict of them, with torch.save"
        ) from error


def _node(value: Any) -> Node:
    import torch

    if isinstance(value, dict):
        fields = {str(key): item for key, item in value.items()}
        return Struct(list(fields), lambda name: _node(fields[name]))
    if isinstance(value, list | tuple):
        return Cell((len(value),), lambda i: _node(value[i]))
    if isinstance(value, int | float | complex | str):
        return in_memory(np.asarray(value))
    if not isinstance(value, torch.Tensor):
        return Other(f"a Python {type(value).__name__}")
    if value.layout != torch.strided:
        return Other("a sparse tensor (save it with to_dense)")
    # NumPy has neither of these types.
    dtype = {torch.bfloat16: torch.float32, torch.complex32: torch.complex64}.get(value.dtype, value.dtype)
    numpy_dtype = torch.empty(0, dtype=dtype, device="cpu").numpy().dtype
    return Array(tuple(value.shape), numpy_dtype, lambda box: value[box].to(dtype).numpy(force=True))
