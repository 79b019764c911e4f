"""Checks of array arguments. Each error names the argument and what was expected."""

import math
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, TypeAlias

import numpy as np
import numpy.typing as npt
import torch
from torch import Tensor

from ..errors import InputError
from .caller import warn_caller
from .devices import refuse_mps

ArrayLike: TypeAlias = Tensor | npt.ArrayLike


def as_tensor(name: str, value: Any, device: torch.device | None = None) -> Tensor:
    """A tensor of `value`, sharing its memory where possible. Non-tensors land on `device`, or the CPU."""
    if not isinstance(value, Tensor):
        try:
            array = np.asarray(value)
            if array.dtype.kind not in "biufc":
                raise TypeError(f"it holds {array.dtype}")
            if not array.dtype.isnative or any(stride < 0 or stride % array.itemsize for stride in array.strides):
                array = array.astype(array.dtype.newbyteorder("="), order="C")
            # torch warns of read-only arrays, but we never write.
            with nullcontext() if array.flags.writeable else warnings.catch_warnings(action="ignore"):
                value = torch.from_numpy(array)
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"{name} must be an array of numbers: {error}") from None
    refuse_mps(f"{name} is on mps", device or value.device)
    return value if device is None else value.to(device)


def complex_array(name: str, value: Any, axes: str, device: torch.device | None = None) -> Tensor:
    """A complex tensor [..., *axes] with none of the named axes ("K, M, N") empty. Integers become complex128."""
    tensor = as_tensor(name, value, device)
    rank = axes.count(",") + 1
    if tensor.ndim < rank or 0 in tensor.shape[-rank:]:
        raise InputError(f"{name} must have shape [..., {axes}] with each at least 1, but has {list(tensor.shape)}")
    if name == "H" and isinstance(value, tuple) and len(value) == 2 and tensor.ndim > rank and not tensor.is_complex():
        warn_caller(
            "H is a pair of real arrays, and is taken as two channels; for one complex channel give re + 1j * im"
        )
    single = (tensor.is_floating_point() or tensor.is_complex()) and torch.finfo(tensor.dtype).bits <= 32
    return tensor.to(torch.complex64 if single else torch.complex128)


def positive(name: str, value: Any, device: torch.device, *, zero_allowed: bool = False) -> Tensor:
    """`value` in double precision, checked to be finite and above zero."""
    if isinstance(value, float) and 0 < value < math.inf:  # the usual case, spared several tensor operations
        return torch.full((), value, dtype=torch.float64, device=device)
    tensor = as_tensor(name, value)
    if tensor.is_complex():
        raise InputError(f"{name} must be real, but is complex")
    tensor = tensor.to(torch.float64)
    good = (tensor >= 0 if zero_allowed else tensor > 0) & (tensor < math.inf)
    if not good.all():
        wanted = "non-negative" if zero_allowed else "positive"
        raise InputError(f"{name} must be {wanted} and finite, but holds {tensor[~good][0].item():g}")
    return tensor.to(device)


def broadcast(name: str, tensor: Tensor, shape: Sequence[int]) -> Tensor:
    if not _broadcasts(tensor.shape, shape):
        raise InputError(f"{name} has shape {list(tensor.shape)}, which doesn't broadcast to {list(shape)}")
    return tensor.expand(tuple(shape))


def per_receiver(name: str, tensor: Tensor, batch: Sequence[int], receivers: int) -> Tensor:
    """A scalar, per-instance [...] or per-receiver [..., receivers] setting as [..., receivers]."""
    shape = (*batch, receivers)
    if tensor.ndim > len(batch) or not _broadcasts(tensor.shape, batch):
        return broadcast(name, tensor, shape)
    if tensor.ndim and _broadcasts(tensor.shape, shape) and (tensor != tensor.flatten()[:1]).any():
        raise InputError(
            f"{name} of shape {list(tensor.shape)} could be per instance or per receiver: "
            f"give it shape {[*batch, 1]} or {[*[1] * len(batch), receivers]}"
        )
    return tensor[..., None].expand(shape)


def _broadcasts(shape: Sequence[int], target: Sequence[int]) -> bool:
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(size in (1, wanted) for size, wanted in pairs)
