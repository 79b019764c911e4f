"""What a record of batched arrays offers in a notebook."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from .tensors import in_precision


class Batched:
    """For a dataclass, declared with `repr=False`, whose arrays all lead with the axes of `batch_shape`."""

    __slots__ = ()

    @property
    def batch_shape(self) -> tuple[int, ...]:
        raise NotImplementedError

    def __getitem__(self, key: Any) -> Self:
        """Some instances, by any index of the batch axes."""
        batch = self.batch_shape
        if not batch:
            raise IndexError(f"this {type(self).__name__} is one instance, with no batch axis to index")
        parts = tuple(
            part.cpu() if isinstance(part, Tensor) else part for part in (key if isinstance(key, tuple) else (key,))
        )
        chosen = torch.arange(math.prod(batch), device="cpu").view(batch)[parts]

        def pick(array: Any) -> Any:
            flat = array.reshape(math.prod(batch), *array.shape[len(batch) :])
            return flat[chosen.to(array.device)] if isinstance(array, Tensor) else np.asarray(flat[chosen.numpy()])

        return self._mapped(pick)

    def __len__(self) -> int:
        if not self.batch_shape:
            raise TypeError(f"this {type(self).__name__} is one instance, and has no length")
        return self.batch_shape[0]

    def __bool__(self) -> bool:
        return True

    def to(self, target: torch.device | str | torch.dtype) -> Self:
        """On another device, or in the precision of a real or complex dtype."""
        if isinstance(target, torch.dtype):
            return self._mapped(lambda array: in_precision(torch.as_tensor(array), target.to_complex()))
        return self._mapped(lambda array: torch.as_tensor(array, device=target))

    def cpu(self) -> Self:
        return self.to("cpu")

    def numpy(self) -> Self:
        """The same record with NumPy arrays in place of tensors."""
        return self._mapped(lambda array: array.numpy(force=True) if isinstance(array, Tensor) else array)

    def __repr__(self) -> str:
        items = (f"{name}={_brief(value)}" for name, value in self._items().items() if value is not None)
        return f"{type(self).__name__}({', '.join(items)})"

    def _items(self) -> dict[str, Any]:
        """The keywords that make this record."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]

    def _mapped(self, function: Callable[[Any], Any]) -> Self:
        def mapped(value: Any) -> Any:
            if isinstance(value, Batched):
                return value._mapped(function)
            if isinstance(value, dict):
                return {name: mapped(each) for name, each in value.items()}
            return function(value) if isinstance(value, Tensor | np.ndarray) else value

        return type(self)(**mapped(self._items()))


def _brief(value: Any) -> str:
    if isinstance(value, Tensor | np.ndarray):
        return str(list(value.shape))
    if isinstance(value, dict):
        return f"{{{', '.join(value)}}}"
    return f"{type(value).__name__}(...)" if isinstance(value, Batched) else repr(value)
