"""Arrays that are already in memory, alone or in dicts, lists and tuples."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import numpy.typing as npt

from ...errors import InputError
from ..nodes import Cell, Node, Struct, in_memory

InMemory = npt.ArrayLike | Mapping[str, npt.ArrayLike]


def open_memory(value: Any) -> Node:
    if isinstance(value, Mapping):
        keys = {str(key): key for key in value}
        return Struct(list(keys), lambda name: open_memory(value[keys[name]]))
    if isinstance(value, list | tuple) and all(hasattr(item, "shape") for item in value):
        return Cell((len(value),), lambda i: open_memory(value[i]))
    try:
        return in_memory(value.numpy(force=True) if hasattr(value, "requires_grad") else np.asarray(value))
    except (TypeError, ValueError) as error:
        raise InputError(f"give the name of a file, or an array of numbers ({error})") from None
